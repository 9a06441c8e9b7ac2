import pytest

from netfec.lab import Link
from netfec.protocol.connection import agreement
from netfec.protocol.options import Options
from netfec.protocol.wire.terms import Extension
from tests.protocol import rig


@pytest.mark.parametrize("mode", ["two_way", "multicast"])
@pytest.mark.parametrize("seconds", [1, 25])
@pytest.mark.parametrize("closer", [0, 1])
def test_an_outage_after_the_last_data_fails_neither_end(mode, seconds, closer):
    scenario = rig.in_mode(mode, rig.data(), rig.CLEAN)
    ends = rig.opened(scenario)
    rig.cut(scenario)
    ends[closer].close()
    rig.wait(scenario, seconds)
    rig.cut(scenario, False)
    ends[0].close()
    rig.delivers(scenario)
    assert scenario.network.now < seconds + 2


def test_closing_on_a_peer_that_is_gone_takes_the_timeout_and_is_no_failure():
    scenario = rig.two_way([b"x"], timeout=5)
    client, _ = rig.opened(scenario)
    rig.cut(scenario)
    client.close()
    rig.until(scenario, lambda: client.done, limit=5.1)
    assert (client.error, client.flushed, client.ended) == (None, True, False)


def test_an_abort_that_an_outage_took_is_told_when_the_peer_closes():
    scenario = rig.two_way([b"x"])
    client, server = rig.opened(scenario)
    rig.cut(scenario)
    server.abort("no space")
    rig.wait(scenario, 20)
    rig.cut(scenario, False)
    client.close()
    rig.until(scenario, lambda: client.done, limit=0.1)
    assert (client.peer_aborted, str(client.error)) == (
        True,
        "receiver 1 gave up: no space",
    )


@pytest.mark.parametrize("delay", [0, 0.005, 0.0105, 0.03])
def test_an_end_that_leaves_knows_whether_it_has_cut_its_peer_short(delay):
    scenario = rig.two_way([b"x"])
    client, server = rig.opened(scenario)
    for message in rig.data(500_000):
        server.send(message)
    rig.wait(scenario, delay)
    client.close()
    rig.until(scenario, lambda: client.done and server.done)
    assert (client.error, client.ended, server.flushed) == (None, False, False)


def test_messages_that_have_not_left_the_queue_count_as_cut_short():
    scenario = rig.two_way([b"x"])
    client, server = rig.opened(scenario)
    client.close()
    rig.wait(scenario, 0.005)
    server.outbox.push(b"too late for a turn", None)
    rig.until(scenario, lambda: client.done and server.done)
    assert (client.ended, server.flushed) == (False, False)


@pytest.mark.parametrize("extensions", [Extension.NONE, Extension.CONFIRMED_CLOSE])
def test_the_answer_to_a_close_is_repeated_only_if_it_will_be_confirmed(extensions, monkeypatch):
    monkeypatch.setattr(agreement, "KNOWN_EXTENSIONS", extensions)
    scenario = rig.two_way([b"x"])
    client, server = rig.opened(scenario)
    scenario.lanes[0][1].cut = True
    client.close()
    rig.wait(scenario, 0.05)
    assert server.done == (not extensions)
    scenario.lanes[0][1].cut = False
    rig.until(scenario, lambda: client.done and server.done, limit=0.1)
    assert (client.ended, server.ended) == (True, True)


@pytest.mark.parametrize("mode", ["two_way", "multicast"])
def test_a_receivers_rate_covers_its_feedback(mode):
    scenario = rig.in_mode(mode, rig.data(5_000_000), Link(rate=50e6, delay=0.01))
    host = scenario.receivers[0]
    host.endpoint = scenario.network.host("slow", Options(rate=9600), listening=True).endpoint
    host.endpoint.wake, log = host._wake, rig.recorded(host)
    scenario.readers[0]._arrivals = host.endpoint.arrivals
    client, server = rig.opened(scenario)
    if mode == "two_way":
        server.send(bytes(range(250)) * 8)
        rig.until(scenario, lambda: client.inbox.items, limit=5)
    assert rig.excess(log, 9600) <= rig.largest(log)

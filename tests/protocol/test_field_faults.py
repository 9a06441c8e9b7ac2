"""Faults that users of other UDP transports have met, as far as virtual time can show them."""

import random
from dataclasses import replace

import pytest

from netfec.aio.spool import FileSpool
from netfec.errors import PeerTimeoutError
from netfec.lab import Link
from netfec.lab.simulator import GROUP, ReadingApp, WritingApp
from netfec.protocol.broadcast.one_way_sender import OneWaySender
from netfec.protocol.options import DeclaredLink, Options
from netfec.protocol.wire.limits import WINDOW_BYTES
from netfec.schemes import Mds
from tests.protocol import rig
from tests.protocol.rig import KEY
from tests.seeds import usually


def midway(scenario):
    rig.until(scenario, lambda: len(scenario.readers[0].messages) > len(scenario.messages) / 3)
    return scenario


def test_a_sender_that_starts_first_connects_once_the_receiver_is_up():
    scenario = rig.two_way(rig.data())
    rig.cut(scenario)
    rig.wait(scenario, 20)
    rig.cut(scenario, False)
    assert rig.delivers(scenario).seconds < 21


def test_delivery_resumes_after_thousands_of_packets_are_lost():
    scenario = midway(rig.two_way(rig.data(30_000_000), Link(rate=400e6, delay=0.025, loss=0.02)))
    lost_before = scenario.lanes[0][0].lost
    rig.cut(scenario)
    rig.wait(scenario, 10)
    rig.cut(scenario, False)
    assert scenario.lanes[0][0].lost - lost_before > 2000
    assert rig.delivers(scenario).seconds < 15


def test_past_the_timeout_both_sides_fail_and_say_why():
    scenario = midway(rig.two_way(rig.data(1_000_000), timeout=5))
    rig.cut(scenario)
    scenario.run()
    errors = [scenario.writer.error, scenario.readers[0].session.error]
    assert all(isinstance(error, PeerTimeoutError) for error in errors)
    assert [str(error) for error in errors] == [
        f"nothing has come from {peer} for 5 s" for peer in ("receiver 1", "sender")
    ]


@pytest.mark.parametrize("direction", [0, 1], ids=["data", "feedback"])
@pytest.mark.parametrize("length", [1.0, 100.0])
def test_whenever_the_link_fails_there_is_no_success_without_delivery(direction, length):
    for milliseconds in range(0, 130, 10):
        scenario = rig.two_way(rig.data(50_000), timeout=3)
        scenario.readers[0].paused = True
        rig.wait(scenario, milliseconds / 1000)
        scenario.lanes[0][direction].cut = True
        rig.wait(scenario, length)
        scenario.lanes[0][direction].cut = scenario.readers[0].paused = False
        delivered = scenario.run().delivered
        assert scenario.writer.done
        assert delivered if scenario.writer.error is None else length > 3


def test_a_receiver_that_stalls_and_drops_what_came_meanwhile_completes():
    scenario = midway(rig.two_way(rig.data(2_000_000)))
    rig.cut(scenario)
    rig.wait(scenario, 0.2)
    rig.cut(scenario, False)
    assert rig.delivers(scenario).seconds < 2


def test_when_the_reader_stops_the_sender_waits_and_nothing_piles_up():
    message, link = random.Random(0).randbytes(1 << 20), Link(rate=10e9, delay=0.001)
    scenario = rig.two_way([message] * 4096, link)
    reader = scenario.readers[0]
    reader.paused = True
    rig.wait(scenario, 3 * Options.timeout)
    accepted = len(scenario.writer.sent_at)
    assert accepted << 20 < WINDOW_BYTES + (8 << 20)
    assert reader.session.inbox.bytes < 6 << 20
    reader.paused = False
    rig.until(scenario, lambda: len(reader.messages) > accepted, limit=1)
    assert set(reader.messages) == {message}


@pytest.mark.parametrize("rate", [None, 40e6])
def test_repair_does_not_spiral_at_a_bottleneck_that_drops_the_excess(rate):
    link = Link(rate=10e6, delay=0.02, queue=0.003)
    assert rig.delivers(rig.two_way(rig.data(6_000_000), link, rate=rate)).wire_cost < 1.4


def test_on_a_clean_link_repair_falls_to_nothing():
    scenario = midway(rig.two_way(rig.data(300_000, 1000), interval=0.01))
    before = scenario.writer.session.stats()
    after = rig.delivers(scenario).sender
    assert after.symbols_sent - before.symbols_sent == after.messages_sent - before.messages_sent
    assert after.repair_symbols_sent == before.repair_symbols_sent


@usually
def test_each_direction_adapts_to_its_own_loss():
    scenario = rig.two_way(rig.data(1_000_000), rig.CLEAN, replace(rig.CLEAN, loss=0.5))
    client, server = rig.opened(scenario)
    server.send(random.Random(0).randbytes(1_000_000))
    rig.until(scenario, lambda: server.flushed)
    out, back = client.stats(), server.stats()
    assert out.repair_symbols_sent < 0.05 * out.symbols_sent
    assert (out.loss, back.loss) == pytest.approx((0, 0.5), abs=0.07)


@pytest.mark.parametrize("scheme", rig.schemes("two_way"), ids=rig.name)
@pytest.mark.parametrize("idle", [0, 600])
def test_a_lone_lost_message_arrives_without_later_traffic(scheme, idle):
    scenario = rig.two_way(rig.data(), scheme=scheme)
    client, _ = rig.opened(scenario)
    rig.wait(scenario, idle)
    rig.cut(scenario)
    client.send(b"lone")
    rig.wait(scenario, 0.01)
    rig.cut(scenario, False)
    rig.until(scenario, lambda: scenario.readers[0].messages[-1] == b"lone", limit=0.2)


def test_a_lost_one_way_block_is_named_and_the_next_transfer_works():
    options = Options(rate=1e6, scheme=Mds(block_symbols=8))
    scenario = rig.one_way([b"one", b"two", b"three"], interval=1.0, rate=1e6)
    rig.wait(scenario, 0.9)
    rig.cut(scenario)
    rig.wait(scenario, 0.5)
    rig.cut(scenario, False)
    assert scenario.run().error.startswith("nothing arrived of block 2")
    assert scenario.readers[0].messages == [b"one", b"three"]

    network, arrivals = scenario.network, scenario.receivers[0].endpoint.arrivals
    arrivals.clear()
    entropy = network.random.randbytes
    again = OneWaySender(options, DeclaredLink(), GROUP, FileSpool.in_memory, entropy, network.now)
    reader = ReadingApp(arrivals)
    network.programs[:] = [WritingApp(scenario.sender.endpoint.start(again), rig.data()), reader]
    rig.wait(scenario, 2)
    assert (reader.messages, reader.gaps, reader.session.ended) == (rig.data(), [], True)


@pytest.mark.parametrize("mode", rig.MODES)
def test_packets_from_before_a_restart_never_mix_in(mode):
    old = rig.in_mode(mode, [b"old" * 20_000], rig.CLEAN, seed=1)
    log = rig.recorded(old.sender)
    rig.delivers(old)
    scenario = midway(rig.in_mode(mode, rig.data(), rig.LOSSY, seed=2))
    rig.hand(scenario, scenario.receivers[0], [datagram for datagram, _ in log], "sender")
    rig.delivers(scenario)


@pytest.mark.parametrize("key", [None, KEY], ids=["plain", "keyed"])
def test_the_transfer_continues_when_the_senders_port_changes(key):
    scenario = midway(rig.two_way(rig.data(1_000_000), rig.LOSSY, key=key))
    routes = scenario.receivers[0].routes
    routes["moved"], scenario.sender.name = routes.pop("sender"), "moved"
    assert rig.delivers(scenario).seconds < 1.5
    assert scenario.readers[0].session.path == "moved"


def test_a_group_whose_path_silently_drops_large_packets_fails_naming_the_mtu():
    link = replace(rig.CLEAN, mtu=1000)
    assert "lower the mtu" in rig.group([b"\1" * 50_000], link, timeout=3).run().error
    rig.delivers(rig.group([b"\1" * 50_000], link, mtu=1000))


def test_a_group_is_not_told_to_go_below_the_least_mtu():
    scenario = rig.group([b"\1" * 50_000], replace(rig.CLEAN, mtu=500), timeout=3, mtu=576)
    assert scenario.run().error.endswith("none of our data has reached it for 4.5 s")
    assert scenario.writer.error.options == ()


@pytest.mark.parametrize("mode", rig.MODES)
@pytest.mark.parametrize("key", [None, KEY], ids=["plain", "keyed"])
def test_truncated_damaged_and_nonsense_datagrams_are_counted_and_dropped(mode, key):
    scenario, draw = rig.in_mode(mode, rig.data(), rig.CLEAN, key=key), random.Random(0)
    target, spoiled = scenario.receivers[0], []

    def spoil(datagram, now):
        at = draw.randrange(len(datagram))
        flipped = datagram[:at] + bytes([datagram[at] ^ 0x10]) + datagram[at + 1 :]
        for junk in (datagram[:at], flipped, draw.randbytes(at), datagram + b"\0"):
            target.inbound.append(junk, "sender")
            spoiled.append(junk)

    scenario.sender.tap = spoil
    rig.delivers(scenario)
    stats = target.endpoint.stats()
    assert stats.malformed + stats.refused == len(spoiled)


@pytest.mark.parametrize(
    ("ours", "theirs", "cause"),
    [(KEY, bytes(32), "the keys differ"), (None, KEY, "needs a key"), (KEY, None, "has no key")],
    ids=["differ", "ours missing", "theirs missing"],
)
def test_a_wrong_key_is_reported_as_that_at_once(ours, theirs, cause):
    scenario = rig.two_way([b"x"], key=ours, server=Options(key=theirs))
    assert cause in scenario.run().error
    assert scenario.network.now < 0.1
    assert not scenario.receivers[0].endpoint.arrivals


@pytest.mark.parametrize(
    ("ours", "theirs", "cause"),
    [(KEY, bytes(32), "probably differs"), (None, KEY, "has no key"), (KEY, None, "we have none")],
    ids=["differ", "ours missing", "theirs missing"],
)
def test_a_broadcast_under_a_wrong_key_is_warned_of_once(ours, theirs, cause, caplog):
    scenario = rig.one_way(rig.data(), key=ours)
    scenario.receivers[0].endpoint = scenario.network.host("x", Options(key=theirs), True).endpoint
    scenario.run()
    assert [cause in message for message in caplog.messages] == [True]
    assert not scenario.receivers[0].endpoint.arrivals


@pytest.mark.parametrize("size", range(90, 170, 4))
def test_a_short_first_message_does_not_make_a_fast_link_seem_slow(size):
    client, _ = rig.opened(rig.two_way([b"x" * size], Link(rate=10e6, delay=0.025)))
    assert client.stats().rate > 1e6

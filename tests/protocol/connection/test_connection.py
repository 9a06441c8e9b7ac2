import math

import pytest

from netfec.errors import PeerError
from netfec.lab import Link
from netfec.lab.simulator import ReadingApp, WritingApp
from netfec.protocol.options import Options
from netfec.protocol.wire.datagram import Kind, label, with_crc
from netfec.protocol.wire.feedback import Arrivals, BlockState, pack_feedback
from netfec.protocol.wire.fields import position
from netfec.protocol.wire.frames import Frame, pack_close, pack_ping
from netfec.schemes import Lt
from tests.protocol import rig


def test_both_directions_carry_messages_at_once_each_with_its_own_scheme():
    scenario = rig.two_way(rig.data(), rig.LOSSY, server=Options(scheme=Lt()))
    scenario.writer.closes = False
    rig.until(scenario, lambda: scenario.readers[0].session)
    replies, reader = rig.data(150_000, 7000), ReadingApp([scenario.writer.session])
    writer = WritingApp(scenario.readers[0].session, replies)
    writer.closes = False
    scenario.network.programs += [writer, reader]
    rig.until(scenario, lambda: reader.messages == replies)
    scenario.writer.closes = True
    rig.delivers(scenario)


@pytest.mark.parametrize("timeout", [1.0, 30.0, math.inf])
def test_an_idle_connection_lives_on_a_few_datagrams(timeout):
    scenario = rig.two_way([b"x"], rig.LOSSY, timeout=timeout)
    client, server = rig.opened(scenario)
    rig.wait(scenario, 5)
    log = rig.recorded(scenario.sender)
    rig.wait(scenario, 20 * min(timeout, 30))
    assert (client.done, server.done) == (False, False)
    assert len(log) < 200


@pytest.mark.parametrize("closers", [(0,), (1,), (0, 1)])
@pytest.mark.parametrize("seed", range(4))
def test_a_close_survives_loss_whoever_begins_it(closers, seed):
    scenario = rig.two_way([b"x"], Link(delay=0.01, loss=0.5), seed=seed)
    ends = rig.opened(scenario)
    for closer in closers:
        ends[closer].close()
    rig.until(scenario, lambda: all(end.done for end in ends), limit=3)
    assert [end.error for end in ends] == [None, None]


def test_a_sender_whose_peer_closes_early_is_not_flushed():
    scenario = rig.two_way(rig.data(1_000_000))
    rig.until(scenario, lambda: scenario.readers[0].messages)
    scenario.readers[0].session.close()
    assert not scenario.run().delivered
    assert scenario.writer.session.ended
    assert not scenario.writer.session.flushed


def test_an_abort_reaches_the_peer_with_its_reason_as_plain_text():
    scenario = rig.two_way([b"x"], Link(delay=0.01, loss=0.5))
    client, server = rig.opened(scenario)
    server.abort("the disk is full\x1b[2J")
    rig.until(scenario, lambda: client.done and server.done, limit=3)
    assert isinstance(client.error, PeerError)
    assert str(client.error) == "receiver 1 gave up: the disk is full\\x1b[2J"


def test_a_client_soon_learns_that_its_server_has_restarted():
    scenario = rig.two_way([b"x"])
    client, _ = rig.opened(scenario)
    scenario.receivers[0].endpoint = scenario.network.host("new", Options(), True).endpoint
    client.send(b"anyone there?")
    rig.until(scenario, lambda: client.done, limit=2)
    assert "has it restarted?" in str(client.error)


@pytest.mark.parametrize("finished", [False, True])
def test_a_reset_harms_neither_a_lively_connection_nor_a_finished_one(finished):
    scenario = rig.two_way([b"x"])
    client, server = rig.opened(scenario)
    if finished:
        client.close()
        rig.wait(scenario, 3)
    reset = with_crc(label(Kind.RESET, server.opener.prefix[1:]))
    rig.hand(scenario, scenario.sender, [reset], "receiver 1")
    assert (client.error, client.done) == (None, finished)


def test_an_address_that_has_not_answered_gets_at_most_three_times_what_came_from_it():
    scenario = rig.two_way([b"x"])
    client, server = rig.opened(scenario)
    network, host = scenario.network, scenario.receivers[0]
    network.route(host, lane := network.lane(rig.NONE), scenario.sender, "bystander")
    scenario.lanes[0][0].cut, sent = True, 0
    rig.wait(scenario, 0.1)
    server.send(bytes(range(256)) * 4000)
    for padding in [0, 100, 390, 1200] * 10:
        datagram = rig.sealed(client, pack_ping(0, 0) + bytes(padding))
        rig.hand(scenario, host, [datagram], "bystander")
        rig.wait(scenario, 0.05)
        sent += len(datagram) + rig.IP_HEADERS
        assert 0 < lane.bytes <= 3 * sent
    server.abort("x" * 400)
    rig.wait(scenario, 5)
    assert lane.bytes <= 3 * sent


def feedback(highest=0, base=0, states=()):
    return pack_feedback(Arrivals(highest, 1, 0, 0.0, 0), base, 0, states, 1000)[0]


ODD_FRAMES = {
    "an unsent datagram": feedback(highest=1000),
    "an unsent source": feedback(base=position(0, 50)),
    "an unsent block": feedback(states=[None, None]),
    "more symbols than were sent": feedback(states=[BlockState(False, 100)]),
    "a report that the scheme has not": feedback(states=[BlockState(False, 0, b"?")]),
    "short feedback": feedback()[:9],
    "a close past the end": pack_close(Frame.CLOSE, 0, position(5)),
    "an answer to no close": pack_close(Frame.CLOSED, 0, position(0, 1)),
    "a horizon past the window": pack_ping(position(5000), 0),
    "a short challenge": bytes([Frame.CHALLENGE]),
    "a broadcast's frame": bytes([Frame.END, 0, 0, 0, 0]),
    "an unknown frame": b"\x7f",
    "a symbol of no sources": b"\x80" + bytes(9),
    "a symbol of too many sources": b"\x9f\xff" + bytes(8),
    "a symbol past the window": b"\x80\x01" + (5000).to_bytes(4) + bytes(4),
}


@pytest.mark.parametrize("frame", ODD_FRAMES.values(), ids=ODD_FRAMES)
def test_a_frame_that_makes_no_sense_is_counted_and_dropped(frame):
    scenario = rig.two_way([])
    client, server = rig.opened(scenario)
    rig.cut(scenario)
    client.send(b"not there yet")
    rig.wait(scenario, 0.05)
    rig.hand(scenario, scenario.sender, [rig.sealed(server, frame)], "receiver 1")
    assert (client.stats().malformed, client.flushed, client.error) == (1, False, None)
    rig.cut(scenario, False)
    rig.until(scenario, lambda: client.flushed)
    assert scenario.readers[0].messages == [b"not there yet"]

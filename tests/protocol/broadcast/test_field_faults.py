"""The faults of ../test_field_faults.py that a one-way broadcast or a group meets differently."""

from dataclasses import replace

import pytest

from netfec.errors import PeerError, PeerTimeoutError
from netfec.lab import Link
from netfec.protocol.options import Options
from netfec.protocol.wire.limits import WINDOW_BYTES
from netfec.schemes import Mds
from tests.protocol import rig
from tests.protocol.broadcast.feeds import Feed, black_out, numbered
from tests.protocol.test_field_faults import midway

broadcasts = pytest.mark.parametrize("mode", ["multicast", "one_way"])


def test_a_group_forms_once_its_last_member_is_up():
    scenario = rig.group(rig.data())
    black_out(scenario, 0, 20)
    assert rig.delivers(scenario).seconds < 21


def test_a_group_resumes_after_a_blackout():
    scenario = midway(rig.group(rig.data(200_000), members=2))
    black_out(scenario, 0, 10)
    assert rig.delivers(scenario).seconds < 15


def test_past_the_timeout_a_member_and_its_sender_both_say_why():
    scenario = midway(rig.group(rig.data(100_000), members=2, timeout=5))
    rig.cut(scenario)
    scenario.run()
    assert isinstance(scenario.readers[0].session.error, PeerTimeoutError)
    assert "receiver 1 fell silent for 5 s" in str(scenario.writer.error)


@pytest.mark.parametrize("direction", [0, 1], ids=["data", "feedback"])
def test_whenever_a_members_link_fails_there_is_no_success_without_delivery(direction):
    for milliseconds in range(0, 200, 50):
        scenario = rig.group(rig.data(30_000), members=2, timeout=1)
        rig.wait(scenario, milliseconds / 1000)
        scenario.lanes[0][direction].cut = True
        assert scenario.run().delivered or isinstance(scenario.writer.error, PeerError)


def test_whenever_a_one_way_link_fails_no_part_passes_for_the_whole():
    for milliseconds in range(1, 30, 2):
        scenario = rig.one_way(rig.data(50_000), timeout=1)
        black_out(scenario, milliseconds / 1000, 5)
        outcome = scenario.run()
        assert outcome.delivered or outcome.error


def test_when_one_member_stops_reading_the_sender_waits():
    message, link = bytes(1 << 20), Link(rate=10e9, delay=0.001)
    scenario = rig.group([message] * 4096, link, members=2, timeout=1)
    scenario.readers[0].paused = True
    rig.wait(scenario, 3)
    assert len(scenario.writer.sent_at) << 20 < WINDOW_BYTES + (8 << 20)
    assert scenario.writer.session.verdicts == {}


def test_a_groups_repair_does_not_spiral_at_a_bottleneck():
    link = Link(rate=2e6, delay=0.02, queue=0.015)
    assert rig.delivers(rig.group(rig.data(1_200_000), link, members=2)).wire_cost < 1.5


@pytest.mark.parametrize("back_loss", [0, 0.5])
def test_on_a_clean_way_out_a_groups_repair_falls_to_nothing(back_loss):
    back = replace(rig.CLEAN, loss=back_loss)
    scenario = midway(rig.group(rig.data(150_000, 1000), back=back, members=2, interval=0.01))
    before = scenario.writer.session.stats().repair_symbols_sent
    assert rig.delivers(scenario).sender.repair_symbols_sent - before <= 20 * back_loss


def test_a_lone_message_that_one_member_loses_arrives_without_later_traffic():
    scenario = rig.group(rig.data(), members=2)
    sender, _ = rig.opened(scenario)
    rig.wait(scenario, 10)
    sender.send(b"lone")
    black_out(scenario, 0, 0.01)
    rig.until(scenario, lambda: scenario.readers[0].messages[-1] == b"lone", limit=0.2)


@broadcasts
def test_a_broadcast_continues_when_the_senders_port_changes(mode):
    scenario = midway(rig.in_mode(mode, rig.data(200_000), rig.LOSSY, key=rig.KEY))
    for receiver in scenario.receivers:
        receiver.routes["moved"] = receiver.routes.pop("sender")
    scenario.sender.name = "moved"
    assert rig.delivers(scenario).seconds < 2


def test_a_group_continues_when_a_members_port_changes():
    scenario = midway(rig.group(rig.data(200_000), rig.LOSSY, key=rig.KEY))
    scenario.receivers[0].name = "moved"
    assert rig.delivers(scenario).seconds < 2


@broadcasts
def test_sizes_around_a_symbol_and_a_block_all_arrive(mode):
    scheme = Mds(block_symbols=4)
    symbol = rig.in_mode(mode, [], rig.CLEAN, scheme=scheme).writer._actor.outbox.symbol_size - 3
    for size in [0, 1, *(edge + off for edge in (97, symbol, 4 * symbol) for off in (-1, 0, 1))]:
        rig.delivers(rig.in_mode(mode, [b"\1" * size], rig.LOSSY, scheme=scheme))
    rig.delivers(rig.in_mode(mode, [], rig.LOSSY))


def test_a_group_under_another_key_names_that_cause_at_both_ends(caplog):
    scenario = rig.group([b"x"], members=2, key=rig.KEY, timeout=3)
    for host in scenario.receivers:
        host.endpoint = scenario.network.host("x", Options(key=bytes(32)), True).endpoint
    assert "with the same key" in scenario.run().error
    assert ["key probably differs" in message for message in caplog.messages] == [True] * 2


def test_a_one_way_receiver_that_restarts_reports_the_gap_and_gets_the_rest():
    feed = Feed(numbered(100), interval=0.05, key=rig.KEY)
    rig.wait(feed.scenario, 2)
    fresh = feed.scenario.network.host("x", Options(key=rig.KEY), True).endpoint
    feed.scenario.receivers[0].endpoint, feed.sessions = fresh, fresh.arrivals
    told = feed.told(*feed.run())
    assert (told[0], told[-55:]) == (None, list(range(45, 100)))


def test_a_groups_abort_ends_within_the_timeout_after_its_hosts_have_slept():
    scenario = rig.group([b"x"], members=2, timeout=7200)
    sender, _ = rig.opened(scenario)
    for _ in range(12):
        sender.send(b"in flight")
        rig.wait(scenario, 0.005)
        scenario.network.now += 7000
        rig.wait(scenario, 0.012)
    sender.abort("enough")
    rig.until(scenario, lambda: sender.done, limit=7200)

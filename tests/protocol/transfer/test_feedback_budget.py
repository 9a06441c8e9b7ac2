from dataclasses import replace
from itertools import pairwise

import pytest

from netfec.lab import Link
from netfec.lab.simulator import ReadingApp
from netfec.protocol.options import Options
from netfec.protocol.wire.feedback import (
    AdvisoryState,
    Arrivals,
    BlockState,
    Feedback,
    pack_feedback,
)
from netfec.protocol.wire.frames import Frame
from netfec.schemes import DeleteConquer, Distance, Mds
from tests.protocol import rig
from tests.protocol.transfer.stream_apps import Ends, noise

LINK = Link(rate=1e6, delay=0.02, loss=0.05)


@pytest.mark.parametrize("scheme", rig.schemes("two_way"), ids=rig.name)
@pytest.mark.parametrize("budget", [1000, 8000])
@pytest.mark.parametrize("set_by", ["sender", "receiver"])
def test_the_budget_caps_all_that_the_receiver_sends(scheme, budget, set_by):
    scenario = rig.two_way(
        rig.data(300_000),
        LINK,
        scheme=scheme,
        feedback_budget=budget if set_by == "sender" else None,
        server=Options(feedback_budget=budget if set_by == "receiver" else None),
    )
    log = rig.recorded(scenario.receivers[0])
    rig.delivers(scenario)
    assert rig.excess(log, budget) <= rig.largest(log)


def test_with_no_budget_the_same_transfer_exceeds_it():
    scenario = rig.two_way(rig.data(300_000), LINK)
    log = rig.recorded(scenario.receivers[0])
    rig.delivers(scenario)
    assert rig.excess(log, 1000) > rig.largest(log)


def test_a_receivers_own_messages_share_the_budget_with_its_feedback():
    scenario = rig.two_way(rig.data(1_500_000), LINK, feedback_budget=4000)
    scenario.writer.closes = False
    rig.until(scenario, lambda: len(scenario.readers[0].messages) > 10)
    log, replies = rig.recorded(scenario.receivers[0]), ReadingApp([scenario.writer.session])
    scenario.network.programs.append(replies)
    for number in range(30):
        scenario.readers[0].session.send(bytes([number]) * 50)
        rig.wait(scenario, 0.3)
    assert len(scenario.readers[0].messages) > 60
    rig.until(scenario, lambda: len(replies.messages) == 30)
    scenario.writer.closes = True
    rig.delivers(scenario)
    assert rig.excess(log, 4000) <= rig.largest(log)


def test_an_answer_to_an_offer_keeps_the_budget_before_any_data_has_come():
    scenario = rig.two_way([b"may I send?"], LINK, replace(LINK, loss=0.5), feedback_budget=1000)
    log = rig.recorded(scenario.receivers[0])
    _, server = rig.opened(scenario)
    for _ in range(5):
        server.send(b"go ahead" * 10)
        rig.wait(scenario, 0.1)
    rig.until(scenario, lambda: server.flushed)
    assert rig.excess(log, 1000) <= rig.largest(log)


@pytest.mark.parametrize("end", [0, 1], ids=["client", "server"])
def test_the_budget_does_not_slow_the_end_that_sends_the_data(end):
    scenario = rig.two_way([b"request"], feedback_budget=1000)
    ends = rig.opened(scenario)
    ends[end].send(b"data" * 1000)
    rig.until(scenario, lambda: ends[1 - end].inbox.bytes >= 4000, limit=3)


def hundred_members(messages, budget, interval=0.0):
    """The outcome, and all the members' datagrams. Each has kept to its share."""
    link = Link(rate=1e9, delay=0.02, loss=0.05)
    scenario = rig.group(messages, link, members=100, feedback_budget=budget, interval=interval)
    scenario.network.tick = 0.005
    logs = [rig.recorded(member) for member in scenario.receivers]
    outcome = rig.delivers(scenario)
    for log in logs:
        assert rig.excess(log, budget / 100) <= rig.largest(log)
    return outcome, sorted((entry for log in logs for entry in log), key=lambda entry: entry[1])


def test_a_hundred_members_share_one_budget_and_one_repair():
    outcome, log = hundred_members(rig.data(5_000_000, 65_536), 200_000)
    assert outcome.wire_cost <= 1.21
    # Members share no clock, so about one run in twenty bunches a few datagrams over.
    assert rig.excess(log, 200_000) <= 6 * rig.largest(log)


def test_members_do_not_all_answer_at_once_after_a_lull():
    _, log = hundred_members([b"news"] * 3, 100_000, interval=5.0)
    # They share no clock, so chance bunches a few: in step, they would be 75 datagrams over.
    assert rig.excess(log, 100_000) <= 15 * rig.largest(log)


def test_the_budget_does_not_slow_a_stream_that_speaks_first():
    ends = Ends(rig.CLEAN, feedback_budget=1000)
    near = ends.client.open()
    for _ in range(4):
        ends.client.write(near, noise(200))
        rig.wait(ends.scenario, 0.05)
    assert ends.server.bytes_received == 800


def test_feedback_probes_and_pings_all_get_their_turns_at_the_budget():
    scenario = rig.two_way([bytes(20_000)], rig.CLEAN, feedback_budget=8000)
    client, server = rig.opened(scenario)
    scenario.lanes[0][1].change(replace(rig.CLEAN, mtu=576))
    log = rig.recorded(scenario.receivers[0])
    server.send(noise(1000))
    while not client.inbox.items:
        assert scenario.network.now < 30
        client.send(noise(100))
        rig.wait(scenario, 0.06)
    kinds = [
        datagram[11] for datagram, _ in log if datagram[11] == Frame.FEEDBACK or len(datagram) > 576
    ]
    assert Frame.PROBE in kinds
    assert (Frame.PROBE, Frame.PROBE) not in pairwise(kinds)


def described(states, room):
    frame, _ = pack_feedback(Arrivals(9, 9, 0, 0.0, 0), 0, 0, states, room)
    assert len(frame) <= room
    return Feedback.parse(frame, 9, 0)


def test_optional_reports_get_only_the_room_that_the_counts_leave():
    states = [AdvisoryState(True, 5, bytes([number]) * 40) for number in range(8)]
    feedback = described([*states[:4], None, *states[4:], None], 128)
    assert (feedback.partial, feedback.end) == (False, 10)
    assert list(feedback.states) == [0, 1, 2, 3, 5, 6, 7, 8]
    reports = [state.report for state in feedback.states.values()]
    assert reports == [states[0].report, states[1].report, *[b""] * 6]


def test_a_report_that_the_sender_needs_is_never_parted_from_its_block():
    feedback = described([BlockState(True, 5, b"x" * 40)] * 8, 128)
    assert feedback.partial
    assert list(feedback.states.values()) == [BlockState(True, 5, b"x" * 40)] * 2


@pytest.mark.parametrize("scheme", [DeleteConquer(), Distance()], ids=rig.name)
def test_reports_that_outgrow_the_budget_cost_little_time(scheme):
    def seconds(scheme):
        link, back = Link(rate=20e6, delay=0.02, loss=0.3), Link(delay=0.02)
        messages = rig.data(4_000_000, 65_536)
        scenario = rig.two_way(messages, link, back, scheme=scheme, rate=20e6, feedback_budget=2000)
        scenario.network.tick = 0.005
        return rig.delivers(scenario).seconds

    assert seconds(scheme) < 1.25 * seconds(Mds())


def test_repair_that_fills_the_budget_does_not_hide_a_black_hole():
    scenario = rig.two_way([bytes(20_000)], rig.CLEAN, feedback_budget=3000)
    client, server = rig.opened(scenario)
    scenario.lanes[0][1].change(replace(rig.CLEAN, mtu=576))
    server.send(noise(1000))
    rig.until(scenario, lambda: client.inbox.items, limit=60)

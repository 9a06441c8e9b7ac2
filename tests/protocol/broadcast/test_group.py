import pytest

from netfec.errors import PeerTimeoutError
from netfec.lab import Link
from netfec.lab.simulator import GROUP, ReadingApp, Scenario
from netfec.protocol.options import Options
from tests.protocol import rig


def verdicts(scenario):
    return scenario.writer.session.verdicts


def others_finish(scenario):
    outcome = scenario.run()
    assert [reader.messages == scenario.messages for reader in scenario.readers[1:]] == [True] * 2
    assert [reader.session.error for reader in scenario.readers[1:]] == [None] * 2
    assert (verdicts(scenario)["receiver 2"], verdicts(scenario)["receiver 3"]) == (None, None)
    assert not scenario.writer.session.flushed
    return outcome.error


def test_the_rate_follows_the_slowest_member():
    slow = Link(rate=2e6, delay=0.01, loss=0.02)
    scenario = Scenario([(slow, slow), (rig.LOSSY, rig.LOSSY)], rig.data(2_000_000), Options())
    outcome = rig.delivers(scenario)
    assert outcome.seconds < 14
    assert outcome.wire_cost < 1.4


def test_a_dead_member_is_dropped_and_named_and_the_rest_finish():
    scenario = rig.group(rig.data(1_000_000), rig.LOSSY, timeout=2)
    rig.until(scenario, lambda: scenario.readers[0].messages)
    rig.cut(scenario)
    error = others_finish(scenario)
    assert error == "1 of 3 receivers did not get it all: receiver 1 fell silent for 2 s"
    assert isinstance(scenario.readers[0].session.error, PeerTimeoutError)


@pytest.mark.parametrize(
    ("leave", "verdict"),
    [
        (lambda member: member.abort("no space"), "gave up: no space"),
        (lambda member: member.close(), "closed before it had everything"),
    ],
)
def test_a_member_that_leaves_is_named_without_a_wait(leave, verdict):
    scenario = rig.group(rig.data(1_000_000), rig.LOSSY)
    rig.until(scenario, lambda: scenario.readers[0].messages)
    leave(scenario.readers[0].session)
    others_finish(scenario)
    assert verdicts(scenario)["receiver 1"] == verdict
    assert scenario.network.now < 5


def test_a_member_that_never_joins_is_counted_and_the_rest_are_served():
    scenario = rig.group(rig.data(), timeout=2)
    rig.cut(scenario)
    assert others_finish(scenario).endswith("receiver 3 of 3 never joined")


def test_a_long_wait_for_members_does_not_slow_the_transfer():
    scenario = rig.group(rig.data(500_000))
    rig.cut(scenario)
    rig.wait(scenario, 10)
    rig.cut(scenario, False)
    assert rig.delivers(scenario).seconds < 11


def test_with_no_member_at_all_the_likely_causes_are_named():
    assert "with the same key" in rig.group([b"x"], rig.NONE, timeout=2).run().error


def test_a_member_that_was_dropped_does_not_end_in_good_order():
    scenario = rig.group([b"first"], timeout=2)
    sender, member = rig.opened(scenario)
    forward, back = scenario.lanes[0]
    back.cut = True
    rig.until(scenario, lambda: sender.verdicts)
    forward.cut = True
    sender.send(b"second")
    rig.wait(scenario, 0.2)
    forward.cut = False
    rig.wait(scenario, 5)  # long enough for the sender to retire its open block
    sender.close()
    scenario.run()
    assert scenario.readers[0].messages == [b"first"]
    assert "went on without us" in str(member.error)
    assert not member.ended


def test_a_member_may_still_refuse_once_it_has_everything():
    scenario = rig.group([b"x"])
    scenario.readers[0].paused = True
    rig.until(scenario, lambda: scenario.readers[0].session and scenario.readers[0].session.ended)
    rig.wait(scenario, 2 * Options.timeout)
    scenario.readers[0].session.abort("the hash differs")
    scenario.readers[0].paused = False
    assert others_finish(scenario).endswith("receiver 1 gave up: the hash differs")


def test_a_verdict_is_repeated_for_as_long_as_it_is_asked_for():
    scenario = rig.group([b"x"])
    sender, _ = rig.opened(scenario)
    scenario.lanes[0][1].cut = True
    sender.close()
    rig.wait(scenario, 10)
    scenario.lanes[0][1].cut = False
    rig.delivers(scenario)


def test_the_senders_abort_reaches_every_member():
    scenario = rig.group([b"x"], rig.LOSSY)
    rig.opened(scenario)[0].abort("interrupted")
    scenario.run()
    assert {str(each.session.error) for each in scenario.readers} == {"sender gave up: interrupted"}


def test_a_listener_that_comes_too_late_is_warned_and_disturbs_nobody(caplog):
    scenario = rig.group(rig.data(500_000))
    rig.until(scenario, lambda: scenario.readers[0].messages)
    network = scenario.network
    late = network.host("late", Options(), listening=True)
    network.route(scenario.sender, network.lane(rig.CLEAN), late, GROUP)
    rig.delivers(scenario)
    assert ReadingApp(late.endpoint.arrivals).session is None
    assert caplog.messages == ["cannot take the broadcast from sender: it began without us"]


def test_a_group_measures_its_round_trip_and_does_not_take_a_long_one_for_a_queue():
    scenario = rig.group([b"x"], Link(rate=5e6, delay=0.3))
    control = rig.opened(scenario)[0]._sender.control
    assert control.least_round_trip == pytest.approx(0.6, abs=0.01)
    assert control.return_queue < 0.05


@pytest.mark.parametrize(("timeout", "most"), [(30, 400), (4, 3000)])
def test_an_idle_group_pings_no_more_than_its_members_timeouts_need(timeout, most):
    links = [(rig.LOSSY, rig.LOSSY)] * 2 if timeout > 4 else [(rig.CLEAN, rig.CLEAN)] * 2
    scenario = Scenario(links, [b"x"], Options(), receiver_options=Options(timeout=timeout))
    sender, _ = rig.opened(scenario)
    rig.wait(scenario, 20)
    logs = [rig.recorded(host) for host in (scenario.sender, *scenario.receivers)]
    rig.wait(scenario, 600)
    assert sum(len(each) + rig.IP_HEADERS for log in logs for each, _ in log) * 8 / 600 <= most
    sender.send(b"y")
    rig.until(scenario, lambda: all(len(reader.messages) == 2 for reader in scenario.readers), 1)


NEAR = Link(rate=100e6, delay=0.0005, loss=0.05)


@pytest.mark.parametrize("seed", range(2))
def test_a_near_group_does_not_wait_for_answers_that_its_members_hold_back(seed):
    scenario = rig.group(rig.data(600_000), NEAR, members=6, rate=10e6, seed=seed)
    log = rig.recorded(scenario.sender)
    rig.delivers(scenario)
    full = [(len(datagram) + rig.IP_HEADERS, now) for datagram, now in log if len(datagram) > 1000]
    early = full[: len(full) * 9 // 10]
    assert 8 * sum(size for size, _ in early) / (early[-1][1] - early[0][1]) > 0.96 * 10e6


def test_a_lost_call_for_verdicts_is_repeated_within_a_few_round_trips():
    scenario = rig.group([b"x"], Link(rate=100e6, delay=0.002))
    sender, _ = rig.opened(scenario)
    rig.cut(scenario)
    sender.close()
    rig.wait(scenario, 0.005)
    rig.cut(scenario, False)
    rig.until(scenario, lambda: sender.done, 0.03)
    assert list(sender.verdicts.values()) == [None] * 3


def test_a_member_that_misses_the_first_flight_holds_the_group_up_for_round_trips_only():
    link = Link(rate=20e6, delay=0.025, loss=0.2)
    for seed in range(4):
        assert rig.delivers(rig.group(rig.data(30_000), link, members=16, seed=seed)).seconds < 1

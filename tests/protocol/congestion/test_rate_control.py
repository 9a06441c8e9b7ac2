"""Shares of capacity and wire costs in virtual time, so they do not depend on the machine."""

from dataclasses import replace

import pytest

from netfec.lab import PROFILES, Link
from netfec.lab.network import Network
from netfec.lab.simulator import ReadingApp, Scenario, WritingApp
from netfec.protocol.connection.handshake import Dialer
from netfec.protocol.options import Options
from tests.protocol import rig
from tests.seeds import usually

MESSAGE = bytes(1 << 14)
(BULK,) = rig.data(1 << 16, 1 << 16)
ENDLESS = [MESSAGE] * 100_000
TICK = 0.005  # five times an event loop's, which costs far less and makes no case easier
STEADY = Link(rate=8e6, delay=0.025, loss=0.05)


def capacity(link):
    return link.rate * (1 - link.loss) / 8


def bulk(forward, back=None, seconds=5, **options):
    """The share of capacity, the wire cost beyond the link's own loss, and the return traffic."""
    size = int(capacity(forward) * seconds)
    whole, rest = divmod(size, len(BULK))
    messages = [BULK] * whole + [BULK[:rest]]
    scenario = rig.two_way(messages, forward, back, seed=1, **options)
    scenario.network.tick = min(TICK, forward.queue / 2)
    outcome = rig.delivers(scenario, 20 * seconds)
    return (
        seconds / outcome.seconds,
        outcome.wire_cost * (1 - forward.loss),
        outcome.return_bytes / size,
    )


def watch(scenario, link, seconds):
    """The share of capacity delivered, and the share of the link's rate offered."""
    reader, lane = scenario.readers[0], scenario.lanes[0][0]
    messages, offered = len(reader.messages), lane.bytes
    scenario.network.run(lambda: False, seconds)
    delivered = (len(reader.messages) - messages) * len(MESSAGE)
    return delivered / seconds / capacity(link), (lane.bytes - offered) * 8 / seconds / link.rate


@pytest.mark.parametrize(
    ("profile", "least_share", "most_cost"),
    [
        ("clean", 0.86, 1.08),
        ("lossy", 0.83, 1.22 * 0.9),
        ("awful", 0.75, 1.2),
        ("bursty", 0.85, 1.15),
        ("satellite", 0.50, 1.25),
    ],
)
@usually
def test_the_profiles_run_near_capacity_with_little_feedback(profile, least_share, most_cost):
    share, cost, returned = bulk(*PROFILES[profile])
    assert share >= least_share
    assert cost <= most_cost
    assert returned <= 0.002


@usually
def test_a_thin_return_channel_costs_little_once_it_is_declared():
    assert bulk(*PROFILES["thin-return"], feedback_budget=8000)[0] >= 0.8


def test_a_tight_budget_does_not_make_the_start_overshoot():
    share, cost, _ = bulk(Link(rate=2e7, delay=0.025), feedback_budget=1000)
    assert share >= 0.6
    assert cost <= 1.08


@pytest.mark.parametrize(
    ("link", "seconds", "least"),
    [
        (Link(rate=1e4, delay=0.05, loss=0.05, queue=2), 120, 0.75),
        (Link(rate=1e5, delay=0.1, loss=0.1, queue=0.5), 30, 0.75),
        (Link(rate=1e6, delay=0.02, loss=0.02), 5, 0.75),
        (Link(rate=2e7, delay=0.025, loss=0.1, queue=0.005), 5, 0.66),
        (Link(rate=1e7, delay=0.02, loss=0.02, jitter=0.02, duplicate=0.05), 5, 0.75),
        (Link(rate=1e7, delay=0.025, loss=0.5), 5, 0.69),
        (Link(rate=1e7, delay=0.025, loss=0.1, burst=100), 6, 0.75),
    ],
    ids=["10k", "100k", "1M", "shallow", "reordering", "half lost", "long bursts"],
)
@usually
def test_other_links_run_near_capacity_too(link, seconds, least):
    assert bulk(link, seconds=seconds)[0] >= least


def test_a_slow_link_is_not_asked_for_feedback_on_every_datagram():
    assert bulk(Link(rate=1e6, delay=0.02), seconds=10)[2] <= 0.01


def test_reordering_is_not_taken_for_loss():
    assert bulk(Link(rate=1e7, delay=0.02, jitter=0.02))[1] <= 1.08


def test_lost_feedback_does_not_leave_a_full_window_waiting():
    clean = Link(rate=1e7, delay=0.025)
    assert bulk(clean, replace(clean, loss=0.6), seconds=5)[0] >= 0.7


def test_a_deep_queue_stays_short():
    link = Link(rate=8e6, delay=0.02, queue=5)
    scenario = Scenario([(link, link)], ENDLESS, Options())
    scenario.network.tick = TICK
    assert watch(scenario, link, 12)[0] > 0.9
    assert scenario.writer.session.stats().round_trip < 0.07


def test_the_stated_rate_is_where_it_starts_and_is_never_exceeded():
    link, half = Link(rate=2e7, delay=0.1), Link(rate=1e7)
    scenario = Scenario([(link, link)], ENDLESS, Options(rate=half.rate))
    scenario.network.run(lambda: scenario.writer.session, 1)
    offered = [watch(scenario, half, 0.2)[1] for _ in range(20)]
    assert offered[0] > 0.9
    assert max(offered) <= 1.03  # the pacer's bucket holds 5 ms


def test_a_busy_host_whose_turns_come_late_still_keeps_to_the_stated_rate():
    link, half = Link(rate=4e7, delay=0.001), Link(rate=2e7)
    scenario = Scenario([(link, link)], ENDLESS, Options(rate=half.rate))
    scenario.network.tick = 0.02
    watch(scenario, half, 1)
    assert watch(scenario, half, 1)[1] == pytest.approx(1, abs=0.03)


def test_a_stated_rate_far_above_the_link_does_not_pass_overflow_off_as_loss():
    link = replace(STEADY, queue=0.02)
    assert bulk(link, seconds=4, rate=5 * link.rate)[1] <= 1.55  # mostly 1.16


@pytest.mark.parametrize(
    ("change", "settling"),
    [({"rate": 1.5e6}, 4), ({"rate": 3e7}, 4), ({"loss": 0.4}, 8), ({"delay": 0.15}, 12)],
    ids=["slower", "faster", "lossier", "longer"],
)
@usually
def test_the_rate_follows_a_link_that_changes(change, settling):
    scenario, changed = Scenario([(STEADY, STEADY)], ENDLESS, Options()), replace(STEADY, **change)
    scenario.network.tick = 0.002
    watch(scenario, STEADY, 3)
    scenario.lanes[0][0].change(changed)
    watch(scenario, changed, settling)
    share, offered = watch(scenario, changed, 4)
    assert share >= 0.8
    assert offered <= 1.15


@pytest.mark.parametrize("loss", [0, 0.1])
@usually
def test_a_second_flow_gets_its_share(loss):
    network, link = Network(seed=1, tick=TICK), Link(rate=1e7, delay=0.025, loss=loss)
    forward, back, readers = network.lane(link), network.lane(link), []
    for flow in "ab":
        sender = network.host(f"sender {flow}", Options())
        receiver = network.host(f"receiver {flow}", Options(), listening=True)
        network.route(sender, forward, receiver)
        network.route(receiver, back, sender)
        dialer = Dialer(Options(), receiver.name, network.random.randbytes, network.now)
        readers.append(ReadingApp(receiver.endpoint.arrivals))
        network.programs += [WritingApp(sender.endpoint.start(dialer), ENDLESS), readers[-1]]
        network.run(lambda: False, 2)
    before = [len(reader.messages) for reader in readers]
    network.run(lambda: False, 5)
    for reader, count in zip(readers, before, strict=True):
        assert (len(reader.messages) - count) * len(MESSAGE) >= 0.25 * 5 * capacity(link)


@pytest.mark.parametrize(("delay", "bounded"), [(0.0001, True), (0.01, False)])
def test_over_a_very_short_path_no_more_is_in_flight_than_the_peers_socket_holds(delay, bounded):
    link, buffer = Link(rate=1e9, delay=delay), 60_000
    receiver = Options(socket_buffer=buffer)
    scenario = Scenario([(link, link)], [MESSAGE] * 300, Options(), receiver_options=receiver)
    scenario.network.tick, (lane, _), most = 0.0001, scenario.lanes[0], []

    def note(datagram, now):
        session = scenario.readers[0].session
        most.append(lane.packets - (session.opener.datagrams if session else 0))

    scenario.sender.tap = note
    assert scenario.run().delivered
    assert (max(most) * 1280 <= buffer + 4 * 1280) == bounded


@usually
def test_a_drain_on_a_very_slow_link_does_not_silence_the_sender():
    link, size = Link(rate=20e3, delay=0.05, loss=0.3), 40_000
    outcome = rig.delivers(rig.two_way(rig.data(size, 1 << 16), link), 300)
    assert size / outcome.seconds >= 0.65 * capacity(link)


@usually
def test_a_thin_return_channel_needs_no_option():
    assert bulk(*PROFILES["thin-return"])[0] >= 0.8


@pytest.mark.parametrize("seed", range(3))
def test_ten_idle_minutes_do_not_wear_the_estimate_down(seed):
    scenario = rig.two_way([b"x"], *PROFILES["awful"], seed=seed)
    sender, _ = rig.opened(scenario)
    rig.wait(scenario, 600)
    for _ in range(64):
        sender.send(MESSAGE)
    rig.until(scenario, lambda: len(scenario.readers[0].messages) == 65, limit=3)


def test_a_file_arrives_through_nine_tenths_lost_both_ways():
    link = Link(rate=1e6, delay=0.025, loss=0.9)
    rig.delivers(rig.two_way(rig.data(100_000), link))


@usually
def test_bulk_data_is_handed_over_steadily_on_a_long_lossy_path():
    link = Link(rate=4e6, delay=0.3, loss=0.1)
    scenario = Scenario([(link, link)], ENDLESS, Options())
    scenario.network.tick = TICK
    watch(scenario, link, 4)
    assert min(watch(scenario, link, 2)[0] for _ in range(4)) >= 0.5

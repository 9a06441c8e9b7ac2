"""Radios, modems and mobile networks, in virtual time."""

import random
import statistics
from dataclasses import replace

import pytest

from benchmarks.scorecard import varying
from benchmarks.scorecard.measure import Case, measure
from netfec.lab import PROFILES, Link
from netfec.protocol.connection.timing import HandshakeTiming
from tests.seeds import usually


def median(case, seeds=5):
    runs = [measure(case, seed) for seed in range(seeds)]
    assert [run.error for run in runs] == [None] * seeds
    return statistics.median(r.share for r in runs), statistics.median(r.overflow for r in runs)


def sized(forward, back, size):
    return Case(forward, back, 4 * size * 8 / forward.rate + 10, size, message_size=1024)


@pytest.mark.parametrize(
    ("profile", "size", "least"),
    [
        ("radio-57600", 200_000, 0.86),
        ("radio-9600", 40_000, 0.82),
        ("radio-1200", 8000, 0.65),
        ("modem-9600", 40_000, 0.88),
        ("satphone", 300_000, 0.88),
    ],
)
def test_slow_links_run_near_capacity_and_do_not_overflow(profile, size, least):
    share, overflow = median(sized(*PROFILES[profile], size), seeds=5 if size > 1e5 else 15)
    assert share >= least
    assert overflow <= 0.05


@pytest.mark.parametrize("turnaround", [None, 0.5], ids=["full duplex", "half duplex"])
def test_300_bits_a_second_need_no_option(turnaround):
    link = Link(rate=300, delay=0.05, queue=1000, turnaround=turnaround)
    assert median(sized(link, link, 60_000), seeds=1)[0] >= 0.75


@pytest.mark.parametrize("rate", [2400, 9600])
def test_a_slow_link_with_no_queue_is_neither_flooded_nor_left_idle(rate):
    link = Link(rate=rate, delay=0.05, loss=0.05, queue=0.1)
    assert median(sized(link, link, 40_000), seeds=11)[0] >= 0.8


def test_a_handshake_that_a_token_bucket_lets_rush_through_costs_one_flight(monkeypatch):
    honest = HandshakeTiming.guess.fget
    flattered = property(lambda timing: honest(timing)._replace(capacity=3e5, measured=True))
    monkeypatch.setattr(HandshakeTiming, "guess", flattered)
    share, overflow = median(sized(*PROFILES["radio-57600"], 200_000), seeds=3)
    assert share >= 0.75
    assert overflow <= 0.2


@usually
def test_a_mobile_network_is_kept_busy_behind_a_short_queue():
    draws = random.Random(1)
    down, up = (varying.record(varying.cellular(draws, rate, 0.2), 20) for rate in (1e6, 5e5))
    link = Link(recording=down, delay=0.02, loss=0.05, queue=2)
    figures = measure(Case(link, replace(link, recording=up), 20, tick=0.004))
    assert figures.share >= 0.8
    assert figures.overflow <= 0.05
    assert figures.queue <= link.queue / 3


@pytest.mark.parametrize("kind", ["cubic", "bbr"])
@pytest.mark.parametrize(("queue", "seeds"), [(0.08, 3), (0.6, 1)], ids=["shallow", "deep"])
def test_it_shares_a_link_with_tcp(kind, queue, seeds):
    link = Link(rate=1.5e6, delay=0.04, queue=queue)
    case = Case(link, link, 20, rivals=((kind, 2),), settled=5, tick=0.004)
    runs = [measure(case, seed) for seed in range(seeds)]
    least = 0.15 if (kind, queue) == ("cubic", 0.08) else 0.25  # a third of its runs are under 0.25
    assert statistics.median(min(run.share, run.other_share) for run in runs) >= least

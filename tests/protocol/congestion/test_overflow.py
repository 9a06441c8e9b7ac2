import math

import pytest

from netfec.protocol.congestion.capacity import Capacity
from netfec.protocol.congestion.competition import Competition
from netfec.protocol.congestion.drain import Drains
from netfec.protocol.congestion.loss import Losses
from netfec.protocol.congestion.overflow import OverflowGuard
from netfec.protocol.congestion.path import Path
from netfec.protocol.congestion.scales import Scales
from tests.protocol.congestion.samples import sample


def after_an_alarm(lost_in_drain, queued=False):
    """A clean link of 1 MB/s has begun to lose half."""
    guard = OverflowGuard(Capacity(1e6, None), Losses(), Drains(0), Competition())
    scales = Scales(Path(0.1), guard.capacity, 1000, math.inf, 0, 0)
    guard.losses.add_own(sample(400))
    assert [guard.losses.overflows(sample(100, 50), 0, 0) for _ in range(3)][-1]
    guard.raise_alarm(1000, longest_wait=0.01, scales=scales)
    guard.takes_as_own(sample(50, lost_in_drain, first=1000), sparse=False, queued=queued)
    assert guard.tend_drains(1050, 1100, doubtful=False, scales=scales)
    return guard


def test_loss_that_ends_when_we_slow_down_was_overflow():
    guard = after_an_alarm(lost_in_drain=0)
    assert guard.capacity.rate == pytest.approx(5e5, rel=0.03)
    assert (guard.losses.expected, guard.drains.depth) == (0, 0.01)


def test_loss_that_goes_on_is_the_links_own_and_costs_no_rate():
    guard = after_an_alarm(lost_in_drain=25)
    assert guard.capacity.rate == 1e6
    assert guard.losses.expected > 0.2


def test_loss_that_goes_on_at_a_full_queue_is_not():
    assert after_an_alarm(lost_in_drain=25, queued=True).losses.own.share == 0


def test_an_overflow_that_a_drain_has_proved_needs_no_second_one():
    guard = after_an_alarm(lost_in_drain=0)
    scales = Scales(Path(0.1), guard.capacity, 1000, guard.drains.depth, 0, 0)
    assert [guard.losses.overflows(sample(100, 75), 0, 0) for _ in range(3)][-1]
    guard.raise_alarm(2000, longest_wait=0.01, scales=scales)
    assert not guard.drains.pending
    assert guard.capacity.rate == pytest.approx(2.5e5, rel=0.1)

import math

import pytest

from netfec.protocol.congestion.capacity import Capacity
from netfec.protocol.congestion.drain import Alarm, Drains
from netfec.protocol.congestion.path import Path
from netfec.protocol.congestion.scales import Scales
from tests.protocol.congestion.samples import sample


def begun(rate=1e6, alarm=None):
    drains, scales = Drains(0), Scales(Path(0.1), Capacity(rate, None), 1000, math.inf, 0, 0)
    drains.begin(100, rate, scales, alarm)
    return drains, scales


def test_a_drain_slows_down_for_its_datagrams_and_ends_when_they_are_heard_of():
    drains, _ = begun()
    assert (drains.length, drains.rate(149), drains.rate(150)) == (50, 7.5e5, 0)
    assert [drains.covers(sample(20, first=first)) for first in (90, 110, 140)] == [0, 1, 0]
    assert [drains.finish(heard, last=300) for heard in (149, 150)] == [False, True]


def test_on_a_fast_link_it_lasts_until_the_backlog_is_gone():
    drains, scales = begun(rate=1e8)
    assert drains.length * scales.datagram_time / 4 > scales.target


def test_an_alarm_is_not_judged_until_feedback_has_shown_the_drain():
    drains, _ = begun(alarm=Alarm(delivered=4e5, loss=0.6, capacity=1e6, gain=0, wait=0.01))
    assert (drains.rate(100), drains.finish(200, last=220)) == (4e5, False)
    assert drains.rate(400) == 4e5


def test_it_speeds_up_until_it_loses_a_datagram():
    drains, _ = begun(alarm=Alarm(delivered=2.5e5, loss=0.7, capacity=1e6, gain=0, wait=0.01))
    rates = []
    for lost in (0, 0, 1, 0):
        drains.covers(sample(5, lost, first=100))
        rates.append(drains.rate(100))
    assert rates == [5e5, 7.5e5, 2.5e5, 2.5e5]


@pytest.mark.parametrize(("lost", "settled"), [(0, True), (1, False)])
def test_it_ends_early_once_the_loss_has_clearly_stopped(lost, settled):
    drains, _ = begun(alarm=Alarm(delivered=5e5, loss=0.5, capacity=1e6, gain=0, wait=0.01))
    drains.covers(sample(4, first=100))
    assert not drains.finish(104, last=110)
    drains.covers(sample(4, lost, first=104))
    assert drains.finish(108, last=120) == settled


def test_one_overflow_at_a_short_wait_does_not_undo_a_long_one():
    drains, depths = Drains(0), []
    drains.on_wait(0.032)
    for _ in range(6):
        drains.on_overflow(0.008)
        depths.append(drains.depth)
    assert (depths[0], depths[-1]) == (0.024, 0.008)


def test_rare_loss_shows_the_depth_only_when_the_queue_is_at_its_longest():
    drains = Drains(0)
    drains.on_wait(0.04)
    drains.on_rare_loss(0.02, target=0.01)
    assert drains.depth == math.inf
    drains.on_rare_loss(0.04, target=0.01)
    assert drains.depth == 0.04


def test_bursts_of_loss_at_a_short_queue_undo_a_small_depth():
    drains = Drains(0)
    drains.on_overflow(0.008)
    drains.on_burst(0.008)
    assert drains.depth == 0.008
    drains.on_burst(0.003)
    assert drains.depth == 0.01


def test_a_queue_that_has_emptied_by_itself_needs_none():
    drains, scales = begun()
    drains.on_wait(scales.target)
    assert drains.needed(scales, doubtful=False)
    drains.on_wait(0)
    assert not drains.needed(scales, doubtful=False)


@pytest.mark.parametrize(("first", "sooner"), [(100, True), (90, False)])
def test_doubt_brings_the_next_one_sooner_only_if_the_last_was_heard(first, sooner):
    drains, scales = begun()
    drains.covers(sample(40, first=first))
    assert drains.finish(150, last=200)
    assert drains.due(600, scales, doubtful=True) == sooner

import pytest

from netfec.protocol.congestion.capacity import Capacity
from tests.protocol.congestion.samples import sample


def running(rate=1e6):
    capacity = Capacity(rate, limit=None)
    capacity.on_served(rate)
    capacity.stop_growing(resume=False)
    return capacity


def test_the_start_ends_when_a_train_arrives_more_slowly_than_it_left():
    capacity = Capacity(1e4, limit=None)
    capacity.on_train(sample(sending=0.1, arriving=0.11))
    assert capacity.starting
    capacity.on_train(sample(lost=30, sending=0.1, arriving=0.5))
    assert (capacity.starting, capacity.rate) == (False, pytest.approx(2e5, rel=0.001))


def test_one_stall_halves_it_at_most():
    capacity = running()
    capacity.on_served(10)
    assert capacity.rate == 5e5


def test_the_gain_doubles_in_each_round_that_meets_no_queue():
    capacity, gains = running(), []
    for tried in (True, False, True, True, True, True, True):
        capacity.on_round(queued=False, tried=tried)
        gains.append(capacity.gain)
    assert gains == [1 / 16, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1, 1]


def test_a_stated_rate_is_the_start_and_the_limit():
    capacity = Capacity(1e3, limit=1e6)
    capacity.at_least(2e6)
    capacity.on_round(queued=False, tried=True)
    assert (capacity.rate, capacity.gain, capacity.starting) == (1e6, 0, False)


def test_only_a_link_that_falls_behind_the_forecast_has_an_overrun():
    steady, stalling = running(), running()
    for _ in range(200):
        steady.check_forecast(sample(sending=0.3), most=1, rounds=1)
        stalling.check_forecast(sample(arriving=0.13), most=1, rounds=1)
    assert (steady.overrun, stalling.overrun) == (0, pytest.approx(0.03, rel=0.01))

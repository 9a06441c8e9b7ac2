import pytest

from netfec.protocol.congestion.capacity import Capacity
from tests.protocol.congestion.samples import sample


def running(rate=1e6):
    capacity = Capacity(rate, limit=None)
    capacity.on_served(rate)
    capacity.gain = 0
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


@pytest.mark.parametrize(
    ("peak", "expected"),
    [(1e6, [1 / 16, 1 / 8, 1 / 4, 1 / 2, 1, 1]), (3e6, [1 / 4, 1 / 2, 1]), (1e9, [1 / 2, 1])],
)
def test_the_gain_doubles_each_round_and_starts_higher_after_a_fall(peak, expected):
    capacity = running()
    for gain in expected:
        capacity.grow(peak)
        assert capacity.gain == gain


def test_a_stated_rate_is_the_start_and_the_limit():
    capacity = Capacity(1e3, limit=1e6)
    capacity.at_least(2e6)
    capacity.grow(peak=1e6)
    assert (capacity.rate, capacity.gain, capacity.starting) == (1e6, 0, False)


def test_only_a_link_that_falls_behind_the_forecast_has_an_overrun():
    steady, stalling = running(), running()
    for _ in range(200):
        steady.check_forecast(sample(sending=0.3), most=1, rounds=1)
        stalling.check_forecast(sample(arriving=0.13), most=1, rounds=1)
    assert (steady.overrun, stalling.overrun) == (0, pytest.approx(0.03, rel=0.01))

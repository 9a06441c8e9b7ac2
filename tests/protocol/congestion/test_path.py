import pytest

from netfec.protocol.congestion.path import Path
from netfec.protocol.congestion.send_log import SendLog
from netfec.protocol.wire.feedback import Arrivals

RATE = 1e6


class Trip:
    """Batches of ten datagrams, 50 ms each way, to a receiver whose clock wraps soon."""

    def __init__(self):
        self.log, self.path, self.received = SendLog(0, now=0.0), Path(0.1), 0

    def batch(self, at, out=0.0, back=0.0, lost=0, reordering=0):
        number = self.log.last.number + 10
        self.log.record(number, at, 1000 * (number + 1), idle=False)
        self.received += 10 - lost
        clock = round((4294.9 + at + 0.05 + out) * 1e6) % 2**32
        arrivals = Arrivals(number, self.received, clock, 0.0, reordering)
        mark = self.path.observe(arrivals, self.log, RATE, at + 0.1 + out + back)
        return self.path.sojourn(mark, RATE) - 1000 / RATE


def test_a_queue_on_the_way_back_is_not_taken_for_one_on_the_way_out():
    trip = Trip()
    trip.batch(0)
    assert trip.batch(0.1, back=0.3) == pytest.approx(0, abs=1e-5)
    assert trip.path.return_queue > 0.1
    assert trip.batch(0.6, out=0.02) == pytest.approx(0.02, abs=1e-5)


def test_a_longer_route_is_a_queue_until_the_path_is_measured_again():
    trip = Trip()
    trip.batch(0)
    for at in (9, 11, 22):
        assert trip.batch(at, out=0.15) == pytest.approx(0.15, abs=1e-5)
        trip.path.rebase()
    assert trip.batch(23, out=0.17) == pytest.approx(0.02, abs=1e-5)


def test_random_loss_does_not_lower_a_samples_rate():
    trip = Trip()
    trip.batch(0)
    trip.batch(0.001, out=0.099)
    trip.batch(0.002, out=0.198, lost=4)
    sample = trip.path.sample(trip.path.marks[1], trip.log)
    assert (sample.sent, sample.lost, sample.rate) == (10, 4, pytest.approx(1e5, rel=0.001))


def test_datagrams_that_may_only_be_late_are_not_yet_lost():
    trip = Trip()
    for step in range(5):
        trip.batch(step / 100, reordering=15)
    assert trip.path.settled == 29


def test_jitter_is_delay_that_comes_and_goes_and_not_a_queue_that_grows():
    growing, wavering = Trip(), Trip()
    for step in range(200):
        growing.batch(step, out=0.004 * step)
        wavering.batch(step, out=0.004 * (step % 2))
    assert (growing.path.jitter, wavering.path.jitter) == (0, pytest.approx(0.004, rel=0.01))


def test_a_round_trip_that_spans_a_hosts_sleep_is_not_believed():
    trip = Trip()
    trip.batch(0)
    trip.batch(1, back=7000)
    assert trip.path.round_trip < 1

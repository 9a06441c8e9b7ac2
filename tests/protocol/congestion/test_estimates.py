import pytest

from netfec.protocol.congestion.cubic import CubicWindow
from netfec.protocol.congestion.estimates import LossEstimate, QueueEstimate, RecentMaximum
from netfec.protocol.congestion.pacing import Pacer, RateLimiter
from netfec.protocol.congestion.send_log import SendLog


def test_a_new_link_counts_as_lossy_until_it_proves_clean():
    loss = LossEstimate()
    assert (loss.share, loss.measured) == (0.1, 0)
    loss.add(100, 0, memory=400)
    assert loss.share == 0


def test_late_datagrams_take_their_loss_back():
    loss = LossEstimate()
    loss.add(100, 20, memory=1e9)
    loss.add(100, -20, memory=1e9)
    assert loss.share == pytest.approx(0, abs=1e-6)


def test_a_sample_unlike_the_past_outweighs_it():
    loss = LossEstimate()
    loss.add(5000, 50, memory=1e9)
    loss.discount_if_unlike(100, 50)
    loss.add(100, 50, memory=1e9)
    assert loss.share == pytest.approx(0.255)


def test_a_longer_route_is_a_queue_until_the_path_is_measured_again():
    queue = QueueEstimate(now=0)
    queue.add(7.0, now=1, tolerance=0.01)
    queue.add(7.15, now=2, tolerance=0.01)
    assert (queue.seconds, queue.empty_at) == (pytest.approx(0.15), 1)
    queue.start_measuring()
    queue.add(7.1, now=3, tolerance=0.01)
    queue.add(7.12, now=4, tolerance=0.01)
    queue.finish_measuring(now=5)
    assert (queue.seconds, queue.empty_at) == (pytest.approx(0.02), 5)


def test_the_maximum_falls_when_its_sample_is_forgotten():
    peak = RecentMaximum()
    for time, value in enumerate([3, 9, 4, 5, 2]):
        peak.add(value, time)
    assert (peak.value, peak.since(2)) == (9, 5)
    peak.forget(99)
    assert peak.value == 2


def test_history_places_a_datagram_inside_its_batch():
    send_log = SendLog(0, now=0.0)
    send_log.record(9, 1.0, total=1000, pace=5.0, idle=False)
    send_log.record(19, 2.0, total=3000, pace=6.0, idle=False)
    assert send_log.find(14)[:4] == (14, 2.0, 2000, 6.0)
    assert send_log.find(20) is None
    assert send_log.last_before(1.5) == 9


def test_the_pacer_keeps_its_rate_and_saves_little_up():
    pacer, sent = Pacer(1000, now=0.0), 0
    for tick in range(1000):
        count = pacer.allowance(tick / 1000, rate=2e6)
        pacer.spend(1000 * count)
        sent += count
    assert sent == pytest.approx(2000, abs=2)
    assert pacer.allowance(60.0, rate=2e6) == 11


def test_each_datagram_is_paid_for_with_silence():
    budget = RateLimiter(8000)
    budget.spend(95, now=1.0)
    assert budget.free_at == pytest.approx(1.1)


def test_the_cubic_window_falls_once_a_round_trip_and_regains_its_plateau():
    window = CubicWindow(datagram_size=1)
    window.on_loss(1000, round_trip=0.1, now=0.0)
    window.on_loss(700, round_trip=0.1, now=0.1)
    assert window.size == 700
    window.grow(700, round_trip=0.1, elapsed=(300 / 0.4) ** (1 / 3))
    assert window.size == pytest.approx(1000)

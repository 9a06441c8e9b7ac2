import pytest

from netfec.protocol.congestion.pacing import Pacer, RateLimiter


def test_the_pacer_keeps_its_rate_and_saves_little_up():
    pacer, sent = Pacer(1000, now=0.0), 0
    for tick in range(1000):
        count = pacer.allowance(tick / 1000, rate=2e6)
        pacer.spend(1000 * count)
        sent += count
    assert sent == pytest.approx(2000, abs=2)
    assert pacer.allowance(60.0, rate=2e6) == 11


def test_on_a_slow_link_a_pause_saves_up_no_second_datagram():
    assert Pacer(1000, now=0.0).allowance(60.0, rate=1200) == 1


def test_each_datagram_is_paid_for_with_silence():
    budget = RateLimiter(8000)
    budget.spend(95, now=1.0)
    assert budget.free_at == pytest.approx(1.1)


def test_copies_must_fit_a_budget():
    assert [RateLimiter(rate).copies(90, wanted=8) for rate in (8000, 1e5, None)] == [1, 4, 8]

import pytest

from netfec.protocol.congestion.path import Mark
from netfec.protocol.congestion.queueless import QueuelessTest
from netfec.protocol.congestion.send_log import SentDatagram


def verdict(waits, lost=True, estimate=1500, burst=1290):
    """Full datagrams take 1 s longer than the handshake did."""
    test = QueuelessTest(1290)
    test.bare_round_trip = 0.2
    sent = SentDatagram(0, 0, 0, 1290, burst, 0)
    marks = [Mark(sent, 0, 1.1 + wait, 1.2 + wait) for wait in waits]
    return [test.capacity(mark, lost, estimate) for mark in marks][-1]


def test_loss_without_any_waiting_gives_the_rate():
    assert verdict([0, 0.01, 0]) == pytest.approx(1200)
    assert verdict([0, 0.01, 0], lost=False) == 0


def test_one_datagram_that_has_waited_proves_a_queue_for_good():
    assert verdict([0, 0.9] + [0] * 100) == 0


def test_so_does_one_that_left_behind_another():
    assert verdict([0], burst=2 * 1290) == 0


def test_a_longer_route_does_not_make_a_fast_link_slow():
    assert verdict([0, 0], estimate=1e6) == 0

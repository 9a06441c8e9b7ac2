import math

import pytest

from netfec.protocol.congestion.capacity import Capacity
from netfec.protocol.congestion.path import Path
from netfec.protocol.congestion.scales import Scales, first_flight

SIZE = 1280


def scales(bits, round_trip=0.1, overrun=0.0, depth=math.inf, gap=0.0):
    capacity = Capacity(bits / 8, limit=None)
    capacity.overrun = overrun
    return Scales(Path(round_trip), capacity, SIZE, depth, 0.0, gap)


@pytest.mark.parametrize(("bits", "datagrams"), [(300, 2), (9600, 2), (1e6, 21), (1e10, 24)])
def test_the_first_flight_follows_the_handshake(bits, datagrams):
    assert first_flight(bits / 8, 0.1, SIZE, measured=True) // SIZE == datagrams


def test_the_target_is_the_root_of_what_the_path_holds():
    each = scales(10.24e6)
    assert each.target / each.datagram_time == pytest.approx(math.sqrt(100))


def test_an_unsteady_link_gets_a_longer_backlog_within_limits():
    steady = scales(1e7).target
    assert scales(1e7, overrun=0.01).target == pytest.approx(steady + 0.05)
    assert scales(1e7, overrun=9).target == pytest.approx(steady + 0.1)
    assert scales(1e7, overrun=9, depth=0.08).target == pytest.approx(0.01)


def test_feedback_is_rare_unless_the_link_is_unsteady_or_lossy_and_keeps_to_a_budget():
    def interval(loss=0.0, **link):
        return scales(1e6, **link).feedback_interval(None, loss)

    assert (interval(), interval(overrun=0.05), interval(loss=0.5)) == (0.5, 0.05, 0.125)
    assert interval(overrun=0.05, gap=0.7) == 0.7
    assert scales(1200).feedback_interval(None, 0) == pytest.approx(12 * SIZE / 150)

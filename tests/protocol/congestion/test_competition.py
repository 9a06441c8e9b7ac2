from types import SimpleNamespace

import pytest

from netfec.protocol.congestion.competition import Competition
from tests.protocol.congestion.samples import sample

LINK, PUSHED = 1e6, 1e5
SCALE = 0.1 / 1000  # rounds of 100 ms


def probed(others, pushed=PUSHED, served=None):
    """Pushed to a tenth of the link, beside others who send so much, through a FIFO queue."""
    competition = Competition()
    competition.on_round(False, LINK, LINK, SCALE, 0)
    for _ in range(3):
        assert not competition.probing
        competition.on_round(True, pushed, pushed, SCALE, 0)
    rate = competition.floor(0, now=0)
    served = served or rate * min(1, (others + pushed) / (others + rate))
    marks = [SimpleNamespace(sent=SimpleNamespace(number=number)) for number in (1, 41, 91)]
    heard = sample(40, sending=40_000 / rate, arriving=40_000 / served)
    path = SimpleNamespace(marks=marks, sample=lambda *_: heard)
    return competition, competition.judge(path, None, own_loss=0, now=0)


def test_a_shared_queue_gives_a_floor_of_half_the_link_that_fades():
    competition, no_queue = probed(others=LINK - PUSHED)
    floors = [competition.floor(99, now) for now in (0, 30, 60)]
    assert floors == pytest.approx([LINK / 2, LINK / 4, 0], rel=0.01)
    assert not (no_queue or competition.holding)


def test_a_link_that_has_slowed_down_gives_none():
    competition, no_queue = probed(others=0)
    assert (competition.floor(99, now=0), no_queue) == (0, False)


def test_a_delay_that_the_probe_does_not_lengthen_is_the_routes_own():
    competition, no_queue = probed(others=1e12)
    assert no_queue
    assert not competition.holding


def test_a_link_that_has_only_recovered_a_little_gives_none():
    assert not probed(others=0, served=1.5 * PUSHED)[0].holding


def test_it_asks_again_before_the_floor_has_faded_to_a_third():
    competition, _ = probed(others=LINK - PUSHED)
    for now, asks in [(5, False), (10, True)]:
        competition.floor(99, now)
        for _ in range(3):
            competition.on_round(True, PUSHED, PUSHED, SCALE, 99)
        assert competition.probing == asks


def test_the_floor_comes_down_with_the_link_in_steps():
    competition, _ = probed(others=LINK - PUSHED)
    floors = []
    for _ in range(30):
        competition.on_queue(sample(100, sending=0.2, arriving=1))
        floors.append(competition.floor(99, now=0))
    assert (floors[0], floors[-1]) == pytest.approx((4.5e5, 5e4), rel=0.01)

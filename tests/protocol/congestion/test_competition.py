from types import SimpleNamespace

import pytest

from netfec.protocol.congestion.competition import Competition
from tests.protocol.congestion.samples import sample

LINK, PUSHED = 1e6, 1e5
SCALE = 0.1 / 1000  # rounds of 100 ms


def probed(others, alone=1, pushed=PUSHED):
    """Pushed to a tenth of the link, beside others who send so much, through a FIFO queue."""
    competition = Competition()
    for _ in range(alone):
        competition.on_round(False, LINK, SCALE, 0)
    for _ in range(3):
        assert not competition.probing
        competition.on_round(True, pushed, SCALE, 0)
    rate = competition.floor(0, now=0)
    served = rate * min(1, (others + pushed) / (others + rate))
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
    assert probed(others=1e12)[1]


def test_a_probe_does_not_raise_a_link_that_we_have_had_to_ourselves():
    links = [probed(1e8, alone, pushed=0.3 * LINK)[0].link for alone in (1, 12)]
    assert links == pytest.approx([1.14 * LINK, LINK], rel=0.01)


def test_the_floor_comes_down_with_the_link_in_steps():
    competition, _ = probed(others=LINK - PUSHED)
    floors = []
    for _ in range(30):
        competition.on_queue(sample(100, sending=0.2, arriving=1))
        floors.append(competition.floor(99, now=0))
    assert (floors[0], floors[-1]) == pytest.approx((4.5e5, 5e4), rel=0.01)

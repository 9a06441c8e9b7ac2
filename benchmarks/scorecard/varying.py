"""Made-up recordings of links whose capacity changes."""

import math
import random
from collections.abc import Iterable, Iterator

from netfec.lab.recording import SLOT_BYTES, Recording

Spans = Iterator[tuple[float, float]]  # each (seconds, bit/s)


def record(spans: Spans, seconds: float, delays: Iterable[float] = ()) -> Recording:
    slots, now, credit = [], 0.0, 0.0
    while now < seconds:
        length, rate = next(spans)
        slots_a_second = rate / 8 / SLOT_BYTES
        earned = credit + length * slots_a_second
        slots += [
            math.ceil(1e3 * (now + (slot - credit) / slots_a_second))
            for slot in range(1, int(earned) + 1)
        ]
        now, credit = now + length, earned % 1
    # The last slot is where it repeats, so a stall at the end must not be cut off.
    return Recording([*slots, math.ceil(1e3 * now) + 1], tuple(delays))


def swings(draws: random.Random, top: float, ratio: float, hold: float) -> Spans:
    """A new rate about every `hold` seconds, from `top` down to `ratio` times less."""
    while True:
        yield hold * draws.uniform(0.5, 1.5), top / ratio ** draws.random()


def cellular(draws: random.Random, rate: float, stall: float) -> Spans:
    """A rate that wanders over seconds and flickers, with a stall about every 8 s."""
    step, memory, spread = 0.02, 2.0, 0.6
    keep = math.exp(-step / memory)
    level = draws.gauss(0, spread)
    while True:
        level = keep * level + draws.gauss(0, spread * math.sqrt(1 - keep**2))
        yield step, rate * math.exp(level - spread**2 / 2) * draws.expovariate(1)
        if draws.random() < step / 8:
            yield stall * draws.uniform(0.3, 1.7), 0.0


def handovers(draws: random.Random, seconds: float, period: float) -> Iterator[float]:
    """One-way delays as by a low satellite: a new level each period, and a little noise."""
    for _ in range(math.ceil(seconds / period)):
        level = draws.uniform(12, 35)
        yield from (level + draws.uniform(0, 5) for _ in range(round(100 * period)))

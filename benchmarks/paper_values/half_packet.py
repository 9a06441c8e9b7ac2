"""Gabrielyan: the mean excess of half-packet codes, by decoding payloads in random order."""

import itertools
import math
import random
from collections.abc import Iterator
from statistics import fmean, median

from benchmarks.paper_values import sampling
from benchmarks.paper_values.row import Row
from netfec._native.ranks import Ranks
from netfec.codes import half_packet_masks as masks
from netfec.codes.base import Code
from netfec.codes.half_packet import CYCLES, HalfPacketCode
from netfec.codes.linear import FountainCode

SIZE = 4
TRIALS, DRAWS = 60_000, 1000
ROUNDING = 0.005  # of the expected values
# sources: the mean excess of the best coupled code, as printed and as expected.
COUPLED = {10: (0.27, 0.26), 11: (0.31, 0.28), 12: (0.31, 0.31)}
# Of two searches alike, one has all of the best so many codes too seldom to count.
RUNNERS_UP = math.ceil(-math.log2(sampling.TAIL))


def excess(code: Code, count: int, length: int | None, trials: int) -> tuple[float, float]:
    """The mean and its tolerance. A fixed code of `length` symbols arrives shuffled."""
    rng, results = random.Random(count), []
    data = rng.randbytes(count * SIZE)
    for seed in range(trials):
        symbols = code.encode(data, SIZE, seed=seed)
        if length:
            symbols = iter(rng.sample(list(itertools.islice(symbols, length)), length))
        decoder, taken = code.decoder(len(data), SIZE, seed=seed), 0
        while not decoder.done:
            decoder.add(next(symbols))
            taken += 1
        assert decoder.data() == data
        results.append(taken - count)
    return fmean(results), sampling.of_mean(results, TRIALS) + ROUNDING


def constant_degree(trials: int, quick: bool) -> Iterator[Row]:
    orders = 300 if quick else 4000
    drawn = [masks.draw_distances(10, 3, CYCLES, 0, number) for number in range(DRAWS)]
    scores = [Ranks(10, masks.whole(10, d)).mean_excess(orders, n) for n, d in enumerate(drawn)]
    item = "constant degree 3, 10 sources, 30 sent"
    note = f"our median is {median(scores):.2f}; the paper's 1.21 is a good draw"
    ours, tolerance = sampling.share_below(scores, "1.36", 0.5, DRAWS)
    yield Row(f"{item}: share of codes up to 1.36", None, 0.5, ours, tolerance, note)
    finalists = sorted(
        (Ranks(10, masks.whole(10, d)).mean_excess(5000, DRAWS), d)
        for _, d in sorted(zip(scores, drawn, strict=True))[: 2 * RUNNERS_UP]
    )
    (least, best), (runner_up, _) = finalists[0], finalists[RUNNERS_UP - 1]
    code = HalfPacketCode(kind="constant-degree-whole", systematic=False, distances=best)
    ours, tolerance = excess(code, 10, 30, trials)
    yield Row(f"{item}: best of {DRAWS}", 1.21, 1.11, ours, tolerance + runner_up - least)


def rows(quick: bool) -> Iterator[Row]:
    trials = 1500 if quick else TRIALS
    binary = FountainCode(field=2)
    yield Row("binary random linear fountain", 1.61, 1.607, *excess(binary, 10, None, trials))
    paired = HalfPacketCode(kind="paired", systematic=False)
    yield Row("paired halves", 1.03, 1.023, *excess(paired, 10, None, trials))
    yield from constant_degree(trials, quick)
    for count, (paper, expected) in COUPLED.items():
        ours = excess(HalfPacketCode(systematic=False), count, 2 * count, trials)
        yield Row(f"coupled halves, degree 7, {count} sources", paper, expected, *ours)

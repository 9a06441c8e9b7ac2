"""Hashemi, Cassuto and Trachtenberg, "Fountain Codes with Nonuniform Selection Distributions
through Feedback": its figures, and what late feedback does to its codes.

The paper omits its Robust Soliton parameters. c = 0.9 and delta = 0.1 are a fit, not a fact.
"""

import random
import statistics
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from benchmarks.paper_values import sampling
from benchmarks.paper_values.row import Row
from netfec._native.block import Block
from netfec.schemes.base import Scheme
from netfec.schemes.delete_conquer import DeleteConquer
from netfec.schemes.distance import Distance
from netfec.schemes.lt import Lt
from netfec.schemes.quantized import Quantized

K = 512
AS_PRINTED = {"c": 0.9, "delta": 0.1, "sources_first": False, "elimination": False}
DELETE_CONQUER = DeleteConquer(**AS_PRINTED, cumulative=False, shifted=False)
DISTANCE = Distance(**AS_PRINTED, cumulative=False, cautious=False, interval=10)
QUANTIZED = Quantized(**AS_PRINTED, cumulative=False, cautious=False, interval=10)
PEELING_LT = Lt(c=0.1, delta=0.5, elimination=False)

# By feedback interval: the paper's value, and an independent simulation's.
DISTANCE_SENT = {5: (536.6, 535.6), 10: (550.4, 550.8), 50: (657.6, 653.9), 100: (758.6, 768.2)}
QUANTIZED_SENT = {5: (544.8, 535.8), 10: (555.2, 550.6), 50: (684.8, 654.4), 100: (759.4, 771.8)}

DELAYS = (0, 8, 64, 512)
LATE_LOSS = 0.1
# Symbols received for each source at each delay, by the independent simulation.
LATE = [
    ("All-Distance as printed", DISTANCE, (1.19, 1.25, 1.62, 2.92)),
    ("Quantized as printed", QUANTIZED, (1.19, 1.25, 1.62, 2.92)),
    (
        "Delete-and-Conquer as printed",
        replace(DELETE_CONQUER, interval=10),
        (1.47, 1.47, 1.55, 1.79),
    ),
    (
        "Distance, sources first, cumulative",
        replace(DISTANCE, sources_first=True, cumulative=True),
        (1.03, 1.06, 1.20, 1.99),
    ),
    # This row's reference values fit the LT rows' distribution. With c = 0.9 it does worse.
    (
        "Delete-and-Conquer, sources first, c = 0.1",
        replace(DELETE_CONQUER, interval=10, sources_first=True, c=0.1, delta=0.5),
        (1.04, 1.04, 1.07, 1.33),
    ),
]
LATE_LT = [
    ("LT, peeling", PEELING_LT, 1.21),
    ("LT, with elimination", replace(PEELING_LT, elimination=True), 1.02),
    ("LT, peeling, sources first", replace(PEELING_LT, sources_first=True), 1.42),
]

LONG_TRIALS, LATE_TRIALS = 400, 300
ROUNDING = 0.005  # of a ratio given to two decimals


def recovery(scheme: Scheme, count: int, seed: int, loss: float = 0, delay: int = 0) -> list[int]:
    """The sources known after each symbol received, with feedback `delay` symbols late."""
    chance = random.Random(seed)
    data = chance.randbytes(count)
    block = Block.expecting(count, 1)
    sender, receiver = scheme.sender(Block.of(data, 1), seed), scheme.receiver(block, seed)
    interval = getattr(scheme, "interval", 1)
    returning = deque([b""] * delay)
    known: list[int] = []
    while not block.complete:
        symbols, report = sender.emit(1), b""
        if chance.random() >= loss:
            receiver.absorb(symbols)
            known.append(block.known_count)
            if len(known) % interval == 0:
                report = receiver.report()
        returning.append(report if report and chance.random() >= loss else b"")
        if report := returning.popleft():
            sender.hear(0, report, False)
    if block.read(0, count) != data:
        raise AssertionError(f"{scheme} decoded wrong bytes")
    return known


def recovery_curves(trials: int = 100) -> dict[str, list[float]]:
    """For each scheme as printed, the mean sources recovered after 0, 1, 2... symbols received."""
    schemes = {
        "LT": Lt(**AS_PRINTED),
        "Delete-and-Conquer": DELETE_CONQUER,
        "All-Distance, s = 10": DISTANCE,
        "Quantized, s = 10": QUANTIZED,
    }
    curves = {}
    for label, scheme in schemes.items():
        runs = [recovery(scheme, K, seed) for seed in range(trials)]
        longest = max(map(len, runs))
        padded = [[0, *run, *[K] * (longest - len(run))] for run in runs]
        curves[label] = [statistics.fmean(column) for column in zip(*padded, strict=True)]
    return curves


def rows(quick: bool) -> Iterator[Row]:
    yield from _long_blocks(12 if quick else LONG_TRIALS)
    yield from _short_blocks(2000 if quick else 100_000)
    yield from _late_feedback(12 if quick else LATE_TRIALS)


def _long_blocks(trials: int) -> Iterator[Row]:
    cases = [
        (f"{label}, k = {K}, s = {interval}", replace(scheme, interval=interval), K, *values)
        for label, scheme, table in (
            ("All-Distance", DISTANCE, DISTANCE_SENT),
            ("Quantized", QUANTIZED, QUANTIZED_SENT),
        )
        for interval, values in table.items()
    ]
    cases.append(("Delete-and-Conquer, k = 128", DELETE_CONQUER, 128, 160.7, 161.6))
    for label, scheme, count, paper, expected in cases:
        counts = _symbols_received(scheme, count, trials)
        mean, tolerance = statistics.fmean(counts), sampling.of_mean(counts, LONG_TRIALS)
        note = "the paper's figure does not reproduce" if abs(paper / expected - 1) > 0.01 else ""
        yield Row(f"{label}: symbols sent", paper, expected, mean, tolerance, note)


def _short_blocks(trials: int) -> Iterator[Row]:
    cases = []
    for p in (0.1, 0.25, 0.4):
        scheme, formula = replace(DELETE_CONQUER, degrees=(2 * p, 1 - 2 * p)), 2 * p + 1 / (2 * p)
        cases.append((f"Delete-and-Conquer, k = 2, p = {p}", scheme, 2, formula, formula, ""))
    degrees = (0.524, 0.366, 0.110)
    cases.append(("LT, k = 3", replace(PEELING_LT, degrees=degrees), 3, 4.046, 4.046, ""))
    scheme, note = replace(DELETE_CONQUER, degrees=degrees), "Algorithm 2 does not give (10)"
    cases.append(("Delete-and-Conquer, k = 3", scheme, 3, 3.678, 3.564, note))
    for label, scheme, count, paper, expected, note in cases:
        counts = _symbols_received(scheme, count, trials)
        mean, tolerance = statistics.fmean(counts), sampling.of_mean(counts)
        yield Row(f"{label}: symbols sent", paper, expected, mean, tolerance, note)


def _late_feedback(trials: int) -> Iterator[Row]:
    cases = [
        (f"{label}, feedback {delay} late", scheme, delay, expected)
        for label, scheme, values in LATE
        for delay, expected in zip(DELAYS, values, strict=True)
    ]
    cases += [(label, scheme, 0, expected) for label, scheme, expected in LATE_LT]
    for label, scheme, delay, expected in cases:
        counts = _symbols_received(scheme, K, trials, LATE_LOSS, delay)
        mean = statistics.fmean(counts)
        tolerance = sampling.of_mean(counts, LATE_TRIALS) / K + ROUNDING
        yield Row(f"{label}, 10% loss: received / k", None, expected, mean / K, tolerance)


def _symbols_received(
    scheme: Scheme, count: int, trials: int, loss: float = 0, delay: int = 0
) -> list[int]:
    return [len(recovery(scheme, count, seed, loss, delay)) for seed in range(trials)]

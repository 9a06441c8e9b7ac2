"""Lázaro Blasco, Garrammone and Liva, "Parallel Concatenation of Non-Binary Linear Random Fountain
Codes with Maximum Distance Separable Codes"."""

import itertools
import random
from collections.abc import Iterator

from benchmarks.paper_values import sampling
from benchmarks.paper_values.row import Row
from netfec.codes import Code, FountainCode, MdsCode, failure_bounds, symbols_needed

K = 10


def failure_rate(code: Code, loss: float, overhead: int, trials: int) -> float:
    """How often the first K + `overhead` symbols to arrive do not give the data."""
    draw, failures = random.Random(1), 0
    for seed in range(trials):
        arriving = (each for each in code.encode(bytes(K), 1, seed=seed) if draw.random() >= loss)
        decoder = code.decoder(K, 1, seed=seed)
        decoder.add(*itertools.islice(arriving, K + overhead))
        failures += not decoder.done
    return failures / trials


def within_bounds(
    item: str, code: MdsCode | FountainCode, length: int, loss: float, overhead: int, trials: int
) -> Row:
    low, high = failure_bounds(overhead, field=code.field, count=K, mds_length=length, loss=loss)
    ours = failure_rate(code, loss, overhead, trials)
    nearest = high if ours > low else low
    tolerance = (high - low) / 2 + sampling.of_share(nearest, trials, above=ours > low)
    return Row(item, None, (low + high) / 2, ours, tolerance, f"bounds: {low:.3g} to {high:.3g}")


def rows(quick: bool) -> Iterator[Row]:
    trials = 2000 if quick else 100_000
    for field, overhead in ((2, 2), (2, 5), (16, 0), (16, 1)):
        item = f"Failure, fountain over GF({field}), overhead {overhead}"
        yield within_bounds(item, FountainCode(field=field), 0, 0.1, overhead, trials)
    item = "Failure, parity (11, 10) + fountain, loss 0.1, overhead 2"
    yield within_bounds(item, MdsCode(field=2), 11, 0.1, 2, trials)
    item = "Failure, MDS (15, 10) + fountain, loss 0.3, overhead 0"
    yield within_bounds(item, MdsCode(field=16, parity=5), 15, 0.3, 0, trials)

    for length, loss, expected in ((15, 0.05, "5.28e-5"), (11, 0.01, "5.18e-3")):
        too_few = 256 * failure_bounds(0, count=K, mds_length=length, loss=loss)[0]
        item = f"P(eps), MDS ({length}, 10), loss {loss}"
        yield Row(item, None, float(expected), too_few, sampling.rounding(expected))

    optimistic = "the paper's product of probabilities is optimistic"
    for name, field, length, paper, expected in (
        ("parity + fountain, GF(2)", 2, 11, 20, 21),
        ("fountain, GF(2)", 2, 0, 27, 28),
        ("MDS + fountain, GF(16)", 16, 15, None, 5),
        ("fountain, GF(16)", 16, 0, None, 7),
        ("an ideal code", 256, 255, None, 5),
    ):
        sent = symbols_needed(
            K, loss=0.01, failure=1e-4, receivers=10_000, field=field, mds_length=length
        )
        item = f"Extra symbols for 10,000 receivers, {name}"
        yield Row(item, paper, expected, sent - K, 0, optimistic if paper else "")

"""Duda, "Joint error correction enhancement of the fountain codes concept"."""

import math
import statistics
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.jrc_channel import receive, scatter
from benchmarks.paper_values import sampling
from benchmarks.paper_values.row import Row
from netfec._native.jrc_search import Search
from netfec._native.jrc_tree import CleanTree
from netfec._native.jrc_trellis import TRAILER_SIZE, Received, Trellis
from netfec.codes.jrc import JrcCode, pareto_coefficient, renyi_rate
from netfec.codes.jrc.noise import LOWEST_RATE
from netfec.errors import DecodeError

MEMORY = 256 << 20
# Widths are cut off here, far above every quantile that is reported.
MAX_WIDTH = 200
FIGURE_TRIALS, QUICK_FIGURE_TRIALS = 1000, 100
Random = np.random.Generator


def rows(quick: bool) -> Iterator[Row]:
    random = np.random.default_rng(2015)
    yield from _straightforward(400 if quick else 20_000, random)
    yield from _undamaged(10 if quick else 200, random)
    yield from _figures(QUICK_FIGURE_TRIALS if quick else FIGURE_TRIALS, random)
    yield from _packets_needed(0 if quick else 1500, random)
    yield from _unknown_noise_limits()
    yield from _unknown_noise_decoded(8 if quick else 300, random)


def _transmit(
    bits: int, size: int, rates: Sequence[float], random: Random
) -> tuple[bytes, Received, int]:
    """A message, a random choice of its packets under a random table, and its last word."""
    trellis = Trellis(bits, 1, int(random.integers(2**32)), False)
    message = random.bytes(size + -size % bits)
    packets = trellis.encode(message, 64)
    received = Received(trellis, receive(packets, scatter(rates, 64, random), random))
    return message, received, int.from_bytes(packets[0][-TRAILER_SIZE:], "little")


def _width(bits: int, size: int, rates: Sequence[float], random: Random, most: int) -> float:
    """Nodes for each step of a forward search that knows the rates; infinite past `most`."""
    message, received, last_word = _transmit(bits, size, rates, random)
    search = Search(received, last_word, MEMORY, False, [max(r, LOWEST_RATE) for r in rates])
    while search.taken <= most * received.steps and not search.exhausted:
        if search.advance(received.steps) == message:
            return search.taken / received.steps
    return math.inf


def _straightforward(trials: int, random: Random) -> Iterator[Row]:
    for bits, count, paper in (1, 2, 0.75), (2, 3, 0.41016), (3, 5, 0.38572), (4, 8, 0.61971):
        expected = math.perm(2**count, 2**bits) / 2 ** (count * 2**bits)
        cases = (_transmit(bits, 1, [0] * count, random) for _ in range(trials))
        ours = statistics.mean(CleanTree(r, word, MEMORY).straightforward for _, r, word in cases)
        item = f"Table I: straightforward, N = {bits}, M = {count}"
        yield Row(item, paper, expected, ours, sampling.of_share(expected, trials, ours > expected))


def _undamaged(trials: int, random: Random) -> Iterator[Row]:
    means, squares = [], []
    for _ in range(trials):
        message, received, last_word = _transmit(8, 1000, [0] * 9, random)
        tree = CleanTree(received, last_word, MEMORY)
        if tree.sweep(MAX_WIDTH * received.steps) != message:
            raise DecodeError("list decoding failed on 9 clean packets")
        sizes = np.array(tree.list_sizes())  # those of one table are not independent
        means.append(float(sizes.mean()))
        squares.append(float(((sizes - 2) ** 2).mean()))
    item = "List, M = N + 1"
    yield Row(f"{item}: mean candidates", 2, 2, statistics.fmean(means), sampling.of_mean(means))
    ours = math.sqrt(statistics.fmean(squares))
    tolerance = sampling.of_mean(squares) / (ours + 1.155)
    note = "the paper's own distribution has deviation 1.155"
    yield Row(f"{item}: deviation", 3.28, 1.155, ours, tolerance, note)
    widths = [_width(8, 1000, [0] * 9, random, MAX_WIDTH) for _ in range(trials)]
    item = "Sequential, M = N + 1 clean: width"
    yield Row(item, 1.5, 1.5, statistics.fmean(widths), sampling.of_mean(widths))


def _figures(trials: int, random: Random) -> Iterator[Row]:
    rates = [0.0] * 7 + [0.04, 0.05]
    yield Row("Fig. 7, N = 8: c", 1, 1.00, pareto_coefficient(rates, 8), 0.005)
    yield from _quantiles("Fig. 7", 8, rates, {"6.7": 0.5, "21": 0.9}, trials, random)
    for damaged, c, median in (6, 0.81, "17"), (7, 1.14, "5.0"), (8, 1.47, "2.7"), (9, 1.79, "2.0"):
        item, rates = f"Fig. 8, d = {damaged}", [0.0] * 2 + [0.2] * damaged
        yield Row(f"{item}: c", None, c, pareto_coefficient(rates, 3), 0.005)
        yield from _quantiles(item, 3, rates, {median: 0.5}, trials, random)


def _quantiles(
    item: str, bits: int, rates: list[float], shares: dict[str, float], trials: int, random: Random
) -> Iterator[Row]:
    most = math.ceil(max(float(width) + sampling.rounding(width) for width in shares))
    widths = [_width(bits, 1000, rates, random, most) for _ in range(trials)]
    for width, share in shares.items():
        ours, tolerance = sampling.share_below(widths, width, share, FIGURE_TRIALS)
        yield Row(f"{item}: share of widths up to {width}", None, share, ours, tolerance)


def _packets_needed(trials: int, random: Random) -> Iterator[Row]:
    """So many packets decode 99% of messages within 100 nodes a step, and one fewer does not."""

    def failing(count: int, rate: float, enough: float) -> float:
        failures = tried = 0
        while tried < trials and failures < enough:
            failures, tried = (
                failures + (_width(8, 9600, [rate] * count, random, 100) > 100),
                tried + 1,
            )
        return failures / tried

    for rate, count in (1e-4, 9), (1e-3, 9), (1e-2, 11), (5e-2, 17):
        at_cutoff = math.ceil(8 / renyi_rate(rate))
        yield Row(f"Packets at the cutoff rate, eps = {rate:g}", None, count, at_cutoff, 0)
        if not trials:  # it takes over a thousand to tell 1% from none
            continue
        item = f"Share over 100 nodes a step, eps = {rate:g}"
        ours, tolerance = failing(count, rate, math.inf), sampling.of_share(0.01, trials, True)
        yield Row(f"{item}, {count} packets", None, 0.01, ours, tolerance, bound="at most")
        if count > 9:  # eight packets leave no redundancy
            ours = failing(count - 1, rate, trials / 100)
            tolerance = sampling.of_share(0.01, trials, False)
            yield Row(f"{item}, {count - 1} packets", None, 0.01, ours, tolerance, bound="at least")


def _unknown_noise_limits() -> Iterator[Row]:
    """Section V: every packet has its own error rate, uniform from 0 to 1/2."""
    rates = (np.arange(10_000) + 0.5) / 20_000
    capacities = np.array([renyi_rate(rate, 0) for rate in rates.tolist()])
    yield Row("Unknown noise: limit", 0.27865, 0.27865, float(capacities.mean()), 1e-5)
    fountain = 2 * rates * capacities
    yield Row("Unknown noise: best fountain + FEC", 0.11712, 0.11712, float(fountain.max()), 1e-5)
    yield Row("Unknown noise: its eps", 0.15455, 0.15455, float(rates[fountain.argmax()]), 1e-4)


def _unknown_noise_decoded(trials: int, random: Random) -> Iterator[Row]:
    """The real decoder, told nothing, against a fountain over a per-packet code that is ideal.

    It should do as well as a receiver that knows the rates and stops at the cutoff rate. Neither
    side counts headers.
    """
    for low, high, needed in (0, 0.5, 4), (0, 0.1, 8), (0.01, 0.01, 8):
        link = f"eps = {high}" if low == high else f"eps from {low} to {high}"
        draws = random.uniform(low, high, (trials, 64)).tolist()
        used = [_packets_used(needed, rates, random) for rates in draws]
        sums = (np.cumsum([renyi_rate(rate) for rate in rates]) for rates in draws)
        at_cutoff = [int(np.searchsorted(each, needed)) + 1 for each in sums]
        ours, model = needed / statistics.fmean(used), needed / statistics.fmean(at_cutoff)
        extra = [a - b for a, b in zip(used, at_cutoff, strict=True)]
        tolerance = model - needed / (statistics.fmean(at_cutoff) + sampling.of_mean(extra))
        rival = max(
            renyi_rate(rate, 0) * (1 if rate == high else (rate - low) / (high - low))
            for rate in np.linspace(low, high, 1001).tolist()
        )
        clear = abs(needed / ours - needed / rival) > sampling.of_mean(used)
        verdict = ("JRC wins" if ours > rival else "JRC loses") if clear else "too close to tell"
        note = f"{verdict}: ideal fountain + FEC has {rival:.3f}"
        yield Row(f"Rate of JRC, {link}", None, model, ours, tolerance, note, "at least")


def _packets_used(needed: int, rates: list[float], random: Random) -> int:
    """How many packets, taken as they come, give the data; 65 if all 64 do not."""
    code, data = JrcCode(needed=needed), random.bytes(1000)
    packets = list(receive(code.encode(data, 64), dict(enumerate(rates)), random).items())
    for count in range(needed, 65):
        try:
            code.decode(dict(packets[:count]), len(data), max_width=16)
        except DecodeError:
            continue
        return count
    return 65

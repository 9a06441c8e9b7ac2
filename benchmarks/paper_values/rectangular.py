"""Bui-Xuan, Meyer and Roux: many cycles on a single block, against plain retransmission."""

import random
from collections.abc import Iterator, Sequence
from statistics import fmean

from benchmarks.paper_values import sampling
from benchmarks.paper_values.row import Row
from netfec._native.block import Block, Symbols
from netfec.schemes.rectangular import Rectangular
from netfec.schemes.rectangular_request import Request

# (sources, loss): rounds, symbols sent for each source, and indices requested.
EXPECTED = {
    (16, 0.3): ("1.46", "1.723", "0.77"),
    (256, 0.05): ("1.13", "1.131", "0.154"),
    (256, 0.1): ("1.87", "1.160", "3.29"),
    (256, 0.3): ("3.11", "1.455", "60.0"),
    (1024, 0.1): ("2.07", "1.124", "46.1"),
}
MEASURES = ("rounds", "sent / K", "indices requested")
# sources: the saving in rounds over all loss rates, as printed and as expected.
SAVINGS = {16: (0.60, "0.55"), 256: (0.50, "0.45")}
# The paper goes up to 1, but our receiver bounds the parity it holds, which costs rounds past here.
MAX_LOSS = 0.9


def transfer(count: int, loss: float, rng: random.Random) -> tuple[int, float, int]:
    scheme = Rectangular(block_symbols=count, square=True)
    data, block = rng.randbytes(count), Block.expecting(count, 1)
    sender, receiver = scheme.sender(Block.of(data, 1), 0), scheme.receiver(block, 0)
    rounds = sent = requested = 0
    while not block.complete:
        cycle = sender.emit(sender.scheduled)
        receiver.absorb(Symbols([symbol for symbol in cycle if rng.random() >= loss], count))
        sender.hear(0, receiver.report(), True)
        request = Request.unpack(receiver.report())
        rounds += 1
        sent += len(cycle)
        requested += len(request.sources) + count - request.horizon
    assert block.read(0, count) == data
    return rounds, sent / count, requested


def retransmission_rounds(count: int, loss: float) -> float:
    """The mean of the largest of `count` geometric variables."""
    return sum(1 - (1 - loss**rounds) ** count for rounds in range(int(50 / (1 - loss))))


def mean_row(
    item: str, paper: float | None, expected: str, ours: Sequence[float], full: int
) -> Row:
    tolerance = sampling.of_mean(ours, full) + sampling.rounding(expected)
    note = "the paper's figure does not reproduce" if paper else ""
    return Row(item, paper, float(expected), fmean(ours), tolerance, note)


def rows(quick: bool) -> Iterator[Row]:
    rng, fewer = random.Random(1), 50 if quick else 1
    for (count, loss), expected in EXPECTED.items():
        full = 4_000_000 // (count + 64)
        results = zip(*(transfer(count, loss, rng) for _ in range(full // fewer)), strict=True)
        for measure, value, ours in zip(MEASURES, expected, results, strict=True):
            yield mean_row(f"K = {count}, loss {loss}: {measure}", None, value, ours, full)

    for count, (paper, expected_saving) in SAVINGS.items():
        full = 800_000 // (count + 64)
        trials = full // fewer
        losses = [MAX_LOSS * (step + 0.5) / trials for step in range(trials)]
        savings = [
            1 - transfer(count, loss, rng)[0] / retransmission_rounds(count, loss)
            for loss in losses
        ]
        item = f"K = {count}: share of rounds saved, mean over loss 0 to {MAX_LOSS}"
        yield mean_row(item, paper, expected_saving, savings, full)

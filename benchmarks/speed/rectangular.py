"""The `rectangular` codec on a block of symbols of 1200 bytes, with a tenth of all symbols lost."""

import random
from collections.abc import Iterator

from benchmarks.speed.timing import megabytes_per_second
from netfec._native.block import Block, Symbols
from netfec.schemes.rectangular import Rectangular

SCHEME, SIZE, LOSS = Rectangular(), 1200, 0.1
COUNT = SCHEME.block_symbols
DATA = random.Random(1).randbytes(COUNT * SIZE)


def measure() -> Iterator[tuple[str, float]]:
    source, rng = Block.of(DATA, SIZE), random.Random(2)

    def encode() -> Symbols:
        sender = SCHEME.sender(source, 0)
        return sender.emit(sender.scheduled)

    block, cycles = Block.expecting(COUNT, SIZE), []
    sender, receiver = SCHEME.sender(source, 0), SCHEME.receiver(block, 0)
    while not block.complete:
        arrived = [symbol for symbol in sender.emit(sender.scheduled) if rng.random() >= LOSS]
        cycles.append(Symbols(arrived, COUNT))
        receiver.absorb(cycles[-1])
        sender.hear(0, receiver.report(), True)

    def decode() -> bytes:
        target = Block.expecting(COUNT, SIZE)
        receiver = SCHEME.receiver(target, 0)
        for cycle in cycles:
            receiver.absorb(cycle)
            receiver.report()
        return target.read(0, COUNT)

    assert decode() == DATA
    yield "rectangular encode", megabytes_per_second(encode, len(DATA))
    yield "rectangular decode", megabytes_per_second(decode, len(DATA))

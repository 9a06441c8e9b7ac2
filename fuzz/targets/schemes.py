"""One block crosses under any scheme, while the input loses, changes and forges what is exchanged.

Nothing but the documented errors is raised, and whatever the reports say, honest symbols never
decode to wrong bytes. What is decoded is then read as records.
"""

import contextlib

from fuzz.tape import Tape
from netfec._native.block import FIRST_CODED_ID, Block, Symbols
from netfec._native.records import MessageQueue, unpack
from netfec.schemes.base import MAX_REPORT_SIZE, BadReportError
from netfec.schemes.table import SCHEMES

_KINDS = list(SCHEMES.values())
_SIZES = (4, 5, 9, 33, 65, 131)  # each vector kernel leaves shorter rows to a narrower one


def run(data: bytes) -> None:
    tape = Tape(data)
    if tape.one_in(16):
        _read_records(Block.of(tape.chunk(), 1 + tape.below(12)))
        return
    crossing = _Crossing(tape)
    moves = [crossing.emit] * 4 + [crossing.report] * 2 + [crossing.grow, crossing.forge_report]
    moves += [crossing.replay, crossing.release]
    tape.play(moves + [crossing.forge_symbol] * 3 * tape.below(2), 100)
    crossing.check()


def _read_records(block: Block) -> None:
    for first, count in block.known_runs(0, block.count):
        with contextlib.suppress(ValueError):
            head, messages, tail, _ = unpack(block, first, count)
            pieces = [head or b"", *messages, tail or b""]
            assert sum(map(len, pieces)) < count * block.symbol_size


class _Crossing:
    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self._scheme = scheme = tape.scheme(
            _KINDS, tape.pick((12, 12, 70, 600) if tape.is_long else (8, 8, 20))
        )
        capacity, size, seed = min(scheme.block_symbols, 600), tape.pick(_SIZES), tape.number()
        self._source, self._queue = Block(capacity, size), MessageQueue()
        self._is_open = scheme.open_blocks and tape.one_in(2)
        self.grow()
        if self._is_open:
            self._block = Block(capacity, size)
        else:
            self._source.extend(self._source.count, sealed=True)
            self._block = Block.expecting(self._source.count, size)
        self._seats = list(range(1 + tape.below(3) if scheme.multicast else 1))
        self._sender = scheme.sender(self._source, seed, len(self._seats))
        self._receiver = scheme.receiver(self._block, seed)
        self._emitted: list[tuple[int, bytes, int]] = []
        self._reports = [b""]
        self._forged = False

    def grow(self) -> None:
        source = self._source
        if not source.sealed:
            count = 1 + self._tape.below(
                min(source.capacity, 8) if self._is_open else source.capacity
            )
            self._queue.push(self._tape.filler(count * source.symbol_size))
            self._queue.fill(source, count)

    def emit(self) -> None:
        limit = 1 + self._tape.below(self._tape.pick((4, self._source.count + 4)))
        symbols = self._sender.emit(limit)
        assert 1 <= len(symbols) <= limit
        pairs = [(identifier, data.rstrip(b"\0")) for identifier, data in symbols]
        room = self._source.symbol_size + self._scheme.tag_size
        assert all(len(data) <= room for _, data in pairs)
        self._emitted += [(*pair, symbols.cover) for pair in pairs]
        kept = self._tape.below(1 << 16) | self._tape.below(1 << 16)
        self._absorb([pair for n, pair in enumerate(pairs) if kept >> n % 16 & 1], symbols.cover)

    def replay(self) -> None:
        if self._emitted:
            identifier, data, cover = self._tape.pick(self._emitted)
            self._absorb([(identifier, data)], cover)

    def forge_symbol(self) -> None:
        tape, self._forged = self._tape, True
        identifier, data, cover = tape.pick(self._emitted or [(0, b"", self._source.count)])
        if tape.one_in(2):
            identifier = (tape.number() + FIRST_CODED_ID * tape.below(2)) & 0xFFFF_FFFF
        data = tape.chunk() if tape.one_in(4) else tape.mutate(data)
        self._absorb([(identifier, data)], tape.number() & 0x1FFF if tape.one_in(4) else cover)

    def report(self) -> None:
        if not self._block.complete:
            assert self._receiver.missing > 0 or self._block.known_count == self._block.count
            self._reports.append(self._receiver.report())
            assert len(self._reports[-1]) <= MAX_REPORT_SIZE
            self._hear(self._reports[-1])

    def forge_report(self) -> None:
        tape = self._tape
        self._hear(tape.chunk() if tape.one_in(4) else tape.mutate(tape.pick(self._reports)))

    def release(self) -> None:
        if len(self._seats) > 1:
            self._sender.release(self._seats.pop())

    def check(self) -> None:
        _read_records(self._block)
        if not self._forged:
            for run in self._block.known_runs(0, self._block.count):
                assert self._block.read(*run) == self._source.read(*run)

    def _absorb(self, pairs: list[tuple[int, bytes]], cover: int) -> None:
        """As the protocol does, which checks the cover and drops the receiver of a whole block."""
        sealed = self._source.sealed and cover == self._source.count
        if pairs and not self._block.complete and self._block.extend(cover, sealed):
            self._receiver.absorb(Symbols(pairs, cover))

    def _hear(self, report: bytes) -> None:
        with contextlib.suppress(BadReportError):
            self._sender.hear(self._tape.pick(self._seats), report, self._tape.one_in(2))
        assert self._sender.scheduled >= 0

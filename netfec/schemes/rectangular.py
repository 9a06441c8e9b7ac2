"""Rectangular codes with minimum feedback.

Sources go out as a rectangle with a parity for each row, each column and the whole. The receiver
peels what it can and asks for the fewest sources that unlock the rest. Those become the next,
smaller rectangle, or, while the block has sources that were never sent, are filled up with them.

After Bui-Xuan, Meyer and Roux, "Lightweight FEC: Rectangular Codes with Minimum Feedback
Information", with the modified all-or-none cost, under which a request holds only sources.

The paper's return channel is instant and perfect, and ours is not. So a request describes the next
rectangle in full, whatever came before, and each parity is tagged with a digest of the request
that it answers: the receiver places it by that, whichever request got through. Also, a square's
empty last row gets no parity unless `square` is set, since that parity is known to be zero. And
the receiver holds a bounded number of parities, which the paper's outgrows above about 90% loss.
"""

import hashlib
from dataclasses import dataclass
from typing import ClassVar

from netfec._native.block import Block, Symbols
from netfec._native.rectangular import Encoder, Grid, Peeler
from netfec.codes.base import MAX_BLOCK_SYMBOLS
from netfec.codes.rectangular import RectangularCode, lay_out
from netfec.errors import require_range
from netfec.schemes.base import BadReportError, BlockReceiver, BlockSender, Scheme
from netfec.schemes.rectangular_request import Request

# Two requests of a block share a tag with a chance of 2**-64.
TAG_SIZE = 8
# A sender answers a request made when nothing was in flight, so only stragglers cause newer ones.
# Forgetting a request costs its parities and nothing else.
REMEMBERED_REQUESTS = 16
_GRID_OBJECTS = 256  # about what Python spends on remembering one


@dataclass(frozen=True, kw_only=True)
class Rectangular(Scheme):
    """Parity rectangles, repaired on request. XOR only, and a few bytes of feedback a block.

    A rectangle holds at most `rectangle_symbols` sources, by default a whole block: the paper's
    cycles on a single block. A block of several rectangles gives its cycles on a data stream.
    `square=True` sends exactly the paper's symbols.
    """

    name: ClassVar[str] = "rectangular"
    wire_parameters: ClassVar[dict[str, str]] = {"rectangle_symbols": "H", "square": "?"}
    rateless: ClassVar[bool] = False

    # 28 by 28: parity adds 7%, and mends most of a 5% loss without a request.
    block_symbols: int = 784
    rectangle_symbols: int = MAX_BLOCK_SYMBOLS
    square: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("rectangle_symbols", self.rectangle_symbols, 1, MAX_BLOCK_SYMBOLS)
        require_range("square", self.square, False, True)

    @property
    def tag_size(self) -> int:
        return TAG_SIZE

    def sender(self, block: Block, seed: int, receivers: int = 1) -> BlockSender:
        require_range("receivers", receivers, 1, 1)
        return _Sender(block, _Layout(self, block.count))

    def receiver(self, block: Block, seed: int) -> BlockReceiver:
        return _Receiver(block, _Layout(self, block.count))


class _Layout:
    """The rule, shared by both ends, that turns a request into a rectangle."""

    def __init__(self, scheme: Rectangular, count: int) -> None:
        self._code = RectangularCode(square=scheme.square)
        self._room = scheme.rectangle_symbols
        self._count = count

    def sources(self, request: Request) -> list[int]:
        fresh = range(request.horizon, self._count)[: self._room]
        return [*request.sources, *fresh][: self._room]

    def grid(self, sources: list[int]) -> Grid:
        return lay_out(self._code, sources)


def _tag(report: bytes) -> bytes:
    return hashlib.blake2b(report, digest_size=TAG_SIZE).digest()


class _Sender(BlockSender):
    def __init__(self, block: Block, layout: _Layout) -> None:
        self._block = block
        self._layout = layout
        self._horizon = 0  # no source from here on has been sent
        self._begin_cycle(layout.sources(Request([], 0)), b"")

    def _begin_cycle(self, sources: list[int], report: bytes) -> None:
        grid = self._layout.grid(sources)
        self._encoder = Encoder(self._block, grid, _tag(report))
        self._sources = sources
        self._cells = grid.cells
        self._emitted = 0

    @property
    def scheduled(self) -> int:
        return max(0, self._cells - self._emitted)

    def emit(self, limit: int) -> Symbols:
        first = self._emitted % self._cells  # past the end of a cycle, probes repeat it
        count = min(limit, self._cells - first)
        self._emitted += count
        last_source = self._sources[min(first + count, len(self._sources)) - 1]
        self._horizon = max(self._horizon, last_source + 1)
        return self._encoder.symbols(first, count)

    def hear(self, receiver: int, report: bytes, settled: bool) -> None:
        request = Request.unpack(report)
        if request.horizon > self._horizon:
            raise BadReportError("the request names sources that were never sent")
        if settled and not self.scheduled and (sources := self._layout.sources(request)):
            self._begin_cycle(sources, report)


class _Receiver(BlockReceiver):
    def __init__(self, block: Block, layout: _Layout) -> None:
        self._layout = layout
        self._grids: dict[bytes, Grid] = {}  # by tag, oldest first
        self._peeler = Peeler(block, self._grids, TAG_SIZE)
        super().__init__(self._peeler)
        self._remember(b"")
        self._report: bytes | None = None if block.known_count else b""
        self._grids_size = (1 + REMEMBERED_REQUESTS) * (2 * block.count + _GRID_OBJECTS)

    @property
    def memory(self) -> int:
        return self._peeler.claimed + self._grids_size

    def absorb(self, symbols: Symbols) -> None:
        self._peeler.absorb(symbols)
        self._report = None

    def report(self) -> bytes:
        if self._report is None:
            self._report = Request(self._peeler.repair_set(), self._peeler.horizon).pack()
            self._remember(self._report)
        return self._report

    def _remember(self, report: bytes) -> None:
        tag = _tag(report)
        self._grids.pop(tag, None)
        # Read back as the sender will read it, since packing may have cut it short.
        if sources := self._layout.sources(Request.unpack(report)):
            self._grids[tag] = self._layout.grid(sources)
        if len(self._grids) > 1 + REMEMBERED_REQUESTS:
            # The first rectangle stays: many reports may be made while it is on its way.
            del self._grids[list(self._grids)[1]]

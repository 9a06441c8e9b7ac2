"""Cuts a one-way broadcast's messages into blocks.

Any block needs some repair symbols however short it is: a few for independent loss, and hundreds
to outlast bursts. Each is as long as the block's longest source. Bulk data fills whole blocks and
hardly notices. For less, two things keep that cost down.

- Sources are only partly filled, since zeros at the end of a symbol do not travel.
- A feed's messages share a block. Its size is declared ahead, each source leaves as soon as it has
  a message, and the repair follows the last. If the messages stop, empty sources complete it.

Given a latency, messages instead gather for as long as their block can still leave within it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from netfec._native.block import FIRST_CODED_ID, Block, Symbols
from netfec.protocol.transfer.outbox import Outbox
from netfec.schemes.base import Scheme

# What is not a full group leaves after a lull in the messages, or when the first has waited long.
_LULL = 0.005
_LONGEST_WAIT = 0.1
_SLACK = 1 / 16  # of a latency, for timers
_NARROWEST = 100  # bytes of a source: narrower ones would be mostly headers
_LEAST_FILL = 0.85  # of a source: the queue leaves the end of one empty rather than split a message
_EMPTY = b"\1"  # a source with no records
# A shared block has twice as many sources as repair symbols, and half as many once these are many.
_FEW = 10
_MOST_IN_VAIN = 2  # shared blocks in a row that no second message joins: then messages go alone
_HORIZON = 0.25  # a faster feed's block takes the messages of so many seconds
_SOURCE_WAIT = 0.1  # a block stays open this long for each source, and a quarter of that in a lull
_LEAST_LULL, _LONGEST_OPEN = 0.15, 15.0


@dataclass(slots=True)
class _Shared:
    count: int
    width: int
    lull: float
    closes_at: float
    first_message: int
    rows: list[bytes]
    cut_at: float = -math.inf


class Deadline(NamedTuple):
    latency: float
    byte_time: float  # seconds that each byte of a symbol and its headers takes to leave


class Cutter:
    def __init__(
        self,
        outbox: Outbox,
        scheme: Scheme,
        depth: int,
        headers: int,
        repair: Callable[[int], int],
        deadline: Deadline | None = None,
    ) -> None:
        """`headers` surround a symbol on the wire. `repair` gives the next block's, by its size."""
        self._outbox = outbox
        self._depth, self._headers, self._repair = depth, headers, repair
        ((first, _),) = scheme.sender(Block.of(_EMPTY, outbox.symbol_size), 0).emit(1)
        self._may_share = first < FIRST_CODED_ID and deadline is None
        self._deadline = deadline
        self._gathered: list[Block] = []
        self._shared: _Shared | None = None
        self._in_vain = 0
        self._pushed = self._hurried = 0  # messages; those that are hurried wait for no others
        self._pushed_at = self._first_pushed_at = -math.inf
        self._lull = _LEAST_LULL
        self._began = -math.inf, 0  # the last block: when, and after how many bytes

    @property
    def pending(self) -> bool:
        return bool(self._outbox.queue.size or self._gathered or self._shared)

    @property
    def sharing(self) -> bool:
        return self._shared is not None

    @property
    def due_at(self) -> float:
        """When there is a group to take, or while sharing, sources."""
        waiting, shared = self._outbox.queue.size, self._shared
        if not self.pending:
            return math.inf
        if self._hurry or len(self._gathered) == self._depth:
            return -math.inf
        if self._deadline is not None:
            latency, byte_time = self._deadline
            return self._first_pushed_at + (1 - _SLACK) * latency - byte_time * self._group_bytes
        if shared is None:
            return min(self._pushed_at + _LULL, self._first_pushed_at + _LONGEST_WAIT)
        if waiting:
            return -math.inf if waiting >= shared.width else shared.cut_at + 2 * _LULL
        return min(shared.closes_at, self._pushed_at + shared.lull)

    def hurry(self) -> None:
        self._hurried = self._outbox.queue.pushed

    def gather(self, now: float) -> None:
        """Cut full blocks as messages come, so that the application can go on sending."""
        outbox = self._outbox
        if outbox.queue.pushed > self._pushed:
            if outbox.queue.taken == self._pushed and not self._gathered:
                self._first_pushed_at = now
                if now < self._pushed_at + self._lull:
                    self._in_vain = 0
            self._pushed, self._pushed_at = outbox.queue.pushed, now
        outbox.drop_stale(now)
        full = outbox.capacity * outbox.symbol_size
        while outbox.queue.size >= full and len(self._gathered) < self._depth and not self._shared:
            self._gathered.append(self._cut(outbox.symbol_size, outbox.capacity, now))

    def take_group(self, now: float) -> list[Block]:
        """The blocks that are to take turns on the wire, or none if it has begun to share one."""
        outbox, queue = self._outbox, self._outbox.queue
        (then, taken), self._began = self._began, (now, queue.taken_bytes)
        width = outbox.symbol_size
        if not self._gathered and (repair := self._repair(1)):
            shares = self._may_share and self._in_vain < _MOST_IN_VAIN and not self._hurry
            lately = (queue.taken_bytes - taken) * _HORIZON / max(now - then, _HORIZON)
            size = max(queue.size, lately * shares)
            width = self._width(size)
            least = min(max(min(2 * repair, _FEW), repair // 2), outbox.capacity)
            least = max(least, self._repair(least) // 2)
            count = min(max(least, math.ceil(size / width)), outbox.capacity)
            stays = min(max(least * _SOURCE_WAIT, 2 * _HORIZON), _LONGEST_OPEN)
            self._lull = max(_LEAST_LULL, stays / 4)
            if shares and count * width > queue.size:
                self._shared = _Shared(count, width, self._lull, now + stays, queue.pushed, [])
                return []
        while queue.size and len(self._gathered) < self._depth:
            self._gathered.append(self._cut(width, outbox.capacity, now))
        blocks, self._gathered = self._gathered, []
        return blocks

    def take_sources(self, now: float) -> tuple[Symbols, Block | None]:
        """The shared block's next sources, and with its last ones the block."""
        shared, queue, size = self._shared, self._outbox.queue, self._outbox.symbol_size
        assert shared is not None
        first, shared.cut_at = len(shared.rows), now
        if queue.size:
            shared.rows += self._rows(shared.width, shared.count - first, now)
        else:
            shared.rows += [_EMPTY] * (shared.count - first)
            self._in_vain += queue.pushed == shared.first_message
        sources = Symbols(enumerate(shared.rows[first:], first), shared.count)
        if len(shared.rows) < shared.count:
            return sources, None
        self._shared = None
        return sources, _widened(shared.rows, size)

    @property
    def _hurry(self) -> bool:
        return self._hurried == self._outbox.queue.pushed

    @property
    def _group_bytes(self) -> int:
        """On the wire, if it were taken now."""
        outbox, size = self._outbox, self._outbox.queue.size
        width = outbox.symbol_size if self._gathered else self._width(size)
        counts = [block.count for block in self._gathered]
        counts += [min(math.ceil(size / width), outbox.capacity)] * bool(size)
        return sum(count + self._repair(count) for count in counts) * (width + self._headers)

    def _width(self, size: float) -> int:
        """The one that minimises (size / width + repair) * (width + headers)."""
        outbox, repair = self._outbox, self._repair(1)
        cheapest = max(math.sqrt(size * self._headers / repair), _NARROWEST) if repair else math.inf
        return int(min(outbox.symbol_size, max(cheapest, size / outbox.capacity / _LEAST_FILL)))

    def _cut(self, width: int, most: int, now: float) -> Block:
        size = self._outbox.symbol_size
        if width == size:
            return self._fill(width, most, now)
        return _widened(self._rows(width, most, now), size)

    def _rows(self, width: int, most: int, now: float) -> list[bytes]:
        block = self._fill(width, most, now)
        return [row for _, row in block.sources(0, block.count)]

    def _fill(self, width: int, most: int, now: float) -> Block:
        outbox = self._outbox
        block = Block(min(int(outbox.queue.size / width / _LEAST_FILL) + 1, most), width)
        while outbox.queue.size and not block.sealed:
            outbox.fill(block, block.capacity)
            outbox.drop_stale(now)
        block.extend(block.count, sealed=True)
        return block


def _widened(rows: list[bytes], size: int) -> Block:
    return Block.of(b"".join(row.ljust(size, b"\0") for row in rows), size)

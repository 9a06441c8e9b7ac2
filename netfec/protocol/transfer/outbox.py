"""Messages that the application has sent, until they are cut into blocks."""

import math
from collections import deque
from collections.abc import Callable

from netfec._native.block import Block
from netfec._native.records import MessageQueue
from netfec.protocol.wire.limits import MAX_BLOCK_BYTES
from netfec.schemes.base import Scheme

# Several batches, so that a fast sender is never idle while its application wakes.
_ENOUGH = 1 << 20
LONG_BLOCK_BYTES = 640 << 10  # a longer one would not stay in the cache
_LEAST_FILL = 0.85  # of a symbol: the queue leaves the end of one empty rather than split a message


def block_capacity(scheme: Scheme, symbol_size: int) -> int:
    return min(scheme.block_symbols, MAX_BLOCK_BYTES // symbol_size)


def longest_block(scheme: Scheme, symbol_size: int) -> int:
    """Of a sealed block, where each has its own symbol size."""
    longest = min(scheme.longest_block, LONG_BLOCK_BYTES // symbol_size)
    return max(block_capacity(scheme, symbol_size), longest)


class Outbox:
    def __init__(self, scheme: Scheme, symbol_size: int) -> None:
        self.queue = MessageQueue()
        self.expired = 0
        self.wanted = 0  # bytes that should wait, if that is more than usual
        self.long_blocks = False  # whether to cut them: they cost less, but their repair more
        self.least = 1  # bytes that must wait before any are cut: more, while sources are to fill
        self.top_up: Callable[[int], object] | None = None  # asks for so many bytes to wait
        self._scheme = scheme
        self._expiries: deque[tuple[int, float]] = deque()  # (message number, time)
        self.resize(symbol_size)

    def resize(self, symbol_size: int) -> None:
        """For the blocks that are yet to begin."""
        self.symbol_size = symbol_size
        self.capacity = block_capacity(self._scheme, symbol_size)
        self._longest = longest_block(self._scheme, symbol_size)
        self._enough = max(_ENOUGH, 2 * self.capacity * symbol_size)

    @property
    def longest(self) -> int:
        """The sources that the next block may have."""
        return self._longest if self.long_blocks else self.capacity

    @property
    def full(self) -> bool:
        return self.queue.size >= self._enough and self.queue.size >= self.wanted

    @property
    def fills_a_source(self) -> bool:
        """Or has anything at all, if sources need not be full."""
        return self.queue.size >= min(self.least, self.symbol_size)

    def push(self, message: bytes, expiry: float | None) -> None:
        if expiry is not None:
            self._expiries.append((self.queue.pushed, expiry))
        self.queue.push(message)

    def new_block(self, may_grow: bool, most: int = MAX_BLOCK_BYTES) -> Block:
        if (
            self.long_blocks
            and self.queue.size >= self.longest * self.symbol_size
            and not self._expiries
        ):
            return Block(self.longest, self.symbol_size)
        if may_grow:
            return Block(self.capacity, self.symbol_size)
        needed = int(self.queue.size / self.symbol_size / _LEAST_FILL) + 1
        return Block(min(needed, most, self.capacity), self.symbol_size)

    def fills(self, block: Block) -> bool:
        """Whether what waits would fill the block, and is in no danger of going stale in it."""
        room = (block.capacity - block.count) * block.symbol_size
        return self.queue.size >= room and not self._expiries

    @property
    def next_expiry(self) -> float:
        """When the first message goes stale."""
        if self._expiries and self._expiries[0][0] == self.queue.taken:
            return self._expiries[0][1]
        return math.inf

    def drop_stale(self, now: float) -> None:
        while self._expiries and self.next_expiry <= now:
            self._expiries.popleft()
            self.queue.discard()
            self.expired += 1

    def fill(self, block: Block, limit: int) -> float:
        """Add up to `limit` sources to a block, and return when they will all be stale."""
        queue, expiries = self.queue, self._expiries
        if self.least > 1:
            limit = min(limit, queue.size // self.symbol_size)
        if not expiries:
            queue.fill(block, limit)
            return math.inf
        first = queue.taken
        queue.fill(block, 1)  # one at a time, so that each source has its own expiry
        times = []
        while expiries and expiries[0][0] < queue.taken:
            times.append(expiries.popleft()[1])
        if queue.midway:
            times.append(self.next_expiry)
        return max(times) if len(times) == queue.taken - first + queue.midway else math.inf

"""The blocks that are arriving or not yet read, and the two marks that move through them.

`base` is the first source that we lack and still want. The cursor follows it as fast as the
application reads, and only the cursor frees blocks: that is the flow control.

A sender counts only its blocks' bytes against the window, so decoders get what those leave of
MEMORY_BYTES. Beyond that the newest blocks lose theirs, which to the sender is loss. The oldest
keeps its own, so the base always moves on.
"""

from bisect import bisect_left
from collections.abc import Iterator

from netfec._native.framing import Run
from netfec.protocol.transfer.fragments import Reassembled
from netfec.protocol.transfer.inbox import Inbox
from netfec.protocol.transfer.incoming import Incoming, first_block
from netfec.protocol.transfer.outbox import block_capacity, longest_block
from netfec.protocol.wire import limits
from netfec.protocol.wire.feedback import UNSEEN, BlockState
from netfec.protocol.wire.fields import INDEX_BITS, INDEX_MASK, MalformedError, expand, position
from netfec.protocol.wire.limits import MIN_SYMBOL_SIZE, WINDOW_BLOCKS, WINDOW_BYTES
from netfec.protocol.wire.sizing import parse_sized_block
from netfec.schemes.base import Scheme

MEMORY_BYTES = WINDOW_BYTES + (8 << 20)  # blocks and decoders together
# What a decoder adds up for one batch of symbols: tens of milliseconds. Only long or dense blocks
# need more, and they wait for further symbols.
WORK_BYTES = 256 << 20


class ReceiveWindow:
    def __init__(self, scheme: Scheme, symbol_size: int, inbox: Inbox, ordered: bool) -> None:
        self.base = self._cursor = position(limits.FIRST_NUMBER)
        self.memory = 0
        self._scheme = scheme
        self.symbol_size = symbol_size  # of the latest block
        self._largest_symbol = 0  # if each block has a size of its own
        self._inbox = inbox
        self._ordered = ordered
        self._blocks: dict[int, Incoming] = {}
        self._fresh: dict[int, Incoming] = {}  # with sources that an unordered stream has not read
        self._decoding: set[int] = set()  # the blocks that have a decoder
        self._top = limits.FIRST_NUMBER  # after the last block seen
        self._charged = 0

    @property
    def unread(self) -> int:
        return (self.base >> INDEX_BITS) - (self._cursor >> INDEX_BITS)

    @property
    def behind(self) -> bool:
        """Whether sources wait for room in the inbox."""
        return self._cursor < self.base or bool(self._fresh)

    def expect_sized_blocks(self, largest_symbol: int) -> None:
        self._largest_symbol = largest_symbol

    def alongside(self, scheme: Scheme | None, inbox: Inbox) -> "ReceiveWindow":
        """A window for another of the peer's tracks, which delivers in any order."""
        window = ReceiveWindow(scheme or self._scheme, self.symbol_size, inbox, ordered=False)
        window.expect_sized_blocks(self._largest_symbol)
        return window

    def states(self) -> Iterator[BlockState | None]:
        for number in range(self.base >> INDEX_BITS, self._top):
            incoming = self._blocks.get(number)
            yield UNSEEN if incoming is None else incoming.state

    def absorb(self, run: Run | Reassembled) -> None:
        if self._largest_symbol:
            number, size = parse_sized_block(run.block, self.base >> INDEX_BITS)
            if not MIN_SYMBOL_SIZE <= size <= self._largest_symbol:
                raise MalformedError("no block has symbols of that size")
        else:
            number, size = expand(run.block, self.base >> INDEX_BITS), self.symbol_size
        if number < self.base >> INDEX_BITS:
            return
        incoming = self._blocks.get(number) or self._admit(number, run, size)
        if size != incoming.block.symbol_size:
            raise MalformedError("a symbol contradicts its block's symbol size")
        before = incoming.memory
        incoming.absorb(run, run.sealed)
        self.memory += incoming.memory - before
        if incoming.decoding:
            self._decoding.add(number)
        else:
            self._decoding.discard(number)
        if self.memory > MEMORY_BYTES:
            self._drop_decoders()
        if not self._ordered and incoming.read < incoming.block.known_count:
            self._fresh[number] = incoming

    def skip(self, horizon: int) -> None:
        """Wait for nothing before `horizon`: the sender has given up on it."""
        if (horizon >> INDEX_BITS) - (self._cursor >> INDEX_BITS) >= WINDOW_BLOCKS:
            raise MalformedError("the horizon is beyond the window")
        self.base = max(self.base, horizon)

    def deliver(self) -> None:
        """Move the base past what has arrived, and read as much as the inbox has room for."""
        while incoming := self._blocks.get(number := self.base >> INDEX_BITS):
            index = incoming.block.next_unknown(self.base & INDEX_MASK)
            whole = incoming.block.sealed and index >= incoming.block.count
            self.base = position(number + 1) if whole else position(number, index)
            if not whole:
                break
        if self._fresh and not self._inbox.full:
            for number in sorted(self._fresh):
                self._read_fresh(number)
                if self._inbox.full:
                    break
        while self._cursor < self.base and not self._inbox.full and not self._fresh:
            self._move_cursor()

    def _admit(self, number: int, run: Run | Reassembled, symbol_size: int) -> Incoming:
        measure = longest_block if run.sealed and self._largest_symbol else block_capacity
        capacity = measure(self._scheme, symbol_size)
        block = first_block(run.cover, run.sealed, self._scheme, capacity, symbol_size)
        ahead, size = number - (self._cursor >> INDEX_BITS), block.capacity * block.symbol_size
        if ahead >= WINDOW_BLOCKS or self._charged + size > WINDOW_BYTES:
            raise MalformedError("a block is beyond the window")
        incoming = self._blocks[number] = Incoming(number, self._scheme, block, WORK_BYTES)
        self._charged += size
        self.memory += incoming.memory
        if number >= self._top:
            self._top, self.symbol_size = number + 1, symbol_size
        return incoming

    def _drop_decoders(self) -> None:
        """First those of blocks that the sender gave up, then the newest, but never the oldest."""
        numbers = sorted(self._decoding)
        oldest = bisect_left(numbers, self.base >> INDEX_BITS)
        for number in numbers[:oldest] + numbers[:oldest:-1]:
            incoming = self._blocks[number]
            self.memory -= incoming.memory
            incoming.drop_decoder()
            self.memory += incoming.memory
            self._decoding.remove(number)
            if self.memory <= MEMORY_BYTES:
                return

    def _read_fresh(self, number: int) -> None:
        incoming = self._fresh.pop(number)
        block, wanted = incoming.block, max(self._cursor - position(number), 0)
        runs = block.recovered_runs(incoming.read, min(wanted, block.count))
        incoming.read = block.known_count
        for first, count in runs:
            self._inbox.read(block, number, first, count)

    def _move_cursor(self) -> None:
        number, index = self._cursor >> INDEX_BITS, self._cursor & INDEX_MASK
        incoming = self._blocks.get(number)
        if incoming is None:
            # A horizon may pass thousands of blocks that never came.
            passed = range(number, (self.base >> INDEX_BITS) + 1)
            seen = next(filter(self._blocks.__contains__, passed), passed.stop)
            self._cursor = min(self.base, position(seen))
        else:
            self._cursor = min(self.base, position(number + 1))
            if self._ordered:
                for first, count in incoming.block.known_runs(
                    index, self._cursor - position(number)
                ):
                    self._inbox.read(incoming.block, number, first, count)
            if self._cursor >> INDEX_BITS > number:
                self._charged -= self._blocks.pop(number).size
                self.memory -= incoming.memory
                self._decoding.discard(number)
        self._inbox.forget(self._cursor)

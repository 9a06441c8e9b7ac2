"""The blocks that a one-way receiver has begun and not yet read: in memory, or on the spool.

No symbol can be asked for again. So those that find a decoder paused wait for it, and `work` lets
it go on in later turns. Whatever touches the spool raises OSError if that fails.
"""

from collections import OrderedDict
from itertools import islice

from netfec._native.block import Block, Symbols
from netfec.protocol.broadcast.spool import Spool
from netfec.protocol.transfer.incoming import Incoming, first_block
from netfec.protocol.transfer.outbox import block_capacity
from netfec.protocol.transfer.receive_window import WORK_BYTES
from netfec.protocol.wire.fields import MalformedError
from netfec.protocol.wire.limits import WINDOW_BLOCKS
from netfec.protocol.wire.preamble import Preamble

BLOCK_BYTES = 24 << 20  # a group of interleaved blocks, and half as much again
MEMORY_BYTES = 144 << 20  # those with their decoders, for the dearest broadcast that 1.0.0 sends
_STEP = 256  # waiting symbols that a decoder takes in a turn

_Symbol = tuple[int, bytes]


class Resident:
    """A block in memory."""

    def __init__(self, incoming: Incoming) -> None:
        self.incoming = incoming
        self.block: Block = incoming.block
        self.waiting: list[_Symbol] = []  # for the decoder
        self.unspooled: list[_Symbol] = []  # what the spool would need to rebuild it

    @property
    def busy(self) -> bool:
        """Whether the symbols at hand may yet yield more."""
        return bool(self.waiting) or self.incoming.paused


class BlockStore:
    def __init__(self, preamble: Preamble, spool: Spool) -> None:
        self.resident: OrderedDict[int, Resident] = OrderedDict()  # the longest unused first
        self.busy: dict[int, Resident] = {}
        self.size = self.memory = 0  # of the resident blocks: bare, and with their decoders
        self._preamble = preamble
        self._capacity = block_capacity(preamble.scheme, preamble.symbol_size)
        self._spool = spool
        self._whole: set[int] = set()  # on the spool, and complete

    def is_whole(self, number: int) -> bool:
        resident = self.resident.get(number)
        return number in self._whole or (resident is not None and resident.block.complete)

    def first(self, limit: int) -> int:
        """The lowest block that it has anything of, or `limit` if that is lower."""
        return min(limit, self._spool.first(limit), *self.resident)

    def absorb(self, number: int, symbols: Symbols) -> None:
        if self.is_whole(number):
            return
        resident = self.fetch(number) or self._admit(number, symbols)
        self.resident.move_to_end(number)
        if symbols.cover != resident.block.count:
            raise MalformedError("a symbol contradicts its block's size")
        if resident.busy:
            self._keep(resident, resident.waiting, symbols)
        else:
            self._decode(number, resident, symbols)
        if self._preamble.passes > 1 and not resident.block.complete:
            self._keep(resident, resident.unspooled, symbols)
        while self.memory > MEMORY_BYTES:
            self._evict()

    def work(self) -> None:
        """Give a turn to the oldest block that is busy."""
        if self.busy:
            number = min(self.busy)
            resident = self.busy[number]
            self.resident.move_to_end(number)
            count = 0 if resident.incoming.paused else _STEP
            symbols, resident.waiting[:count] = resident.waiting[:count], []
            self._decode(number, resident, Symbols(symbols, resident.block.count))

    def fetch(self, number: int) -> Resident | None:
        """A block from memory or from the spool."""
        if number not in self.resident:
            for symbols in self._spool.get(number):
                resident = self.resident.get(number) or self._admit(number, symbols)
                if resident.busy or len(symbols) - symbols.source_count > _STEP:
                    self._keep(resident, resident.waiting, symbols)
                    self.busy[number] = resident
                else:
                    self._decode(number, resident, symbols)
        return self.resident.get(number)

    def remove(self, number: int) -> None:
        self._release(number)
        self._spool.discard(number)
        self._whole.discard(number)

    def trim(self) -> None:
        """Move blocks to the spool until those in memory are within the limits."""
        while (
            len(self.resident) > WINDOW_BLOCKS
            or self.size > BLOCK_BYTES
            or self.memory > MEMORY_BYTES
        ):
            self._evict()

    def close(self) -> None:
        for number in list(self.resident):
            self._release(number)
        self._spool.close()

    def _admit(self, number: int, first: Symbols) -> Resident:
        scheme, size = self._preamble.scheme, self._preamble.symbol_size
        block = first_block(first.cover, True, scheme, self._capacity, size)
        resident = self.resident[number] = Resident(Incoming(number, scheme, block, WORK_BYTES))
        self.size += resident.incoming.size
        self.memory += resident.incoming.memory
        return resident

    def _decode(self, number: int, resident: Resident, symbols: Symbols) -> None:
        incoming, before = resident.incoming, resident.incoming.memory
        incoming.absorb(symbols, sealed=True)
        self.memory += incoming.memory - before
        if resident.block.complete:
            resident.waiting, resident.unspooled = [], []
        elif incoming.skipped:
            resident.waiting[:0] = islice(symbols, len(symbols) - incoming.skipped, None)
        if resident.busy:
            self.busy[number] = resident
        else:
            self.busy.pop(number, None)

    def _keep(self, resident: Resident, kept: list[_Symbol], symbols: Symbols) -> None:
        """Twice as many as the block has sources are plenty."""
        longest = self._preamble.scheme.tag_size + resident.block.symbol_size
        wanted = islice(symbols, max(0, 2 * resident.block.count - len(kept)))
        kept += [(name, symbol[:longest]) for name, symbol in wanted]

    def _release(self, number: int) -> Resident:
        resident = self.resident.pop(number)
        self.busy.pop(number, None)
        self.size -= resident.incoming.size
        self.memory -= resident.incoming.memory
        return resident

    def _evict(self) -> None:
        number = next(iter(self.resident))
        resident = self._release(number)
        block, symbols = resident.block, resident.unspooled
        if block.complete or self._preamble.passes == 1:
            runs = block.known_runs(0, block.count)
            symbols = [source for run in runs for source in block.sources(*run)]
            self._spool.discard(number)
        if symbols:
            self._spool.put(number, block.count, symbols)
        if block.complete:
            self._whole.add(number)

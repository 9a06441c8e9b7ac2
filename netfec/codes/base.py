"""What the erasure codes have in common: bytes to symbols, and symbols back to bytes."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from netfec._native.block import Block, Symbols
from netfec.errors import DecodeError, UsageError, require_range

# Elimination takes time cubic in a block's symbols, which a peer must not be able to raise freely.
MAX_BLOCK_SYMBOLS = 4096
MAX_SYMBOL_SIZE = 1 << 20


class Symbol(NamedTuple):
    """One symbol. An id below 65536 is the index of a source symbol; a higher one is coded."""

    id: int
    payload: bytes


class BlockDecoder(Protocol):
    """Fills in a block from batches of symbols."""

    def absorb(self, symbols: Symbols, /) -> None:
        """Take a batch, copying what is kept. Repeated and senseless symbols are ignored."""

    @property
    def missing(self) -> int:
        """How many more symbols should complete the block: 0 only if every source is known."""

    @property
    def claimed(self) -> int:
        """The bytes that it holds beside the block, touched or not."""


class Decoder:
    """Takes symbols in any order, and tells of each source symbol as it is recovered."""

    def __init__(self, block: Block, decoder: BlockDecoder, size: int) -> None:
        self._block = block
        self._decoder = decoder
        self._size = size

    def add(self, *symbols: Symbol) -> list[int]:
        """Take symbols, and return the indices of the source symbols that they recovered."""
        before = self._block.known_count
        self._decoder.absorb(Symbols(symbols, self._block.count))
        return self._block.recovered(before)

    @property
    def done(self) -> bool:
        return self._block.complete

    def source(self, index: int) -> bytes:
        """One recovered source symbol. Raises DecodeError if it is not recovered yet."""
        if not self._block.has(index):
            raise DecodeError(f"source symbol {index} is not recovered")
        return self._block.read(index, 1)[: self._size - index * self._block.symbol_size]

    def data(self) -> bytes:
        """All the data. Raises DecodeError until `done`."""
        if not self.done:
            raise DecodeError(f"at least {self._decoder.missing} more symbols are needed")
        return self._block.read(0, self._block.count)[: self._size]


class Code(ABC):
    """An erasure code over one block. Both ends need the same parameters, sizes and seed."""

    def encode(self, data: bytes, symbol_size: int, *, seed: int = 0) -> Iterator[Symbol]:
        """The symbols of `data` in sending order, without end if the code is rateless."""
        data = memoryview(data).tobytes()
        _count_symbols(len(data), symbol_size, seed)
        batches = self._batches(Block.of(data, symbol_size), seed)
        return (Symbol(*pair) for batch in batches for pair in batch)

    def decoder(self, size: int, symbol_size: int, *, seed: int = 0) -> Decoder:
        """A decoder for data of `size` bytes."""
        block = Block.expecting(_count_symbols(size, symbol_size, seed), symbol_size)
        return Decoder(block, self._block_decoder(block, seed), size)

    @abstractmethod
    def _batches(self, block: Block, seed: int) -> Iterator[Symbols]: ...

    @abstractmethod
    def _block_decoder(self, block: Block, seed: int) -> BlockDecoder: ...


def _count_symbols(size: int, symbol_size: int, seed: int) -> int:
    require_range("symbol_size", symbol_size, 1, MAX_SYMBOL_SIZE)
    require_range("seed", seed, 0, 2**32 - 1)
    if not 0 <= size <= MAX_BLOCK_SYMBOLS * symbol_size:
        raise UsageError(
            f"a block holds 0 to {MAX_BLOCK_SYMBOLS * symbol_size} bytes in symbols of "
            f"{symbol_size}, not {size}: split the data or use larger symbols"
        )
    return max(1, -(-size // symbol_size))

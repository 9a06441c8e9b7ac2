"""What the schemes over a dense linear code share. Their only feedback is `missing`."""

from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

from netfec._native.block import FIRST_CODED_ID, Block, Symbols
from netfec._native.linear import LinearDecoder, LinearEncoder
from netfec.codes.bounds import linear_symbols_to_send
from netfec.codes.linear import MAX_PARITY, require_field
from netfec.errors import require_range
from netfec.schemes.base import BlockReceiver, BlockSender, Channel, Scheme

# Work for each byte grows with the block. At this size a one-way block needs about 5% more symbols
# than the mean loss takes, and still codes at hundreds of megabytes a second.
LONGEST_BLOCK = 1024
_CODED_IDS = 2**32 - FIRST_CODED_ID


class Encoder(Protocol):
    def coded(self, first: int, count: int) -> Symbols: ...


class LinearSender(BlockSender):
    def __init__(self, block: Block, encoder: Encoder, systematic: bool) -> None:
        self._block = block
        self._encoder = encoder
        self._systematic = systematic
        self._first_pass = 0
        self._coded = 0

    @property
    def scheduled(self) -> int:
        return self._block.count - self._first_pass

    def emit(self, limit: int) -> Symbols:
        if due := min(limit, self.scheduled):
            self._first_pass += due
            if self._systematic:
                return self._block.sources(self._first_pass - due, due)
        return self._encoder.coded(self._number(due or limit), due or limit)

    def skip(self, count: int) -> None:
        due = min(count, self.scheduled)
        self._first_pass += due
        self._coded += count - due * self._systematic

    def _number(self, count: int) -> int:
        """The number of the first of so many more coded symbols."""
        first = self._coded if self._coded + count <= _CODED_IDS else 0
        self._coded = first + count
        return first


class GrowingSender(LinearSender):
    _encoder: LinearEncoder

    def emit_over(self, limit: int, cover: int) -> Symbols:
        return self._encoder.coded(self._number(limit), limit, cover)


@dataclass(frozen=True, kw_only=True)
class DenseScheme(Scheme):
    """Random linear symbols over GF(`field`)."""

    wire_parameters: ClassVar[dict[str, str]] = {"field": "H"}
    multicast: ClassVar[bool] = True
    one_way: ClassVar[bool] = True

    field: int = 256

    def __post_init__(self) -> None:
        require_range("block_symbols", self.block_symbols, 1, LONGEST_BLOCK)
        require_field(self.field)

    @property
    def _parity(self) -> int | None:
        """The most MDS symbols that follow the sources, or None if no sources are sent."""
        return None

    def sender(self, block: Block, seed: int, receivers: int = 1) -> BlockSender:
        encoder = LinearEncoder(block, self.field, self._parity or 0, seed)
        kind = GrowingSender if self.open_blocks else LinearSender
        return kind(block, encoder, systematic=self._parity is not None)

    def receiver(self, block: Block, seed: int) -> BlockReceiver:
        return BlockReceiver(LinearDecoder(block, self.field, self._parity or 0, seed))

    def symbols_to_send(self, count: int, channel: Channel, failure: float) -> int:
        return linear_symbols_to_send(
            count, self.field, self._parity, channel.loss, failure, channel.burst, channel.depth
        )


@dataclass(frozen=True, kw_only=True)
class LinearScheme(DenseScheme):
    """The sources and up to `parity` MDS symbols, ahead of the random ones."""

    wire_parameters: ClassVar[dict[str, str]] = {"field": "H", "parity": "B"}

    parity: int = MAX_PARITY

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("parity", self.parity, 0, MAX_PARITY)

    @property
    def _parity(self) -> int:
        return self.parity

    @classmethod
    def for_one_way(cls) -> Self:
        return cls(block_symbols=LONGEST_BLOCK)

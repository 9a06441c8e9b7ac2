"""`half-packet`: short blocks, XOR only, and hardly a symbol wasted.

Each source is cut in two, and a coded symbol is two checksums over the halves. Well coupled, the
checksums of a block of 10 to 12 sources decode from about 0.3 symbols more than the block has,
where a binary fountain needs 1.6. The only feedback is `missing`.

After Emin Gabrielyan, "Coupled checksums of half-packets". Its codes end after two or three symbols
for each source; ours go on with its paired fountain, so that any loss can be repaired. Unless
`systematic` is off, the sources go first, so a clean link carries no excess. For a coupled code
that is a change of basis, which keeps its mean excess.
"""

import struct
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

from netfec._native.block import Block
from netfec._native.half_packet import HalfDecoder, HalfEncoder
from netfec.codes.half_packet import KINDS, LONGEST_FIXED, HalfPacketCode, Kind, checksums
from netfec.codes.half_packet_bounds import symbols_to_send
from netfec.errors import UsageError, require_range
from netfec.schemes.base import BlockReceiver, BlockSender, Channel, Scheme
from netfec.schemes.linear import LONGEST_BLOCK, LinearSender

# The margin for unlucky loss shrinks as the block grows, and the work for each byte grows with it.
_ONE_WAY_BLOCK = 1024
_PARAMETERS = struct.Struct("!HB?B")


class _Receiver(BlockReceiver):
    _decoder: HalfDecoder

    def limit_work(self, size: int) -> None:
        self._decoder.allowance = size

    @property
    def paused(self) -> bool:
        return self._decoder.paused


@dataclass(frozen=True, kw_only=True)
class HalfPacket(Scheme):
    """Checksums of half symbols. The parameters are those of `netfec.codes.HalfPacketCode`."""

    name: ClassVar[str] = "half-packet"
    multicast: ClassVar[bool] = True
    one_way: ClassVar[bool] = True

    block_symbols: int = 12  # the longest of the coupled codes
    kind: Kind = "coupled"
    systematic: bool = True
    degree: int = 5

    def __post_init__(self) -> None:
        tabled = self._code.kind.startswith("constant-degree")
        longest = LONGEST_FIXED if tabled else LONGEST_BLOCK
        require_range("block_symbols", self.block_symbols, 1, longest)

    @cached_property
    def _code(self) -> HalfPacketCode:
        return HalfPacketCode(kind=self.kind, systematic=self.systematic, degree=self.degree)

    @property
    def tag_size(self) -> int:
        return 1  # no tag, but two halves of an odd size are a byte longer than their source

    def sender(self, block: Block, seed: int, receivers: int = 1) -> BlockSender:
        encoder = HalfEncoder(block, checksums(self._code, block.count), seed)
        return LinearSender(block, encoder, self.systematic)

    def receiver(self, block: Block, seed: int) -> BlockReceiver:
        return _Receiver(HalfDecoder(block, checksums(self._code, block.count), seed))

    @classmethod
    def for_one_way(cls) -> Self:
        return cls(block_symbols=_ONE_WAY_BLOCK, kind="paired")

    def symbols_to_send(self, count: int, channel: Channel, failure: float) -> int:
        return symbols_to_send(
            self._code, count, channel.loss, failure, channel.burst, channel.depth
        )

    def pack(self) -> bytes:
        kind = KINDS.index(self.kind)
        return _PARAMETERS.pack(self.block_symbols, kind, self.systematic, self.degree)

    @classmethod
    def unpack(cls, packed: bytes) -> Self:
        if len(packed) != _PARAMETERS.size:
            raise UsageError(f"the parameters of {cls.name} take {_PARAMETERS.size} bytes")
        symbols, kind, systematic, degree = _PARAMETERS.unpack(packed)
        require_range("kind", kind, 0, len(KINDS) - 1)
        return cls(block_symbols=symbols, kind=KINDS[kind], systematic=systematic, degree=degree)

"""What the extension for the path MTU puts on the wire: probes, blocks' sizes and fragments."""

import struct
from typing import NamedTuple, Self

from netfec.protocol.wire.fields import FieldReader, MalformedError, low32
from netfec.protocol.wire.frames import Frame

MOST_FRAGMENTS = 32  # the largest datagram takes 20 of the smallest
_ANSWER = struct.Struct("!HBBH")
_FRAGMENT = struct.Struct("!IBB")
FRAGMENT_HEADER = 1 + _FRAGMENT.size
_SYMBOL = struct.Struct("!HII")
_IS_SYMBOL, _SEALED, _PROMPT, _COVER = 0x8000, 0x4000, 0x2000, 0x1FFF
# A datagram that is not too old to be taken is within 16,320 + 4096 blocks of the base.
_BLOCK_BITS = 16
_BLOCK_MASK = (1 << _BLOCK_BITS) - 1
_TRACK_BITS = 2


def sized_block(number: int, symbol_size: int, track: int = 0) -> int:
    """A symbol's `block` field."""
    return (symbol_size << _TRACK_BITS | track) << _BLOCK_BITS | number & _BLOCK_MASK


def track_of(field: int) -> int:
    return field >> _BLOCK_BITS & (1 << _TRACK_BITS) - 1


def parse_sized_block(field: int, near: int) -> tuple[int, int]:
    """The block's number and its symbol size."""
    half = 1 << _BLOCK_BITS - 1
    return near + ((field - near + half) & _BLOCK_MASK) - half, field >> _BLOCK_BITS + _TRACK_BITS


def pack_probe(trial: int, size: int = 0) -> bytes:
    """A frame that is padded to `size` bytes."""
    return (bytes([Frame.PROBE]) + trial.to_bytes(2)).ljust(size, b"\0")


def parse_probe(frame: bytes) -> tuple[int, bool]:
    """The trial, and whether the probe is padded."""
    reader = FieldReader(frame, 1)
    return int.from_bytes(reader.take(2)), reader.more


class ProbeAnswer(NamedTuple):
    trial: int
    bare: int  # how many of the trial's probes have arrived without padding
    padded: int  # and with it
    limit: int  # the largest UDP payload that this end takes

    @classmethod
    def parse(cls, frame: bytes) -> Self:
        return cls(*FieldReader(frame, 1).fields(_ANSWER))

    def pack(self) -> bytes:
        counts = min(self.bare, 255), min(self.padded, 255)
        return bytes([Frame.PROBED]) + _ANSWER.pack(self.trial, *counts, self.limit)


class WholeSymbol(NamedTuple):
    """The body that fragments make up."""

    block: int  # the field
    cover: int
    sealed: bool
    prompt: bool
    symbol_id: int
    content: bytes

    @classmethod
    def parse(cls, body: bytes) -> Self:
        reader = FieldReader(body)
        flags, block, symbol_id = reader.fields(_SYMBOL)
        if not flags & _IS_SYMBOL:
            raise MalformedError("fragments make up no symbol")
        sealed, prompt = bool(flags & _SEALED), bool(flags & _PROMPT)
        return cls(block, flags & _COVER, sealed, prompt, symbol_id, reader.rest())

    def pack(self) -> bytes:
        flags = _IS_SYMBOL | self.sealed * _SEALED | self.prompt * _PROMPT | self.cover
        return _SYMBOL.pack(flags, self.block, self.symbol_id) + self.content.rstrip(b"\0")


class Fragment(NamedTuple):
    serial: int  # the same in all the fragments of one body
    place: int
    parts: int
    piece: bytes

    @classmethod
    def parse(cls, frame: bytes) -> Self:
        reader = FieldReader(frame, 1)
        serial, place, parts = reader.fields(_FRAGMENT)
        if not place < parts <= MOST_FRAGMENTS:
            raise MalformedError("no body has such a fragment")
        return cls(serial, place, parts, reader.rest())

    def pack(self) -> bytes:
        return bytes([Frame.FRAGMENT, *low32(self.serial), self.place, self.parts]) + self.piece

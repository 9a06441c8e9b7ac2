"""The fields that frames are made of: numbers that wrap, varints and positions."""

import struct

# A position in the stream of sources is a block number and an index, in one integer.
INDEX_BITS = 16
INDEX_MASK = (1 << INDEX_BITS) - 1
_SINGLE_BYTES = [bytes([value]) for value in range(0x80)]


class MalformedError(Exception):
    """A datagram makes no sense. It is counted and dropped."""


def position(block: int, index: int = 0) -> int:
    return block << INDEX_BITS | index


def expand(low_bits: int, near: int) -> int:
    """The number closest to `near` that ends in these 32 bits."""
    return near + ((low_bits - near + 0x8000_0000) & 0xFFFF_FFFF) - 0x8000_0000


def varint(value: int) -> bytes:
    """Seven bits a byte, low bits first; the top bit says that more follow."""
    if 0 <= value <= 0x7F:
        return _SINGLE_BYTES[value]
    encoded = bytearray()
    while value > 0x7F:
        encoded.append(value & 0x7F | 0x80)
        value >>= 7
    encoded.append(value)
    return bytes(encoded)


def low32(number: int) -> bytes:
    return (number & 0xFFFF_FFFF).to_bytes(4)


def pack_position(place: int) -> bytes:
    return low32(place >> INDEX_BITS) + varint(place & INDEX_MASK)


class FieldReader:
    """Reads fields from bytes that a peer sent, and raises MalformedError past their end."""

    def __init__(self, data: bytes, start: int = 0) -> None:
        self._data = data
        self._at = start

    @property
    def more(self) -> bool:
        return self._at < len(self._data)

    def take(self, size: int) -> bytes:
        self._at += size
        if self._at > len(self._data):
            raise MalformedError("a field is cut short")
        return self._data[self._at - size : self._at]

    def rest(self) -> bytes:
        return self.take(len(self._data) - self._at)

    def fields(self, layout: struct.Struct) -> tuple[int, ...]:
        return layout.unpack(self.take(layout.size))

    def varint(self) -> int:
        value = 0
        for shift in range(0, 35, 7):
            if self._at >= len(self._data):
                raise MalformedError("a field is cut short")
            byte, self._at = self._data[self._at], self._at + 1
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise MalformedError("a number is too long")

    def position(self, near: int) -> int:
        block, index = expand(int.from_bytes(self.take(4)), near >> INDEX_BITS), self.varint()
        if index > INDEX_MASK:
            raise MalformedError("no block is that long")
        return position(block, index)

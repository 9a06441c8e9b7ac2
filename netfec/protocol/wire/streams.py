"""What the extension for streams puts on the wire: see docs/wire/streams.md."""

import struct
from enum import IntEnum
from typing import NamedTuple, Self

from netfec.protocol.wire.fields import MalformedError

# Each track is a sequence of blocks with a window of its own, so that none waits for another.
MESSAGES, BULK, EXPRESS = range(3)

MAX_STREAMS = 1024  # that one end has opened and the other has not yet let go
LAST_STREAM = 0xFFFF_FFFE
# Bytes that have been sent and not yet read. Each stream may have its own, whatever the others do.
OWN_BYTES = 32 << 10
SHARED_BYTES = 64 << 20  # beyond those, for all streams together
MAX_PAYLOAD = 256 << 10

_HEADER = struct.Struct("!BII")
HEADER_SIZE = _HEADER.size
_OWN, _ASKS, _LAST, _KIND = 0x80, 0x40, 0x20, 0x1F


class Kind(IntEnum):
    DATA = 0
    READ = 1  # the application has read up to `offset`
    STOP = 2  # and will read no more
    RESET = 3  # as STOP, and what it wrote is cut short. The payload says why.
    ALLOW = 4  # the peer may open the streams below `number`


class StreamFrame(NamedTuple):
    """One message of a track for streams."""

    kind: int
    own: bool  # whether the frame's sender opened the stream
    number: int
    offset: int = 0  # only its low 32 bits travel
    payload: bytes | memoryview = b""
    asks: bool = False  # for a READ, once this payload has been read
    last: bool = False

    @classmethod
    def parse(cls, message: bytes) -> Self:
        if len(message) < HEADER_SIZE:
            raise MalformedError("a stream's frame is cut short")
        flags, number, offset = _HEADER.unpack_from(message)
        own, asks, last = bool(flags & _OWN), bool(flags & _ASKS), bool(flags & _LAST)
        payload = memoryview(message)[HEADER_SIZE:]
        return cls(flags & _KIND, own, number, offset, payload, asks, last)

    def pack(self) -> bytes:
        flags = self.kind | self.own * _OWN | self.asks * _ASKS | self.last * _LAST
        return _HEADER.pack(flags, self.number, self.offset & 0xFFFF_FFFF) + self.payload

"""The kinds of datagram, and what surrounds their content."""

from enum import IntEnum

from netfec._native.field import crc32c
from netfec._native.framing import Opener, Sealer
from netfec.protocol.wire.fields import MalformedError
from netfec.schemes.base import Scheme

ID_SIZE = 6
LABEL_SIZE = 1 + ID_SIZE
CRC_SIZE = 4
SYMBOL_HEADER = 10


class Kind(IntEnum):
    """A datagram's first byte. The high half is the version."""

    HELLO = 0x11
    WELCOME = 0x12
    RETRY = 0x13
    REFUSE = 0x14
    RESET = 0x15
    PADDED_HELLO = 0x16
    TIMED_WELCOME = 0x17
    FROM_CLIENT = 0x18
    FROM_SERVER = 0x19
    BROADCAST = 0x1A
    FROM_MEMBER = 0x1B


def label(kind: Kind, identifier: bytes) -> bytes:
    return bytes([kind]) + identifier


def with_crc(content: bytes) -> bytes:
    return content + crc32c(content).to_bytes(CRC_SIZE)


def crc_holds(datagram: bytes) -> bool:
    content = datagram[:-CRC_SIZE]
    return len(content) >= LABEL_SIZE and with_crc(content) == datagram


def without_crc(datagram: bytes) -> bytes:
    if not crc_holds(datagram):
        raise MalformedError("the checksum does not hold")
    return datagram[:-CRC_SIZE]


def symbol_size(scheme: Scheme, datagram_size: int, framing: Sealer | Opener) -> int:
    return datagram_size - framing.overhead - SYMBOL_HEADER - scheme.tag_size


def wire_bytes(framing: Sealer | Opener, ip_headers: int) -> int:
    return framing.size + framing.datagrams * ip_headers

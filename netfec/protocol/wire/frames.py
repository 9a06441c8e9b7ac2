"""Control frames: the bodies of the datagrams that carry no symbol."""

import struct
from enum import IntEnum

from netfec.protocol.wire.fields import pack_position
from netfec.text import escaped

MAX_REASON_BYTES = 400  # with its frame, fits a datagram at the smallest MTU
INVITATION = struct.Struct("!IH")  # the feedback budget in bit/s, and among how many it is shared
TAKES_PATIENCE = b"\x01"  # after an invitation


class Frame(IntEnum):
    FEEDBACK = 1
    PARTIAL_FEEDBACK = 2
    PING = 3
    CLOSE = 4
    ABORT = 5
    CLOSED = 6
    CHALLENGE = 7
    RESPONSE = 8
    INVITE = 9
    RELEASE = 10
    PROGRESS = 11
    END = 12
    PROBE = 13
    PROBED = 14
    FRAGMENT = 15
    PATIENCE = 16
    TRACK_FEEDBACK = 17


def pack_ping(horizon: int, base: int, *further_horizons: int) -> bytes:
    """Ask for feedback. Wait for no source before `horizon`; all have confirmed up to `base`."""
    return b"".join([bytes([Frame.PING]), *map(pack_position, (horizon, base, *further_horizons))])


def pack_close(kind: Frame, sent: int, *received: int) -> bytes:
    """CLOSE, or CLOSED in answer, with where our messages ended, and each of the peer's tracks."""
    return b"".join([bytes([kind]), *map(pack_position, (sent, *received))])


def pack_reason(reason: str) -> bytes:
    return reason.encode(errors="backslashreplace")[:MAX_REASON_BYTES]


def parse_reason(text: bytes | memoryview) -> str:
    """The peer's reason, safe to print."""
    return escaped(bytes(text[:MAX_REASON_BYTES]).decode(errors="replace"))


def pack_abort(reason: str) -> bytes:
    return bytes([Frame.ABORT]) + pack_reason(reason)


def parse_abort(frame: bytes) -> str:
    return parse_reason(frame[1:])

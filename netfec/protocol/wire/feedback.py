"""Feedback: what a receiver has seen of the datagrams, and what each block lacks."""

import struct
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple, Self

from netfec.protocol.wire.fields import (
    INDEX_BITS,
    FieldReader,
    MalformedError,
    expand,
    low32,
    pack_position,
    varint,
)
from netfec.protocol.wire.frames import Frame
from netfec.protocol.wire.limits import WINDOW_BLOCKS


class _Entry(IntEnum):
    """The low two bits of an entry in feedback. The rest is a count."""

    COMPLETE = 0  # so many blocks in a row
    MISSING = 1  # symbols, of a sealed block
    HAVE = 2  # symbols, of a block whose size is not known
    REPORT = 3  # bytes follow, which belong to the next block


class BlockState(NamedTuple):
    """An incomplete block: `symbols` are those missing if it is sealed, else those at hand."""

    sealed: bool
    symbols: int
    report: bytes = b""


UNSEEN = BlockState(sealed=False, symbols=0)


class Arrivals(NamedTuple):
    """What a receiver has seen of the datagrams themselves."""

    highest: int  # datagram number
    received: int  # how many, modulo 2 ** 32
    arrived_at: int  # when the highest came, in microseconds of the receiver's clock
    feedback_delay: float  # seconds from then until this feedback
    reordering: int  # the most datagrams that have lately passed an earlier one


_ARRIVALS = struct.Struct("!III")
_HOLD_UNIT = 50e-6  # two bytes then reach 0.8 s


class Feedback(NamedTuple):
    arrivals: Arrivals
    base: int  # the position of the first source that the receiver lacks
    unread: int  # blocks before that one which still take up the window
    states: dict[int, BlockState]  # the incomplete blocks before `end`
    end: int  # the first block that is not described
    partial: bool  # whether the receiver has seen later blocks

    @classmethod
    def parse(cls, frame: bytes, last_datagram: int, base: int) -> Self:
        """Read a frame, whose numbers lie near `last_datagram` and the position `base`."""
        reader = FieldReader(frame, 1)
        highest, received, arrived_at = reader.fields(_ARRIVALS)
        feedback_delay, reordering = reader.varint() * _HOLD_UNIT, reader.varint()
        arrivals = Arrivals(
            expand(highest, last_datagram), received, arrived_at, feedback_delay, reordering
        )
        base, unread = reader.position(base), reader.varint()
        number, states, report = base >> INDEX_BITS, {}, b""
        while reader.more:
            count, entry = divmod(reader.varint(), 4)
            if entry == _Entry.COMPLETE:
                number += count
            elif entry == _Entry.REPORT:
                report = reader.take(count)
            else:
                states[number] = BlockState(entry == _Entry.MISSING, count, report)
                number, report = number + 1, b""
        if number - (base >> INDEX_BITS) + unread > WINDOW_BLOCKS:
            raise MalformedError("feedback describes more than a window")
        return cls(arrivals, base, unread, states, number, frame[0] == Frame.PARTIAL_FEEDBACK)


def pack_feedback(
    arrivals: Arrivals, base: int, unread: int, states: Iterable[BlockState | None], room: int
) -> tuple[bytes, int]:
    """A frame of about `room` bytes at most, and how many of them are the scheme's.

    `states` describes the blocks from that of `base` on, with None for a complete one. The first
    incomplete block is always described.
    """
    head = b"".join(
        (
            low32(arrivals.highest),
            low32(arrivals.received),
            low32(arrivals.arrived_at),
            varint(min(int(arrivals.feedback_delay / _HOLD_UNIT), 1 << 30)),
            varint(arrivals.reordering),
            pack_position(base),
            varint(unread),
        )
    )
    kind, entries, complete = Frame.FEEDBACK, b"", 0
    for state in states:
        if state is None:
            complete += 1
            continue
        entry = varint(complete << 2) if complete else b""
        if state.report:
            entry += varint(len(state.report) << 2 | _Entry.REPORT) + state.report
        entry += varint(state.symbols << 2 | (_Entry.MISSING if state.sealed else _Entry.HAVE))
        if entries and 1 + len(head) + len(entries) + len(entry) + 2 > room:
            kind = Frame.PARTIAL_FEEDBACK
            break
        entries, complete = entries + entry, 0
    if complete:
        entries += varint(complete << 2)
    return bytes([kind]) + head + entries, len(entries)

"""Feedback: what a receiver has seen of the datagrams, and what each block lacks."""

import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from netfec.protocol.wire import limits
from netfec.protocol.wire.fields import (
    INDEX_BITS,
    FieldReader,
    MalformedError,
    expand,
    pack_position,
    position,
    varint,
)
from netfec.protocol.wire.frames import Frame

# The low two bits of an entry in feedback. The rest is a count of:
_COMPLETE = 0  # so many blocks in a row
_MISSING = 1  # symbols, of a sealed block
_HAVE = 2  # symbols, of a block whose size is not known
_REPORT = 3  # bytes that follow, which belong to the next block


class BlockState(NamedTuple):
    """An incomplete block: `symbols` are those missing if it is sealed, else those at hand."""

    sealed: bool
    symbols: int
    report: bytes = b""


class AdvisoryState(BlockState):
    """A state whose report is optional: the sender can do without it."""

    __slots__ = ()


UNSEEN = BlockState(sealed=False, symbols=0)


class Arrivals(NamedTuple):
    """What a receiver has seen of the datagrams themselves."""

    highest: int  # datagram number
    received: int  # how many, modulo 2 ** 32
    arrived_at: int  # when the highest came, in microseconds of the receiver's clock
    feedback_delay: float  # seconds from then until this feedback
    reordering: int  # the most datagrams that have lately passed an earlier one


_ARRIVALS = struct.Struct("!III")
_LOW_32 = 0xFFFF_FFFF
_SIZE_FIELD = 3  # bytes, at most, ahead of each track's part
_LAST_ENTRY = 2  # bytes, for the complete blocks after the last incomplete one
_HOLD_UNIT = 50e-6  # two bytes then reach 0.8 s


class Feedback(NamedTuple):
    arrivals: Arrivals
    base: int  # the position of the first source that the receiver lacks
    unread: int  # blocks before that one which still take up the window
    states: dict[int, BlockState]  # the incomplete blocks before `end`
    end: int  # the first block that is not described
    partial: bool  # whether the receiver has seen later blocks

    @classmethod
    def parse(cls, frame: bytes, last_datagram: int, base: int) -> "Feedback":
        """Read a frame, whose numbers lie near `last_datagram` and the position `base`."""
        reader = FieldReader(frame, 1)
        arrivals = _read_arrivals(reader, last_datagram)
        return _read_track(reader, arrivals, base, frame[0] == Frame.PARTIAL_FEEDBACK)

    @classmethod
    def of_tracks(cls, frame: bytes, last_datagram: int, bases: Sequence[int]) -> list["Feedback"]:
        """One for each of the sender's tracks, from a frame of any kind of feedback."""
        if frame[0] != Frame.TRACK_FEEDBACK:
            first, start = cls.parse(frame, last_datagram, bases[0]), limits.FIRST_NUMBER
            unseen = (cls(first.arrivals, position(start), 0, {}, start, False) for _ in bases[1:])
            return [first, *unseen]
        reader, tracks = FieldReader(frame, 1), []
        arrivals = _read_arrivals(reader, last_datagram)
        for base in bases:
            size, partial = divmod(reader.varint(), 2)
            tracks.append(
                _read_track(FieldReader(reader.take(size)), arrivals, base, bool(partial))
            )
        return tracks


class TrackState(NamedTuple):
    base: int
    unread: int
    states: Iterable[BlockState | None]  # from the block of `base` on; None for a complete one


def pack_feedback(
    arrivals: Arrivals, base: int, unread: int, states: Iterable[BlockState | None], room: int
) -> tuple[bytes, int]:
    """A frame of about `room` bytes at most, and how many of them are the scheme's.

    The first incomplete block is always described.
    """
    head = _pack_arrivals(arrivals) + pack_position(base) + varint(unread)
    entries, partial = _pack_entries(states, room - 1 - len(head), at_least_one=True)
    kind = Frame.PARTIAL_FEEDBACK if partial else Frame.FEEDBACK
    return bytes([kind]) + head + entries, len(entries)


def pack_track_feedback(
    arrivals: Arrivals, tracks: Sequence[TrackState], order: Sequence[int], room: int
) -> tuple[bytes, int]:
    """Likewise for several tracks, which take what room they need in this `order`."""
    head = bytes([Frame.TRACK_FEEDBACK]) + _pack_arrivals(arrivals)
    parts = [pack_position(track.base) + varint(track.unread) for track in tracks]
    room -= len(head) + sum(len(part) + _SIZE_FIELD for part in parts)
    described = 0
    for number in order:
        entries, partial = _pack_entries(tracks[number].states, room - described, not described)
        parts[number] += entries
        parts[number] = varint(2 * len(parts[number]) + partial) + parts[number]
        described += len(entries)
    return head + b"".join(parts), described


def _read_track(reader: FieldReader, arrivals: Arrivals, base: int, partial: bool) -> Feedback:
    base, unread = reader.position(base), reader.varint()
    number, states, report = base >> INDEX_BITS, {}, b""
    while reader.more:
        field = reader.varint()
        count, entry = field >> 2, field & 3
        if entry == _COMPLETE:
            number += count
        elif entry == _REPORT:
            report = reader.take(count)
        else:
            states[number] = BlockState(entry == _MISSING, count, report)
            number, report = number + 1, b""
    if number - (base >> INDEX_BITS) + unread > limits.WINDOW_BLOCKS:
        raise MalformedError("feedback describes more than a window")
    return Feedback(arrivals, base, unread, states, number, partial)


def _read_arrivals(reader: FieldReader, last_datagram: int) -> Arrivals:
    highest, received, arrived_at = reader.fields(_ARRIVALS)
    delay, reordering = reader.varint() * _HOLD_UNIT, reader.varint()
    return Arrivals(expand(highest, last_datagram), received, arrived_at, delay, reordering)


def _pack_arrivals(arrivals: Arrivals) -> bytes:
    highest, received, arrived_at, delay, reordering = arrivals
    counts = _ARRIVALS.pack(highest & _LOW_32, received & _LOW_32, arrived_at & _LOW_32)
    return counts + varint(min(int(delay / _HOLD_UNIT), 1 << 30)) + varint(reordering)


def _pack_entries(
    states: Iterable[BlockState | None], room: int, at_least_one: bool
) -> tuple[bytes, bool]:
    """The entries, and whether they leave blocks out.

    Optional reports get the room that is left, the oldest first, so that they hold up no block.
    """
    entries: list[bytes] = []
    optional: dict[int, bytes] = {}  # by the entry that each would go ahead of
    room, complete, partial = room - _LAST_ENTRY, 0, False
    for state in states:
        if state is None:
            complete += 1
            continue
        passed = varint(complete << 2) if complete else b""
        report = state.report and varint(len(state.report) << 2 | _REPORT) + state.report
        entry = varint(state.symbols << 2 | (_MISSING if state.sealed else _HAVE))
        advisory = isinstance(state, AdvisoryState)
        entry = entry if advisory else report + entry
        if partial := bool(entries or not at_least_one) and len(passed) + len(entry) > room:
            break
        entries += passed, entry
        room, complete = room - len(passed) - len(entry), 0
        if advisory:
            optional[len(entries) - 1] = report
    for index, report in optional.items():
        if len(report) <= room:
            entries[index], room = report + entries[index], room - len(report)
    return b"".join(entries) + (varint(complete << 2) if complete else b""), partial

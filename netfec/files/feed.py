"""A feed: a one-way broadcast of numbered transfers, a file in each, for as long as it runs.

The numbers show a receiver that it has missed files. So that it can name them too, the sender
recalls each file's name a few times, at growing intervals, to outlast any outage of some hours.
"""

import math
import struct
from collections import deque
from collections.abc import Iterator

from netfec.files import wire
from netfec.files.manifest import Entry
from netfec.files.wire import Record, malformed

MAGIC = wire.MAGIC + b"\2"  # an older receiver takes it for a later version, and says so
MOST_RECALLED = 10_000  # at each interval
_RECALL_AFTER = tuple(2.0 * 4**step for step in range(8))  # from 2 s to 9 h

_SERIAL = struct.Struct(">Q")
_RECALL = struct.Struct(">QQq")  # serial, size, modification time; the name follows


class Ledger:
    """The sender's memory of what it has sent."""

    def __init__(self) -> None:
        self._next = 0
        self._stages: list[deque[tuple[float, bytes]]]
        self._stages = [deque(maxlen=MOST_RECALLED) for _ in _RECALL_AFTER]

    @property
    def header(self) -> bytes:
        """What goes before the next transfer's first message."""
        return MAGIC + _SERIAL.pack(self._next)

    def add(self, entry: Entry, now: float) -> None:
        fields = _RECALL.pack(self._next, entry.size or 0, entry.modified)
        self._stages[0].append((now, wire.pack_record(Record.RECALL, fields, entry.name)))
        self._next += 1

    def recalls(self, now: float, limit: int) -> Iterator[bytes]:
        """The messages that are due. At an infinite `now`, all that is remembered is."""
        message = bytearray(self.header)
        for record in self._due(now):
            if len(message) + len(record) > limit:
                yield bytes(message)
                message = bytearray(self.header)
            message += record
        if len(message) > len(self.header):
            yield bytes(message)

    def _due(self, now: float) -> Iterator[bytes]:
        for step in reversed(range(len(self._stages))):
            stage = self._stages[step]
            while stage and stage[0][0] + _RECALL_AFTER[step] <= now:
                item = stage.popleft()
                if now < math.inf and step + 1 < len(self._stages):
                    self._stages[step + 1].append(item)
                yield item[1]


def split_header(message: bytes) -> tuple[int, bytes]:
    """The number of the next transfer, and the rest: its first message, or recalls."""
    (serial,), rest = wire.split(_SERIAL, memoryview(message)[len(MAGIC) :])
    return serial, bytes(rest)


def unpack_recalls(records: bytes) -> Iterator[tuple[int, Entry]]:
    for kind, body in wire.unpack_records(records):
        (serial, size, modified), name = wire.split(_RECALL, body)
        parts = set(bytes(name).split(b"/"))
        if kind != Record.RECALL or parts & {b"", b".", b".."} or b"\0" in bytes(name):
            raise malformed("a feed recalls what is no file")
        yield serial, Entry(bytes(name), size, 0, modified)


class Tracker:
    """The receiver's memory of which transfers it has missed."""

    def __init__(self, serial: int) -> None:
        self.joined_at = self._expected = serial
        self._missed = dict.fromkeys(range(max(0, serial - MOST_RECALLED), serial))

    def reach(self, serial: int) -> range:
        """The sender has come to `serial`. Gives those that this shows to be missed."""
        missed = range(self._expected, min(serial, self._expected + (1 << 62)))
        self._expected = max(self._expected, serial)
        self._missed.update(dict.fromkeys(missed[-MOST_RECALLED:]))
        if len(self._missed) > 2 * MOST_RECALLED:
            self._missed = dict.fromkeys(list(self._missed)[-MOST_RECALLED:])
        return missed

    def begin(self, serial: int) -> None:
        self._expected = max(self._expected, serial + 1)

    def is_news(self, serial: int) -> bool:
        """Whether a recalled transfer was missed. True once only."""
        is_missed = serial in self._missed
        self._missed.pop(serial, None)
        return is_missed

"""When each datagram left, so that feedback about its number becomes feedback about time."""

from bisect import bisect_left, bisect_right
from operator import attrgetter
from typing import NamedTuple

_BY_NUMBER = attrgetter("number")
_BY_TIME = attrgetter("time")
# A batch a millisecond for a minute. An end that only receives hears no feedback to trim by.
_LONGEST = 1 << 16
_LONGEST_IDLE = 64


class SentDatagram(NamedTuple):
    number: int
    time: float
    total: float  # bytes of IP packets, up to and including this datagram
    pace: float  # the rate that the sender was allowed
    app_limited_count: int  # how often the sender had run out of data before it


class SendLog:
    """One entry for each batch, describing its last datagram."""

    def __init__(self, first_number: int, now: float) -> None:
        self.last = SentDatagram(first_number - 1, now, 0, 0, 0)
        self.app_limited_count = 0
        self._batches = [self.last]

    def record(self, number: int, now: float, total: int, pace: float, idle: bool) -> None:
        self.last = SentDatagram(number, now, total, pace, self.app_limited_count)
        self._batches.append(self.last)
        longest = _LONGEST_IDLE if idle else _LONGEST
        if len(self._batches) > longest:
            del self._batches[: -longest // 2]

    def find(self, number: int) -> SentDatagram | None:
        """A datagram's departure, or None if it is forgotten."""
        index = bisect_left(self._batches, number, key=_BY_NUMBER)
        if not 0 < index < len(self._batches):
            return None
        before, batch = self._batches[index - 1 : index + 1]
        share = (number - before.number) / (batch.number - before.number)
        total = before.total + share * (batch.total - before.total)
        return SentDatagram(number, batch.time, total, batch.pace, batch.app_limited_count)

    def last_before(self, time: float) -> int:
        """The number of the last datagram that had left by `time`."""
        return self._batches[max(0, bisect_right(self._batches, time, key=_BY_TIME) - 1)].number

    def forget(self, before: int) -> None:
        index = bisect_left(self._batches, before, key=_BY_NUMBER)
        if index > _LONGEST_IDLE:
            del self._batches[: index - 1]

"""When each datagram left, so that feedback about its number becomes feedback about time."""

from bisect import bisect_left, bisect_right
from operator import attrgetter
from typing import NamedTuple

_BY_NUMBER = attrgetter("number")
_BY_TIME = attrgetter("time")
# A batch a millisecond for a minute. An end that only receives hears no feedback to trim by.
_LONGEST = 1 << 16
_LONGEST_IDLE = 64
_FORGET_TOGETHER = 16
# Any timer may take the first. The second is a few time slices of a busy host: more is a stall.
_TIMELY, _LATEST = 0.0015, 0.02
_LATENESS_MEMORY = 32  # batches


class SentDatagram(NamedTuple):
    number: int
    time: float
    total: float  # bytes of IP packets, up to and including this datagram
    size: float  # the mean in its batch
    burst: float  # the bytes of its batch, up to and including it
    app_limited_count: int  # how often the sender had had nothing to send before it


class SendLog:
    """One entry for each batch, describing its last datagram."""

    def __init__(self, first_number: int, now: float) -> None:
        self.last = SentDatagram(first_number - 1, now, 0, 0, 0, 0)
        self.app_limited_count = 0
        self.asked = first_number - 1  # the last datagram that asked for feedback
        self.idle_total = 0.0  # all before this is confirmed, or is feedback, which never will be
        self.lateness = 0.0  # the mean time by which a batch has lately missed its turn
        self._batches = [self.last]

    def on_late(self, seconds: float) -> None:
        late = min(max(seconds - _TIMELY, 0.0), _LATEST)
        self.lateness += (late - self.lateness) / _LATENESS_MEMORY

    def record(self, number: int, now: float, total: int, idle: bool) -> None:
        burst = total - self.last.total
        size = burst / (number - self.last.number)
        self.last = SentDatagram(number, now, total, size, burst, self.app_limited_count)
        self._batches.append(self.last)
        self.idle_total = total if idle else self.idle_total
        longest = _LONGEST_IDLE if idle else _LONGEST
        if len(self._batches) > longest:
            del self._batches[: -longest // 2]

    def find(self, number: int) -> SentDatagram | None:
        """None if the datagram is forgotten, or has not left."""
        index = bisect_left(self._batches, number, key=_BY_NUMBER)
        if not 0 < index < len(self._batches):
            return None
        last, time, total, size, burst, app_limited_count = self._batches[index]
        later = (last - number) * size
        return SentDatagram(number, time, total - later, size, burst - later, app_limited_count)

    def last_before(self, time: float) -> int:
        """The number of the last datagram that had left by `time`."""
        return self._batches[max(0, bisect_right(self._batches, time, key=_BY_TIME) - 1)].number

    def forget(self, before: int) -> None:
        index = bisect_left(self._batches, before, key=_BY_NUMBER)
        if index > _FORGET_TOGETHER:
            del self._batches[: index - 1]

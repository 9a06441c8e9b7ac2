"""Now and then the sender empties the queue, to see the path's own delay and the link's own loss.

It also keeps what the queue has been seen to hold, since our backlog must stay well under that.
"""

import math
from typing import NamedTuple

from netfec.protocol.congestion.capacity import GROWTH
from netfec.protocol.congestion.path import RESOLUTION, Sample
from netfec.protocol.congestion.scales import Scales

BACK_OFF = 0.75  # as BBR drains
_DATAGRAMS = (16, 128)  # enough to tell the link's own loss, roughly and well
_SHORTEST = 16 * RESOLUTION  # or a backlog too short to be measured would outlast it
_EVERY = 48  # times a drain's length, so that drains cost under 1%
_SPARED = 3  # losses that were due and did not come: chance does that once in 20 times
_SOONER = 8  # times, while the loss is in doubt


class Alarm(NamedTuple):
    """A suspected overflow, and the estimates to go back to if it proves false."""

    delivered: float  # what arrived each second
    loss: float
    capacity: float
    gain: float
    wait: float  # the longest in the queue


class Drains:
    def __init__(self, number: int) -> None:
        self.pending = False  # from its start until feedback has covered it
        self.alarm: Alarm | None = None  # that called for it
        self.length = 0  # datagrams
        self.delivered = math.inf  # what has lately arrived each second
        self.depth = math.inf  # the seconds that the queue holds, once it has overflowed
        self.overflowed = False  # whether a drain has ever proved that
        self._first = self._ended = number
        self._rate = self._safe_rate = self._fastest = 0.0
        self._lossless = False
        self._covered = 0  # of its datagrams, those that feedback has covered
        self._least_wait, self._longest_wait = math.inf, 0.0

    def rate(self, last_sent: int) -> float:
        """The rate at which to drain, or 0 if none is under way."""
        return self._rate if self.pending and last_sent < self._first + self.length else 0.0

    def covers(self, sample: Sample) -> bool:
        within = self.pending and 0 <= sample.first - self._first <= self.length - sample.sent
        if within:
            self._covered += sample.sent
            # What a stall has delivered says little, so the drain speeds up until it loses any.
            self._lossless &= sample.lost <= 0
            self._rate = min(2 * self._rate, self._fastest) if self._lossless else self._safe_rate
        return within

    def on_wait(self, wait: float) -> None:
        self._least_wait = min(self._least_wait, wait)
        self._longest_wait, self.depth = max(self._longest_wait, wait), max(self.depth, wait)

    def on_rare_loss(self, wait: float, target: float) -> None:
        """On a clean link, a loss when others have pushed the queue to its longest is overflow."""
        if wait > max(target, BACK_OFF * self._longest_wait):
            self.depth = min(self.depth, self._longest_wait)

    def on_burst(self, wait: float) -> None:
        """A run of losses with room in the queue: such runs may have passed for overflow before."""
        if wait < BACK_OFF * self.depth:
            self.depth *= GROWTH

    def on_overflow(self, wait: float) -> None:
        """The queue has held more before, so this may be a burst: the depth falls in steps."""
        self.depth = max(wait, BACK_OFF * min(self.depth, self._longest_wait))
        self.overflowed = True

    def due(self, heard: int, scales: Scales, doubtful: bool) -> bool:
        # Where reports are too rare for any to fall within a drain, more drains settle no doubt.
        sooner = doubtful and (self._covered > 0 or not self.length)
        return heard - self._ended > _length(scales) * _EVERY / (_SOONER if sooner else 1)

    def needed(self, scales: Scales, doubtful: bool) -> bool:
        return doubtful or self._least_wait > scales.target / 4

    def begin(self, last: int, capacity: float, scales: Scales, alarm: Alarm | None = None) -> None:
        """No faster than the path has just delivered, which can overflow nothing."""
        delivered = self.delivered
        if alarm is not None:  # the last report alone may have met a burst
            delivered = min(max(delivered, alarm.delivered / 2), alarm.delivered)
        self._fastest, self._lossless = BACK_OFF * capacity, True
        self._rate = self._safe_rate = max(min(delivered, self._fastest), capacity / 16)
        self._first, self.length = last, _length(scales)
        self.pending, self.alarm, self._covered = True, alarm, 0

    def finish(self, heard: int, last: int) -> bool:
        """Whether feedback has settled it. If too little came to judge an alarm, it goes on."""
        spared = self._covered * self.alarm.loss if self.alarm and self._lossless else 0.0
        if heard < self._first + self.length and spared < _SPARED:
            return False
        if self.alarm is not None and not self._covered:
            self._first, self.length = last, 4 * self.length
            return False
        self.skip(heard)
        return True

    def skip(self, heard: int) -> None:
        self.depth *= GROWTH if self.alarm is None else 1  # it may have been a burst, or changed
        self.pending, self.alarm, self._ended, self._least_wait = False, None, heard, math.inf


def _length(scales: Scales) -> int:
    least, most = _DATAGRAMS
    count = min(max(scales.round / 2 / scales.datagram_time, least), most)
    return int(max(count, max(_SHORTEST, 8 * scales.batch) / scales.datagram_time))

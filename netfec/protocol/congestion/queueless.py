"""Tells a slow link that has no queue, such as a bare serial port.

It drops whatever comes while it is busy, so its delay never grows and cannot show its capacity.
What a full datagram takes longer than a small frame does show it.
"""

import math

from netfec.protocol.congestion.pacing import TYPICAL_FEEDBACK
from netfec.protocol.congestion.path import RESOLUTION, Mark

_SLOW = 10 * RESOLUTION  # a datagram's time must be well above the noise
_PLAUSIBLE = 3  # times the estimate: any more is a longer route, or another flow's queue


class QueuelessTest:
    def __init__(self, size: int) -> None:
        self.bare_round_trip = math.inf  # the least of all, which a small frame has made
        self._size = size
        self._full_round_trip = self._least_delay = math.inf
        self._most_delay = -math.inf
        self._lost = False

    def capacity(self, mark: Mark, lost: bool, estimate: float) -> float:
        """The link's rate, if it loses datagrams and none has ever waited for another. Else 0."""
        self._lost |= lost
        self.bare_round_trip = min(self.bare_round_trip, mark.round_trip)
        if mark.sent.burst >= 2 * self._size:  # it has arrived, though it left behind another
            self._most_delay = math.inf
        if mark.sent.size >= self._size:
            self._full_round_trip = min(self._full_round_trip, mark.round_trip)
            self._least_delay = min(self._least_delay, mark.delay)
            self._most_delay = max(self._most_delay, mark.delay)
        extra = self._full_round_trip - self.bare_round_trip
        plausible = _SLOW < extra < _PLAUSIBLE * self._size / estimate
        if self._lost and plausible and self._most_delay - self._least_delay < extra / 4:
            return (self._size - TYPICAL_FEEDBACK) / extra
        return 0.0

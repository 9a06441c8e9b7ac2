"""When to send HELLOs, and what their timing tells of the path before any data has left.

The first HELLOs leave together. The link spreads them, and their answers, by the time that each
takes on it: that tells a slow radio from a satellite, though both have a long round trip.
"""

import math
from typing import NamedTuple

from netfec.protocol.congestion.controller import PathGuess
from netfec.protocol.congestion.path import RESOLUTION

TOGETHER = 3
# (seconds since the first, copies). They back off, as RFC 8085 asks, and a link of 1200 bit/s takes
# a second for each and its answer.
_FIRST_TRIES = ((0.0, TOGETHER), (0.2, 2), (0.55, 1), (1.2, 1), (2.4, 1), (4.2, 1))
# After those, silence means a server that is down or a link that loses most packets. Padding lets
# the server answer many times over. At 90% loss both ways one HELLO in 13 is then answered, so 100
# fail less than once in 1000. Most wait until even a link of 300 bit/s would have answered.
_LATER_FROM, _LATER_EVERY = 6.0, 0.5
_MANY_FROM, _MANY = 22.0, 5
_PADDING, _PADDED_UNTIL = 240, 30.0
_ONE_IN = 6  # is left plain meanwhile, for a server of the first release, and is padded afterwards
_LONGEST_GAP = 5.0  # a HELLO with a key, at 200 bit/s
_TYPICAL_DATAGRAM = 1280
_SHORTEST_GAP = 0.00025  # that a timestamp shows
_SHORTEST_ROUND_TRIP = 1e-5


class HelloTry(NamedTuple):
    at: float  # seconds since the first
    copies: int
    padding: int = 0


def hello_try(number: int) -> HelloTry:
    if number < len(_FIRST_TRIES):
        return HelloTry(*_FIRST_TRIES[number])
    at = _LATER_FROM + _LATER_EVERY * (number - len(_FIRST_TRIES))
    padded = (number % _ONE_IN != 0) == (at < _PADDED_UNTIL)
    return HelloTry(at, _MANY if _MANY_FROM <= at < _PADDED_UNTIL else 1, _PADDING * padded)


class HandshakeTiming:
    def __init__(self) -> None:
        self.paired = False  # whether two of those that left together have arrived
        self.outward = 0  # the bytes a second at which the server says that ours have come
        self._arrivals = 0
        self.gap = math.inf  # the least between two arrivals
        self._round_trip = math.inf
        self._longest = 0.0
        self._size = 0
        self._attempt = -1
        self._arrived_at = -math.inf

    @property
    def sent_for_each(self) -> int:
        """How many attempts it has taken for each that has arrived."""
        return max(round((self._attempt + 1) / self._arrivals + 0.01), 1)

    @property
    def guess(self) -> PathGuess:
        """A round trip holds two such datagrams, and a gap one."""
        # Answers that a stall has held up arrive together, however slow the link.
        bunched = self._longest >= 1.5 * self._round_trip and self.gap <= RESOLUTION
        gap = math.inf if bunched else self.gap
        back = self._size / math.hypot(min(gap, self._round_trip / 2), _SHORTEST_GAP)
        timed = gap < self._round_trip and self._spread_by_link
        measured = timed or self.outward * self._round_trip > self._size
        capacity = max(back, self.outward)
        return PathGuess(self._round_trip, capacity, measured, back if timed else math.inf)

    @property
    def inward(self) -> float:
        """The bytes a second at which the peer's datagrams have come, or 0 if not known."""
        return self._size / math.hypot(self.gap, _SHORTEST_GAP) * self._spread_by_link

    @property
    def _spread_by_link(self) -> bool:
        """Rather than by the time between two tries."""
        return self.paired or self.gap < _FIRST_TRIES[1][0] / 2

    def on_arrival(self, attempt: int, size: int, now: float) -> None:
        if attempt != self._attempt:  # a copy may have been made past the bottleneck
            self.gap = min(self.gap, abs(now - self._arrived_at))
            self.paired |= self._arrivals > 0 and attempt < TOGETHER
            self._arrivals += 1
            self._attempt, self._arrived_at, self._size = attempt, now, size

    def on_round_trip(self, seconds: float, carried: int = 0) -> None:
        """The answer may have `carried` data, whose time on a slow link is not the path's delay."""
        self._longest = max(self._longest, seconds)
        sending = self.datagram_time * carried / _TYPICAL_DATAGRAM
        least = max(seconds - sending, min(2 * self.gap, seconds), _SHORTEST_ROUND_TRIP)
        self._round_trip = min(self._round_trip, least)

    @property
    def datagram_time(self) -> float:
        """How long a full datagram may take, if the gap shows that."""
        return self.gap * _TYPICAL_DATAGRAM / self._size if self.gap < _LONGEST_GAP else 0.0

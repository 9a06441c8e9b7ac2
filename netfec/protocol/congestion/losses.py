"""How much a path loses, and how much of that is the link's own and not of our making.

The link's own loss is the loss in calm stretches: those paced no faster than the path has just been
seen to deliver, which therefore cannot have overflowed anything.
"""

import copy
import math
from collections import deque
from typing import NamedTuple

from netfec.protocol.congestion.estimates import LossEstimate

CALM_DATAGRAMS = 24  # enough to show whether a heavy loss is the link's own
_NEGLIGIBLE = 0.002
_MOST = 0.95
_OVERFLOW_MEMORY = 10.0


class Interval(NamedTuple):
    """The datagrams between two feedbacks."""

    sent: int
    lost: int  # negative when late datagrams turn up
    pace: float  # the highest that the sender was allowed
    too_fast: bool  # whether they left faster than the capacity
    silent: bool  # whether none arrived for some round trips


class Losses:
    def __init__(self) -> None:
        self.calm_rate = 0.0  # the pace of the last drain, if the path had delivered as much
        self.calm_datagrams = 0  # seen since that drain began
        self.overloaded = False  # whether the last interval lost more than the link does
        self._usual = LossEstimate()
        self._own = LossEstimate()
        self._recent = LossEstimate()
        self._undecided: deque[Interval] = deque(maxlen=32)
        self._blackout = False
        self._overflowed_at = -math.inf  # when a calm stretch last lost far less than the others
        self._conclude(0.0)

    @property
    def measured(self) -> float:
        return self._usual.measured

    @property
    def unexplained(self) -> bool:
        return 1 - self.own > 1.15 * (1 - self.recent)

    def add(self, interval: Interval, per_second: float, per_round: float, now: float) -> None:
        """`per_second` and `per_round` are in datagrams, and set how long the past counts."""
        sent, lost = interval.sent, interval.lost
        # One long gap is a blackout, which says nothing of the loss between blackouts.
        sudden = self._recent.proven and self.recent < 0.5 and not self._blackout
        self._blackout = interval.silent and sudden and lost > max(32, 0.8 * sent)
        expected = sent * self.own
        self.overloaded = lost > expected + 3 * math.sqrt(expected) and not self._blackout
        if not self._blackout:
            overflow = self.overloaded and interval.too_fast
            self._usual.add(sent, expected if overflow else lost, max(400, per_second))
            self._recent.add(sent, lost, max(100, 2 * per_round))
            self._undecided.append(interval)
            self._conclude(now)

    def weigh(self, delivery_rate: float, per_round: float, starting: bool, now: float) -> None:
        """Learn from the calm intervals. At the start, one may prove calm only rounds later."""
        calm = max(delivery_rate, self.calm_rate) if self.recent else math.inf
        for interval in [each for each in self._undecided if each.pace <= calm]:
            self._undecided.remove(interval)
            self._own.discount_if_unlike(interval.sent, interval.lost)
            self._own.add(interval.sent, interval.lost, max(300, 2 * per_round))
            before, self.calm_datagrams = self.calm_datagrams, self.calm_datagrams + interval.sent
            if before < CALM_DATAGRAMS <= self.calm_datagrams and not starting:
                self._settle_doubt(now)
            self._conclude(now)
        if not starting:
            self._undecided.clear()

    def _settle_doubt(self, now: float) -> None:
        """A drain has shown the link's own loss. Any more was overflow, and is over."""
        if self._usual.share > 2 * self._own.share + 0.1:
            self._overflowed_at = now
        if self._recent.share > self._own.share:
            self._recent = copy.copy(self._own)

    def _conclude(self, now: float) -> None:
        self.own = min(self._own.share, _MOST)
        self.recent = _rounded(self._recent.share)  # of the last rounds, whatever caused it
        # What repair provides for. It must not feed the overflow that called for it.
        overflowing = now < self._overflowed_at + _OVERFLOW_MEMORY
        self.expected = _rounded(min(self._usual.share, self.own if overflowing else 1))
        # What protection provides for: too little of that costs a round trip.
        self.cautious = min(self.expected + self._usual.doubt, _MOST) if self.expected else 0.0


def _rounded(share: float) -> float:
    return 0.0 if share < _NEGLIGIBLE else min(share, _MOST)

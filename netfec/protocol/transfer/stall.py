"""What has happened since a receiver last gained anything, and whether size may be the cause."""

import math
from typing import NamedTuple

from netfec.protocol.wire.feedback import Arrivals
from netfec.protocol.wire.fields import expand
from netfec.protocol.wire.limits import MIN_MTU

_REPORTS = 3  # of further loss: one burst or outage takes a single report, however long it is
_LEAST_LOST, _MOST_LOST = 4, 48
_CHANCE = 1e-3  # that the link's usual loss takes as many in a row


class _Counts(NamedTuple):
    received: int
    lost: int
    large: int  # symbols sent that a smaller path might drop


class Stall:
    def __init__(self, first_number: int, now: float) -> None:
        self.since = now
        self._first_number = first_number
        self._start = self._latest = self._counts = _Counts(0, 0, 0)
        self._reports = 0
        self._usual_loss = 0.0

    def restart(self, now: float) -> None:
        self.since, self._start, self._reports = now, self._latest, 0
        self._counts = _Counts(0, 0, 0)

    def on_feedback(self, arrivals: Arrivals, large: int) -> None:
        received = expand(arrivals.received, self._latest.received)
        lost = arrivals.highest + 1 - self._first_number - received
        self._reports += lost > self._latest.lost
        self._latest, start = _Counts(received, lost, large), self._start
        self._counts = _Counts(received - start.received, lost - start.lost, large - start.large)

    def on_gain(self, loss: float, now: float) -> None:
        self._usual_loss = loss
        self.restart(now)

    @property
    def doubtful(self) -> bool:
        """Whether large symbols in a row have been lost, while most of the rest arrived."""
        if not self._reports:
            return False
        received, lost, large = self._counts
        return self._lost_in_a_row >= max(self._by_chance, 2) and lost <= large + received

    @property
    def suspicious(self) -> bool:
        """Whether more large symbols in a row have been lost than chance explains."""
        enough = max(self._by_chance, _LEAST_LOST)
        return self._reports >= _REPORTS and self._lost_in_a_row >= enough

    def needs_lower_mtu(self, mtu: int) -> bool:
        """Whether there is a lower one, and all the signs point to it."""
        _, lost, large = self._counts
        return mtu > MIN_MTU and self.suspicious and self.doubtful and lost >= large / 2

    @property
    def _lost_in_a_row(self) -> int:
        return min(self._counts.lost, self._counts.large)

    @property
    def _by_chance(self) -> float:
        """The loss before the stall may have been less than that of the small packets in it."""
        received, lost, large = self._counts
        small_lost = max(lost - large, 0)
        loss = max(self._usual_loss, small_lost / (small_lost + max(received, 0) + 1))
        return min(math.log(_CHANCE, loss), _MOST_LOST) if loss else 0.0


def stall_reason(seconds: float, suspect_mtu: int | None = None) -> str:
    reason = f"answers, but none of our data has reached it for {seconds:g} s"
    if suspect_mtu is None:
        return reason
    return (
        f"{reason}: small packets arrive and those of {suspect_mtu} bytes do not, "
        f"so lower the mtu, to {MIN_MTU} at the least"
    )

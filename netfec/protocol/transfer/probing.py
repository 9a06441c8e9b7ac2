"""When to ask for feedback with a PING, in case it or the last symbols were lost."""

import math

from netfec.protocol.congestion.rate_control import RateControl
from netfec.protocol.congestion.scales import Scales

_LEAST_WAIT = 0.015  # a receiver may take about this long to answer
# So many outlast a long burst of loss, unless the link is too slow. After them, pings slow down.
_QUICK_PINGS, _QUICK_SECONDS = 1024, 2.0
_FEW_PINGS = 8  # where the link may just have stalled, and pings would only queue up
_MOST_COPIES, _LATER_COPIES = 16, 4
_SLOWEST_WAIT = 0.25
_PINGS_A_DATAGRAM = 12  # they then take half the link at most


class PingTimer:
    def __init__(self, control: RateControl, feedback_gap: float, timeout: float) -> None:
        self.pinged_at = -math.inf
        self._control = control
        self._feedback_gap = feedback_gap
        self._slowest_wait = min(_SLOWEST_WAIT, timeout / 16)
        self._fruitless = 0  # pings since the receiver last gained anything
        self._unanswered = self._together = 0
        self._timed_by: Scales | None = None
        self._retime()

    def on_ping(self, now: float) -> None:
        self._together = self._together + 1 if now == self.pinged_at else 1
        self.pinged_at, self._timed_by = now, None
        self._fruitless += 1
        self._unanswered += 1

    def on_feedback(self, gained: bool) -> None:
        self._unanswered, self._timed_by = 0, None
        self._fruitless *= not gained

    def restart(self) -> None:
        if self._fruitless:
            self._fruitless, self._timed_by = 0, None

    def next_at(self, urgent: bool = True) -> float:
        """The soonest that one ping may follow another."""
        if self._timed_by is not self._control.scales:
            self._retime()
        return self._urgent_at if urgent else self._idle_at

    def due_at(self, stopped: bool, urgent: bool) -> float:
        """`stopped`: nothing more will leave until feedback comes, so nothing else will ask."""
        control, next_at = self._control, self.next_at(urgent)
        # On a slow link, the next symbol asks as soon as a ping would, and costs nothing.
        due_at = math.inf
        if self._cheap:  # a long backlog may have overflowed, and then there is none to wait for
            due_at = min(control.overdue_at, control.sent_at + 2 * control.least_round_trip)
        if stopped:
            # On a lossy link, asking before the answer is late saves most of a round trip.
            answer = 0.0 if control.cautious_loss else control.round_trip
            due_at = min(due_at, control.free_at + answer, control.overdue_at)
        return max(due_at + self._wait, next_at)

    def copies(self, now: float) -> int:
        """A burst of loss ends after so many datagrams: try the last one's length, and double."""
        control = self._control
        self._retime()
        wanted = math.ceil(0.5 / (1 - control.expected_loss()))
        if (
            now >= control.overdue_at
            and (self._cheap or not control.measured or self._unanswered > _LATER_COPIES)
            and (control.steady or control.expected_loss())
        ):
            most = _MOST_COPIES if self._fruitless < self._quick else _LATER_COPIES
            wanted = max(
                wanted, min(max(self._unanswered + (not control.measured), control.burst), most)
            )
        return int(max(min(wanted, _MOST_COPIES), 1))

    def _retime(self) -> None:
        """These change with each ping and feedback, and are read for each batch."""
        control = self._control
        each, round_trip = control.datagram_time, control.least_round_trip
        self._timed_by = control.scales
        # Whether the path holds several datagrams. If not, an early ping gains next to nothing.
        self._cheap = each < max(round_trip / 4, _LEAST_WAIT)
        wait = round_trip / 4 if self._cheap else max(each / 2, round_trip)
        if not control.measured:
            wait = round_trip * min(self._unanswered + 0.5, 4)
        elif not control.heard:
            wait = max(wait, round_trip * min(self._unanswered + 0.25, 4))
        self._wait = max(wait, self._feedback_gap, control.return_queue, _LEAST_WAIT)
        pings = min(_QUICK_PINGS, _QUICK_SECONDS * _PINGS_A_DATAGRAM / each)
        self._quick = max(pings * control.steady, _FEW_PINGS) / (1 - control.expected_loss()) ** 2
        self._urgent_at, self._idle_at = self._slowed(self._quick), self._slowed(2)

    def _slowed(self, after: float) -> float:
        slowed = self._wait * math.pow(1.25, min(max(self._fruitless - after, 0), 64))
        paid_for = self._together * self._control.datagram_time / _PINGS_A_DATAGRAM
        return self.pinged_at + max(min(slowed, self._slowest_wait), self._wait, paid_for)

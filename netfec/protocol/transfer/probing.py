"""When to ask for feedback with a PING, in case it or the last symbols were lost."""

import math

from netfec.protocol.congestion.rate_control import RateControl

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

    def on_ping(self, now: float) -> None:
        self._together = self._together + 1 if now == self.pinged_at else 1
        self.pinged_at = now
        self._fruitless += 1
        self._unanswered += 1

    def on_feedback(self, gained: bool) -> None:
        self._unanswered = 0
        self._fruitless *= not gained

    def restart(self) -> None:
        self._fruitless = 0

    def next_at(self, urgent: bool = True) -> float:
        """The soonest that one ping may follow another."""
        control = self._control
        quick = self._quick if urgent else 2.0
        wait = self._wait
        slowed = wait * math.pow(1.25, min(max(self._fruitless - quick, 0), 64))
        paid_for = self._together * control.datagram_time / _PINGS_A_DATAGRAM
        return self.pinged_at + max(min(slowed, self._slowest_wait), wait, paid_for)

    def due_at(self, stopped: bool, urgent: bool) -> float:
        """`stopped`: nothing more will leave until feedback comes, so nothing else will ask."""
        control, wait = self._control, self._wait
        # On a slow link, the next symbol asks as soon as a ping would, and costs nothing.
        due_at = math.inf
        if self._cheap:  # a long backlog may have overflowed, and then there is none to wait for
            due_at = min(control.overdue_at, control.sent_at + 2 * control.least_round_trip) + wait
        if stopped:
            # On a lossy link, asking before the answer is late saves most of a round trip.
            answer = 0.0 if control.cautious_loss else control.round_trip
            due_at = min(due_at, control.free_at + answer + wait)
        return max(due_at, self.next_at(urgent))

    def copies(self, now: float) -> int:
        """As many as have gone unanswered, since a burst of loss ends after so many datagrams."""
        control = self._control
        wanted = math.ceil(0.5 / (1 - control.expected_loss()))
        if (
            now >= control.overdue_at
            and (self._cheap or not control.measured or self._unanswered > _LATER_COPIES)
            and (control.steady or control.expected_loss())
        ):
            most = _MOST_COPIES if self._fruitless < self._quick else _LATER_COPIES
            wanted = max(wanted, min(max(self._unanswered, control.burst), most))
        return int(max(min(wanted, _MOST_COPIES), 1))

    @property
    def _quick(self) -> float:
        control = self._control
        pings = min(_QUICK_PINGS, _QUICK_SECONDS * _PINGS_A_DATAGRAM / control.datagram_time)
        return max(pings * control.steady, _FEW_PINGS) / (1 - control.expected_loss()) ** 2

    @property
    def _cheap(self) -> bool:
        """Whether the path holds several datagrams. If not, an early ping gains next to nothing."""
        control = self._control
        return control.datagram_time < max(control.least_round_trip / 4, _LEAST_WAIT)

    @property
    def _wait(self) -> float:
        control = self._control
        round_trip = control.least_round_trip
        wait = round_trip / 4 if self._cheap else max(control.datagram_time / 2, round_trip)
        if not control.measured:
            wait = round_trip * min(self._unanswered + 0.5, 4)
        elif not control.heard:
            wait = max(wait, round_trip * min(self._unanswered + 0.25, 4))
        return max(wait, self._feedback_gap, control.return_queue, _LEAST_WAIT)

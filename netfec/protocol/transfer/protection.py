"""When a track gets repair ahead of feedback: at once, or as late as the user's latency allows."""

import math
from collections import deque

from netfec.protocol.congestion.rate_control import RateControl
from netfec.protocol.transfer.outbox import Outbox
from netfec.protocol.transfer.risk import Dispersion, Risk
from netfec.protocol.transfer.send_window import SendWindow
from netfec.protocol.wire import limits
from netfec.protocol.wire.feedback import Arrivals
from netfec.protocol.wire.fields import INDEX_BITS, expand, position

_PROTECT_EVERY = 0.004  # so that a quick succession of small messages shares its repair
# Shares of the latency:
_FILLING = 1 / 4  # that a message waits for others to fill its datagram
_SLACK = 1 / 16  # that is left for timers, and for the queue on the link
_GATHERING = 1 / 2  # whose sources share their repair, however late they are
# Of ill luck that a last chance provides for, at `protection` 1. Each round trip that feedback has
# had leaves fewer sources at stake, so about one in a thousand is late either way.
_DEVIATIONS, _LEAST_DEVIATIONS, _EACH_ROUND = 3.1, 1.8, 0.3


class Protection:
    """Repair follows as soon as the track has nothing else to send."""

    def __init__(self, window: SendWindow, strength: float) -> None:
        self._window = window
        self._strength = strength
        self._protected_at = -math.inf

    def due_at(self, control: RateControl) -> float:
        window = self._window
        if window.exposed and self._strength and control.cautious_loss and not window.has_symbols:
            return self._protected_at + _PROTECT_EVERY
        return math.inf

    def tend(self, control: RateControl, now: float) -> None:
        """Before sending."""
        if self.due_at(control) <= now:
            self._window.protect(control.cautious_loss, self._strength)
            self._protected_at = now

    def on_sent(self, now: float) -> None:
        pass

    def on_feedback(self, arrivals: Arrivals) -> None:
        pass

    def hurry(self) -> None:
        """No more messages are coming for now."""


class TimelyProtection(Protection):
    """Leaves repair to feedback until a source's last chance, then covers the risk that remains.

    All sources so far share that repair, since one symbol can mend any of them. On a short path
    the last chance seldom comes. On a long one this is a block code as long as the latency.
    """

    def __init__(
        self, window: SendWindow, strength: float, outbox: Outbox, latency: float, unit: int
    ) -> None:
        """`unit` is how many sources leave together."""
        super().__init__(window, strength)
        self._outbox, self._latency, self._unit = outbox, latency, unit
        self._entries: deque[tuple[int, float]] = deque()  # messages pushed, and by when
        self._deadlines: deque[tuple[int, float]] = deque()  # a position, and that of those before
        self._pushed, self._end, self._hurried = outbox.queue.pushed, window.end, -1
        self._repair = math.inf  # symbols that a last chance has lately taken
        self._dispersion = Dispersion()
        self._arrivals = Arrivals(limits.FIRST_NUMBER - 1, 0, 0, 0.0, 0)

    def due_at(self, control: RateControl) -> float:
        held = self._entries and self._outbox.least > 1
        released_at = self._entries[0][1] + _FILLING * self._latency if held else math.inf
        return min(released_at, self._last_chance(control))

    def tend(self, control: RateControl, now: float) -> None:
        outbox, entries, deadlines = self._outbox, self._entries, self._deadlines
        if outbox.queue.pushed > self._pushed:
            self._pushed = outbox.queue.pushed
            entries.append((self._pushed, now))
        self._hold(now)
        while deadlines and deadlines[0][0] <= max(self._window.base, self._window.horizon):
            deadlines.popleft()
        if self._last_chance(control) <= now:
            block = deadlines[0][0] - 1 >> INDEX_BITS
            rounds = max(self._latency / control.round_trip - 1, 0)
            deviations = max(_DEVIATIONS - _EACH_ROUND * rounds, _LEAST_DEVIATIONS)
            deviations *= math.sqrt(self._strength)
            risk = Risk(
                max(control.cautious_loss, self._dispersion.early_loss),
                self._dispersion.value,
                deviations,
            )
            owed = self._window.secure(block, risk) if self._strength else 0
            self._repair = max(owed, 0.75 * self._repair) if self._repair < math.inf else owed
            while deadlines and deadlines[0][0] <= position(block + 1):
                deadlines.popleft()

    def on_sent(self, now: float) -> None:
        window, start, self._end = self._window, self._end, self._window.end
        if window.end > start:
            deadline = (self._entries[0][1] if self._entries else now) + self._latency
            if deadline > now or not window.has_symbols:  # more repair only lengthens a backlog
                deadline = max(deadline, now + _GATHERING * self._latency)
                for block in range(start >> INDEX_BITS, (window.end - 1 >> INDEX_BITS) + 1):
                    self._deadlines.append((min(position(block + 1), window.end), deadline))
            self._hold(now)

    def on_feedback(self, arrivals: Arrivals) -> None:
        last, self._arrivals = self._arrivals, arrivals
        sent = arrivals.highest - last.highest
        received = expand(arrivals.received, last.received) - last.received
        self._dispersion.add(sent, sent - received)

    def hurry(self) -> None:
        self._hurried = self._outbox.queue.pushed

    def _hold(self, now: float) -> None:
        outbox, entries = self._outbox, self._entries
        while entries and entries[0][0] <= outbox.queue.taken:
            entries.popleft()
        overdue = entries and now >= entries[0][1] + _FILLING * self._latency
        released = overdue or outbox.queue.taken < self._hurried
        outbox.least = 1 if released else min(self._unit, outbox.capacity) * outbox.symbol_size

    def _last_chance(self, control: RateControl) -> float:
        """The repair must have left by the deadline, and that takes time."""
        if not self._deadlines:
            return math.inf
        sending = min(self._repair * control.datagram_time, _FILLING * self._latency)
        return self._deadlines[0][1] - _SLACK * self._latency - sending

"""Running estimates of a path's loss, delay and capacity."""

import math
from collections import deque


class LossEstimate:
    """The share of recent datagrams that were lost."""

    # A new link counts as lossy until it proves clean, so its first messages are protected.
    _PRIOR = 0.1
    _PRIOR_DATAGRAMS = 64

    def __init__(self) -> None:
        self._sent = 0.0
        self._lost = 0.0
        self.share = self._PRIOR

    @property
    def measured(self) -> float:
        """The share without the guess for a new link."""
        return max(0.0, self._lost / self._sent) if self._sent else 0.0

    @property
    def proven(self) -> bool:
        return self._sent >= self._PRIOR_DATAGRAMS

    @property
    def doubt(self) -> float:
        """The standard deviation of `share`."""
        return math.sqrt(max(self._lost, 0.0) * max(1 - self.share, 0.0)) / max(
            self._sent, self._PRIOR_DATAGRAMS
        )

    def discount_if_unlike(self, sent: int, lost: int) -> None:
        """Let the past count for little if a new sample shows that the link has changed."""
        expected = sent * self.share
        if abs(lost - expected) > 3 * math.sqrt(expected * (1 - self.share)) + 1:
            kept = min(1.0, max(sent, self._PRIOR_DATAGRAMS) / max(self._sent, 1))
            self._sent, self._lost = self._sent * kept, self._lost * kept

    def add(self, sent: int, lost: float, memory: float) -> None:
        """`lost` is negative when late datagrams turn up. `memory` is in datagrams."""
        kept = math.exp(-sent / memory)
        self._sent = self._sent * kept + sent
        self._lost = self._lost * kept + lost
        unproven = max(0.0, self._PRIOR_DATAGRAMS - self._sent)
        self.share = max(0.0, self._lost + self._PRIOR * unproven) / (self._sent + unproven)


class QueueEstimate:
    """How long datagrams wait on the way out: their one-way delay above the least seen.

    The two clocks' offset cancels, and a queue on the way back does not show here.
    """

    def __init__(self, now: float) -> None:
        self.delay = 0.0
        self.seconds = 0.0
        self.empty_at = now  # when there last was no queue to speak of
        self._least = math.inf
        self._least_lately = math.inf

    def add(self, delay: float, now: float, tolerance: float) -> None:
        self._least_lately = min(self._least_lately, delay)
        self._least = min(self._least, delay)
        self.delay, self.seconds = delay, delay - self._least
        if self.seconds <= tolerance:
            self.empty_at = now

    def start_measuring(self) -> None:
        self._least_lately = math.inf

    def finish_measuring(self, now: float) -> None:
        """Take the least delay since `start_measuring` for the path's own."""
        if self._least_lately < math.inf:
            self._least, self.seconds = self._least_lately, self.delay - self._least_lately
        self.empty_at = now


class RecentMaximum:
    """The largest value in a sliding window."""

    def __init__(self) -> None:
        self._peaks: deque[tuple[float, float]] = deque()

    @property
    def value(self) -> float:
        return self._peaks[0][1] if self._peaks else 0.0

    def add(self, value: float, now: float) -> None:
        while self._peaks and self._peaks[-1][1] <= value:
            self._peaks.pop()
        self._peaks.append((now, value))

    def since(self, start: float) -> float:
        return next((value for time, value in self._peaks if time >= start), 0.0)

    def forget(self, before: float) -> None:
        while len(self._peaks) > 1 and self._peaks[0][0] < before:
            self._peaks.popleft()

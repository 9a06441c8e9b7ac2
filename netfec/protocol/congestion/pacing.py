"""When bytes may leave: a token bucket for data, and a hard cap for feedback."""

import math
from typing import Self

# Timers are good to about a millisecond, so that is the least worth sleeping.
QUANTUM = 0.001
# What a late timer may catch up on. Longer bursts would overflow shallow queues.
BURST = 0.005
# Waking costs more than a datagram, so a steady flow is sent in batches: this share of a round
# trip. Longer ones would add more to the queue than they save.
BATCH_SHARE, LONGEST_BATCH = 1 / 8, 0.008
TYPICAL_FEEDBACK = 90  # bytes of IP packet


def should_rearm(timer: float, deadline: float, now: float) -> bool:
    """An early timer only costs a turn. That matters if it would come between any two batches."""
    return deadline < timer or (timer < now + LONGEST_BATCH and deadline > timer + QUANTUM)


class Pacer:
    """A token bucket in bytes. A datagram may leave whenever the bucket is not in debt."""

    def __init__(self, datagram_size: int, now: float) -> None:
        self._size = datagram_size
        self._tokens = 0.0
        self._rate = 1.0
        self._filled_at = now

    def allowance(self, now: float, rate: float, batch: float = 0.0) -> int:
        """How many full datagrams may leave now, at `rate` bytes a second."""
        # A message and its repair leave together, unless the link is too slow to queue them.
        depth = max(rate * (BURST + batch), min(3 * self._size, rate * 10 * BURST))
        self._tokens = min(depth, self._tokens + (now - self._filled_at) * rate)
        self._rate, self._filled_at = rate, now
        return math.floor(self._tokens / self._size) + 1 if self._tokens >= 0 else 0

    def forgive(self, size: int) -> None:
        """Let a burst of this size leave unpaced."""
        self._tokens = size

    def spend(self, size: int) -> None:
        """Feedback leaves without asking, so its debt is capped, or data would wait for it."""
        self._tokens = max(self._tokens - size, -2 * self._size)

    @property
    def ready_at(self) -> float:
        if self._tokens >= 0:
            return self._filled_at
        return self._filled_at + max(QUANTUM, -self._tokens / self._rate + 1e-6)


def member_share(total: float, members: int) -> float:
    """Each group member's part of a budget, in bit/s.

    Members share no clock, so by chance some seconds get more of their datagrams than others. The
    shares leave room for four standard deviations of that, up to half the budget.
    """
    bunching = 2 * math.sqrt(members - 1) * TYPICAL_FEEDBACK * 8
    return max(total - bunching, total / 2) / members


class RateLimiter:
    """Caps a rate: each datagram is followed by the silence that pays for it."""

    # So that a meter that starts at one of our datagrams, or sees them bunched, reads under it.
    _MARGIN = 0.95
    slack = (1 - _MARGIN) / 2  # seconds by which a datagram may be early, within that margin

    def __init__(self, bits_per_second: float | None) -> None:
        self.bytes_per_second = bits_per_second / 8 * self._MARGIN if bits_per_second else math.inf
        self.free_at = -math.inf

    @classmethod
    def for_feedback(cls, budget: float | None, rate: float | None) -> Self:
        """Under the user's `rate`, feedback may take half, and data takes whatever it leaves."""
        return cls(min(filter(None, (budget, rate and rate / 2)), default=None))

    @property
    def limited(self) -> bool:
        return self.bytes_per_second < math.inf

    def copies(self, size: int, wanted: int, slack: float = 0.0) -> int:
        """How many datagrams may leave together: the first, and what fits the slack."""
        return int(min(wanted, 1 + max(slack, self.slack) * self.bytes_per_second / size))

    def spend(self, size: float, now: float) -> None:
        if self.limited:
            self.free_at = max(self.free_at, now) + size / self.bytes_per_second

"""Tells a quiet sender from a dead link, and how long a one-way receiver should wait for either.

A sender never pauses for longer than its keep-alive interval, so silence is counted in those. It
announces the interval in PROGRESS. One that has not is judged by the spacing of its datagrams.
"""

import math
from enum import StrEnum

from netfec.protocol.options import Options

KEEP_ALIVE = 1.0  # every sender's interval, unless its link is too slow for that
SLOWEST_RATE = 300 / 8  # bytes a second that we allow for until we have seen better
_FALSE_ALARM = 1e-6  # the chance that loss alone empties the intervals that mean silence
_LEAST_INTERVALS, _MOST_INTERVALS = 4, 20
_UNSEEN_DATAGRAMS = 2.5  # the next full datagram, and one more in case it is lost
_FORGETTING = 0.99  # for each arrival, so that the estimates follow a link that changes


class Health(StrEnum):
    RECEIVING = "receiving"  # data has come lately
    QUIET = "quiet"  # only keep-alives have: the link works, and the sender has nothing to say
    SILENT = "silent"  # nothing has: the link or the sender is down


class Liveness:
    def __init__(self, options: Options, full_size: int, now: float) -> None:
        self.announced: float | None = None  # the sender's own word on its interval
        self.heard_at = now
        self._timeout = options.timeout
        self._full_size = full_size
        self._data_at = -math.inf
        self._spacing = KEEP_ALIVE
        self._fastest = SLOWEST_RATE
        self._sent = self._lost = 0.0

    def hear(self, now: float, sent: int, arrived: int, size: int, data: bool) -> None:
        """Since the last call, so many datagrams were sent, and so many, of `size`, arrived."""
        elapsed = now - self.heard_at
        if now < self._silent_at:  # an outage says nothing of the loss
            self._sent = _FORGETTING * self._sent + sent
            self._lost = _FORGETTING * self._lost + sent - arrived
        if elapsed > 0 or arrived > 1:
            self._fastest = max(self._fastest, size / elapsed if elapsed else math.inf)
        # A sender that was suspended seems slower than any link would make it.
        spacing = min(elapsed / max(sent, 1), self._full_size / self._fastest)
        self._spacing = max(_FORGETTING * self._spacing, spacing, KEEP_ALIVE)
        self.heard_at = now
        if data:
            self._data_at = now

    @property
    def timeout(self) -> float:
        """The user's. The default stretches on a link where it would be but a few datagrams."""
        if self._timeout != Options.timeout:
            return self._timeout
        unseen = 0 if self.announced else _UNSEEN_DATAGRAMS * self._full_size / self._fastest
        return max(self._timeout, round(_MOST_INTERVALS * self.interval), round(unseen))

    def health(self, now: float) -> tuple[Health, float]:
        """The state, and when it changes unless something arrives."""
        if now >= (silent_at := self._silent_at):
            return Health.SILENT, math.inf
        quiet = self.heard_at - self._data_at >= (_LEAST_INTERVALS - 0.5) * self.interval
        return Health.QUIET if quiet else Health.RECEIVING, silent_at

    @property
    def interval(self) -> float:
        return self.announced or self._spacing

    @property
    def _silent_at(self) -> float:
        loss = min(self._lost / (self._sent + _MOST_INTERVALS), 0.5)
        intervals = math.log(_FALSE_ALARM, loss) if loss > 0 else 0
        wait = max(intervals, _LEAST_INTERVALS) * self.interval
        return self.heard_at + min(wait, self.timeout)

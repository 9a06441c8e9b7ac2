"""A forecast of when all that was sent will be through the bottleneck's queue."""

import math
from typing import NamedTuple

from netfec.protocol.congestion.send_log import SendLog


class _Anchor(NamedTuple):
    """By this time, so many of all the bytes sent were through."""

    time: float
    total: float


class Backlog:
    def __init__(self, log: SendLog) -> None:
        self._log = log
        self._heard = self._emptied = _Anchor(-math.inf, 0.0)

    @property
    def confirmed(self) -> float:
        """The bytes that have left the path, by arriving or not."""
        return self._heard.total

    @property
    def in_flight(self) -> float:
        return self._log.last.total - max(self._heard.total, self._log.idle_total)

    def on_heard(self, time: float, total: float) -> None:
        self._heard = _Anchor(time, total)

    def on_empty(self, now: float) -> None:
        """A queue saves up no service while it is empty."""
        self._emptied = _Anchor(now, self._log.last.total)

    def through_at(self, rate: float) -> float:
        heard, emptied = self._heard, self._emptied
        sent, idle = self._log.last.total, self._log.idle_total
        by_forecast = emptied.time + (sent - max(emptied.total, idle)) / rate
        if heard.total < idle:
            return by_forecast
        by_feedback = heard.time + (sent - heard.total) / rate
        return max(by_feedback, by_forecast) if emptied.total >= heard.total else by_feedback

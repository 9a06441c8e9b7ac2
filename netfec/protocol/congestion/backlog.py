"""A forecast of when all that was sent will be through the bottleneck's queue."""

import math

from netfec.protocol.congestion.send_log import SendLog


class Backlog:
    def __init__(self, log: SendLog) -> None:
        self.confirmed = 0.0  # the bytes that have left the path, by arriving or not
        self._log = log
        self._emptied = 0.0  # the bytes that had been sent when it was last forecast to be empty
        self._confirmed_at = self._emptied_at = -math.inf

    @property
    def in_flight(self) -> float:
        return self._log.last.total - max(self.confirmed, self._log.idle_total)

    def on_heard(self, time: float, total: float) -> None:
        """By this time, so many of all the bytes sent were through."""
        self._confirmed_at, self.confirmed = time, total

    def on_empty(self, now: float) -> None:
        """A queue saves up no service while it is empty."""
        self._emptied_at, self._emptied = now, self._log.last.total

    def through_at(self, rate: float) -> float:
        sent, idle = self._log.last.total, self._log.idle_total
        by_feedback = self._confirmed_at + (sent - self.confirmed) / rate
        if self._emptied < self.confirmed >= idle:
            return by_feedback
        by_forecast = self._emptied_at + (sent - max(self._emptied, idle)) / rate
        return by_forecast if self.confirmed < idle else max(by_feedback, by_forecast)

"""Compact models of TCP's congestion controls. Windows are in segments, rates in segments a second.

They are rivals to tune against, and no measure of a kernel: `benchmarks.links` is that.
"""

import math
import random
from collections import deque
from typing import NamedTuple, Protocol

INITIAL_WINDOW = 10  # RFC 6928


class Sample(NamedTuple):
    """What one acknowledgement tells."""

    now: float
    acked: int
    in_flight: int
    round_trip: float
    delivery_rate: float
    starts_round: bool
    recovering: bool  # what it acknowledges was sent before the last reaction to loss


class Controller(Protocol):
    window: float
    pacing_rate: float

    def on_ack(self, sample: Sample) -> None: ...
    def on_loss(self) -> None: ...
    def on_timeout(self) -> None: ...


class Cubic:
    """RFC 9438, with plain slow start and no pacing."""

    C, BETA = 0.4, 0.7

    def __init__(self) -> None:
        self.window: float = INITIAL_WINDOW
        self.pacing_rate = self._threshold = math.inf
        self._peak = self._reno = self._plateau_at = 0.0
        self._in_epoch = False

    def on_ack(self, sample: Sample) -> None:
        if sample.recovering:
            return
        if self.window < self._threshold:
            self.window += sample.acked
            return
        if not self._in_epoch:
            self._in_epoch, self._reno = True, self.window
            self._peak = max(self._peak, self.window)
            self._plateau_at = sample.now + math.cbrt((self._peak - self.window) / self.C)
        cubic = self._peak + self.C * (sample.now + sample.round_trip - self._plateau_at) ** 3
        growth = min(max(cubic / self.window - 1, 0), 0.5)
        self._reno += 3 * (1 - self.BETA) / (1 + self.BETA) * sample.acked / self.window
        self.window = max(self.window + growth * sample.acked, self._reno)

    def on_loss(self) -> None:
        self._peak = self.window * ((1 + self.BETA) / 2 if self.window < self._peak else 1)
        self.window = self._threshold = max(self.BETA * self.window, 2)
        self._in_epoch = False

    def on_timeout(self) -> None:
        self.on_loss()
        self.window = 1


class Bbr:
    """Version 1, which Linux has, less its allowances for policers and bunched acknowledgements."""

    STARTUP_GAIN = 2 / math.log(2)
    CYCLE = (1.25, 0.75, 1, 1, 1, 1, 1, 1)
    LEAST_WINDOW = 4
    RATE_ROUNDS, ROUND_TRIP_SECONDS, PROBE_SECONDS = 10, 10.0, 0.2

    def __init__(self, draws: random.Random) -> None:
        self.window: float = INITIAL_WINDOW
        self.pacing_rate = math.inf
        self._draws = draws
        self._rates = deque([0.0], self.RATE_ROUNDS)  # the highest of each round
        self._least_trip, self._least_trip_at = math.inf, math.inf
        self._state, self._gain = "startup", self.STARTUP_GAIN
        self._full_rate, self._flat_rounds = 0.0, 0
        self._phase, self._phase_at, self._lost = 0, 0.0, False
        self._probe_ends, self._window_before = math.inf, 0.0

    def on_ack(self, sample: Sample) -> None:
        if sample.starts_round:
            self._rates.append(0.0)
        self._rates[-1] = max(self._rates[-1], sample.delivery_rate)
        stale = sample.now > self._least_trip_at + self.ROUND_TRIP_SECONDS
        if sample.round_trip < self._least_trip or stale:
            self._least_trip, self._least_trip_at = sample.round_trip, sample.now
        if stale and self._state != "probe round trip":
            self._state, self._gain = "probe round trip", 1
            self._probe_ends, self._window_before = math.inf, self.window
        rate = max(self._rates)
        holds = rate * self._least_trip
        self._advance(sample, rate, holds)
        if self._state == "startup":
            paced = self.STARTUP_GAIN * max(rate, INITIAL_WINDOW / self._least_trip)
            self.pacing_rate = paced
            if self.window < self.STARTUP_GAIN * holds + INITIAL_WINDOW:
                self.window += sample.acked
            return
        self.pacing_rate = self._gain * rate
        most = self.LEAST_WINDOW + (0 if self._state == "probe round trip" else 2 * holds)
        self.window = min(self.window + sample.acked, most)

    def _advance(self, sample: Sample, rate: float, holds: float) -> None:
        now = sample.now
        if self._state == "startup" and sample.starts_round:
            self._flat_rounds += 1
            if rate >= 1.25 * self._full_rate:
                self._full_rate, self._flat_rounds = rate, 0
            if self._flat_rounds >= 3:
                self._state, self._gain = "drain", 1 / self.STARTUP_GAIN
        elif self._state == "drain" and sample.in_flight <= holds + self.LEAST_WINDOW:
            self._enter(self._draws.randrange(2, len(self.CYCLE)), now)
        elif self._state == "probe rate":
            over = now - self._phase_at > self._least_trip
            if self._gain > 1:
                over = over and (self._lost or sample.in_flight >= self._gain * holds)
            if over or (self._gain < 1 and sample.in_flight <= holds):
                self._enter((self._phase + 1) % len(self.CYCLE), now)
        elif self._state == "probe round trip":
            if sample.in_flight <= self.LEAST_WINDOW:
                self._probe_ends = min(self._probe_ends, now + self.PROBE_SECONDS)
            if now >= self._probe_ends and sample.starts_round:
                self._least_trip_at, self.window = now, self._window_before
                self._enter(self._draws.randrange(2, len(self.CYCLE)), now)

    def _enter(self, phase: int, now: float) -> None:
        self._state, self._gain = "probe rate", self.CYCLE[phase]
        self._phase, self._phase_at, self._lost = phase, now, False

    def on_loss(self) -> None:
        self._lost = True

    def on_timeout(self) -> None:
        self.window = 1

"""How fast to send: pace at the path's measured capacity, and keep its queue short.

As in BBR, the rate starts by multiplying, and then cycles: a round above the capacity to look for
more, a round below it to drain what that queued, and some rounds at it. Random loss changes
nothing. With several receivers, the slowest sets the pace.
"""

import math
from enum import Enum, auto

from netfec.protocol.congestion.losses import CALM_DATAGRAMS
from netfec.protocol.congestion.path_model import PathModel
from netfec.protocol.congestion.window import CongestionWindow

_START_GAIN = 3.0
_PROBE_GAIN = 1.25
_MAX_PROBE_GAIN = 2.0
_DRAIN_GAIN = 0.75
_YIELD_GAIN = 0.25
_LEAST_GAIN = 0.05
# Seconds between datagrams. A phase that spaced them further would hear nothing, and could not end.
_LONGEST_GAP = 0.5
_SPARSE_GAIN = 2.0
_SPARSE_FOR, _CATCH_UP_FOR = 0.02, 1.0  # seconds after a pause
_FLAT_ROUND_TRIPS = 2.5  # with no growth end the start
_CRUISE_ROUNDS = 6
_SLOW_CRUISE = 2.0  # seconds: enough where a round is long only because the link is slow
_CONTENT_CRUISES = 8  # at the user's limit there is nothing to probe for
_LONGEST_DRAIN = 3  # rounds: a queue that outlasts this is another flow's
_YIELD_ROUNDS = 2  # one to empty the queue, and one to hear of it
_CHECK_LOSS_EVERY = 4  # drains, even while the link's own loss explains what is lost


class Phase(Enum):
    START = auto()
    PROBE = auto()
    DRAIN = auto()
    CRUISE = auto()
    YIELD = auto()


class RateControl:
    """Rates are in bytes of IP packets a second, and `sent` is how many such bytes have left."""

    def __init__(
        self, paths: list[PathModel], limit: float | None, datagram_size: int, now: float
    ) -> None:
        self.paths = paths
        self.slowest = paths[0]
        self._limit = limit or math.inf
        self._congestion_window = CongestionWindow(self.slowest, datagram_size, now)
        self._datagram = datagram_size
        self._drains = 0
        self._drain_rate = 0.0
        self._least_gain = 0.0
        self._checking_loss = False
        self._paused_at = -math.inf
        self._restart_from = 0.0  # the capacity at the last start that was not the first
        self._grew_at = 0.0  # in busy time
        self._capacity_before = 0.0  # when the last probe began
        self._probe(_PROBE_GAIN, now)
        if limit is None:
            self._start(now)
        else:
            for path in paths:
                path.trust_capacity()

    @property
    def capacity(self) -> float:
        return min(self.slowest.capacity, self._limit)

    @property
    def rate(self) -> float:
        rate = self._drain_rate if self.phase is Phase.DRAIN else self._gain * self.capacity
        least = min(self._datagram / _LONGEST_GAP, _DRAIN_GAIN * self.capacity)
        return min(max(rate, least, self._least_gain * self.slowest.capacity), self._limit)

    @property
    def prompt_every(self) -> float:
        """How often to ask for feedback, so that enough of it arrives to tell the phases apart."""
        path = self.slowest
        if self.phase is Phase.START or path.trickling:
            return 0.0
        rounds = 3.0 if self.phase is Phase.CRUISE else 0.5
        return rounds * path.round * (1 - path.losses.recent) ** 2

    def room(self, sent: float, now: float) -> tuple[float, float]:
        """How many more bytes the windows allow, and if none, when to ask again."""
        capacity, rate = self.capacity, self.rate
        return min(
            [self._congestion_window.room(path, capacity, rate, sent, now) for path in self.paths]
        )

    def on_pause(self, now: float) -> None:
        self._paused_at = now

    def advance(self, sent: float, now: float) -> bool:
        """Move through the cycle as time passes, and say whether a phase has ended."""
        path, phase = self.slowest, self.phase
        rounds = (now - self._phase_began) / path.round
        self._least_gain = self._sparse_gain(path, now - self._paused_at)
        if phase is Phase.CRUISE:
            self._cruise(path, now)
        elif phase is Phase.PROBE and rounds >= (1 if path.queued else _loss_stretch(path)):
            self._drain(_DRAIN_GAIN, now)
        elif phase is Phase.DRAIN and self._drained(path, rounds, sent, now):
            self._enter(Phase.CRUISE, 1.0, now)
        elif phase is Phase.YIELD and (
            rounds >= _YIELD_ROUNDS or path.queue.empty_at > self._phase_began
        ):
            for each in self.paths:
                each.queue.finish_measuring(now)
            self._enter(Phase.CRUISE, 1.0, now)
        return self.phase is not phase

    def on_feedback(self, path: PathModel, sent: float, now: float) -> None:
        if path is self.slowest or path.capacity < self.slowest.capacity:
            self.choose_slowest()
        if path is not self.slowest:
            return
        self._congestion_window.on_feedback(path, sent, now)
        if self.phase is Phase.START:
            self._check_start(path, now)
        elif self.phase is not Phase.YIELD:
            self._follow(path, now)

    def choose_slowest(self) -> None:
        self.slowest = min(self.paths, key=lambda path: path.capacity, default=self.slowest)

    def _sparse_gain(self, path: PathModel, since_pause: float) -> float:
        """A sender with pauses has measured only what it needed, so it may go above that."""
        if path.queued or since_pause > _CATCH_UP_FOR:
            return 0.0
        if since_pause < min(path.round_trip, _SPARSE_FOR):
            return _SPARSE_GAIN
        return 0.0 if path.losses.unexplained else _PROBE_GAIN

    def _check_start(self, path: PathModel, now: float) -> None:
        if not self._capacity_before <= path.capacity <= 1.25 * self._capacity_before:
            self._capacity_before, self._grew_at = path.capacity, path.busy_time
        flat_for = (path.busy_time - self._grew_at) / max(path.round_trip, path.round / 4)
        filled = path.saturated and path.queued and path.busy_time > 0
        spilled = (
            flat_for > 1
            and path.losses.unexplained
            and path.losses.calm_datagrams >= CALM_DATAGRAMS
        )
        if filled or spilled or flat_for > _FLAT_ROUND_TRIPS * math.sqrt(_loss_stretch(path)):
            self._capacity_before, self._congestion_window.headroom = self.capacity, 1.0
            self._drain(_DRAIN_GAIN**2, now)

    def _follow(self, path: PathModel, now: float) -> None:
        """Leave the cycle when the path turns out to have changed."""
        capacity = self.capacity
        if capacity < 0.75 * self._capacity_before:
            # A slower link, or a lossier one? A round below the new capacity will tell.
            self._capacity_before = capacity
            self._drain(_DRAIN_GAIN, now)
        elif path.too_quick and not self._restart_from / 2 < capacity < 2 * self._restart_from:
            # An overload has passed. Had this failed before at this rate, it would be a policer.
            self._restart_from = capacity
            self._start(now)
        elif self.phase is Phase.PROBE:
            return
        elif capacity > 1.15 * self._capacity_before:
            self._probe(min(self._probe_gain + 0.25, _MAX_PROBE_GAIN), now)
        elif 1 - self._loss_before > 1.2 * (1 - path.losses.own):
            self._probe(_MAX_PROBE_GAIN, now)  # loss that was put down to us is the link's own

    def _cruise(self, path: PathModel, now: float) -> None:
        length = max(
            _CRUISE_ROUNDS * path.round_trip, min(_CRUISE_ROUNDS * path.round, _SLOW_CRUISE)
        )
        if path.capacity > 0.97 * self._limit and not path.queued:
            length *= _CONTENT_CRUISES
        if self._congestion_window.doubts_path(path, self.capacity, now):
            for each in self.paths:
                each.queue.start_measuring()
            self._enter(Phase.YIELD, _YIELD_GAIN, now)
        elif now - self._phase_began >= length:
            self._probe(_PROBE_GAIN, now)

    def _drained(self, path: PathModel, rounds: float, sent: float, now: float) -> bool:
        if path.losses.unexplained and path.losses.calm_datagrams < CALM_DATAGRAMS:
            return rounds >= 2 * _LONGEST_DRAIN
        served_for = path.empty_round_trip + path.feedback_delay + now - path.heard_at
        empty = sent - path.confirmed <= self.capacity * served_for + self._datagram
        return rounds >= _LONGEST_DRAIN or (empty and (rounds >= 1 or not self._checking_loss))

    def _start(self, now: float) -> None:
        self._capacity_before, self._grew_at = self.capacity, self.slowest.busy_time
        self._congestion_window.headroom = _START_GAIN - 1
        self._enter(Phase.START, _START_GAIN, now)

    def _probe(self, gain: float, now: float) -> None:
        self._probe_gain = gain
        self._capacity_before, self._loss_before = self.capacity, self.slowest.losses.own
        self._enter(Phase.PROBE, gain, now)

    def _drain(self, gain: float, now: float) -> None:
        """On a lossy path, go below what it delivers: the loss that remains is the link's own."""
        path = self.slowest
        self._drains += 1
        in_doubt = path.losses.unexplained or self._drains % _CHECK_LOSS_EVERY == 1
        self._checking_loss = in_doubt and path.losses.recent > 0
        if self._checking_loss and path.delivery_rate:
            gain = min(gain, max(0.9 * path.delivery_rate / self.capacity, _LEAST_GAIN))
        self._drain_rate = gain * self.capacity
        path.losses.calm_rate = min(self._drain_rate, path.delivery_rate)
        path.losses.calm_datagrams = 0
        self._enter(Phase.DRAIN, gain, now)

    def _enter(self, phase: Phase, gain: float, now: float) -> None:
        self.phase, self._gain, self._phase_began = phase, gain, now


def _loss_stretch(path: PathModel) -> float:
    """The more is lost, the more rounds it takes to see the effect of a rate."""
    return min(max(1.0, 0.6 / (1 - path.losses.recent) ** 2), 8.0)

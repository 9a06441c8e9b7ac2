"""The last frame of a session: repeated until it is answered, and again whenever it is missed."""

import math

from netfec._native.datagrams import Datagrams
from netfec._native.framing import Opener
from netfec.protocol.congestion.pacing import RateLimiter
from netfec.protocol.session import states
from netfec.protocol.session.actor import Actor
from netfec.protocol.wire.frames import Frame
from netfec.protocol.wire.writer import DatagramWriter, Path

# 45 datagrams in six round trips outlast most bursts of loss. Further tries are for an outage.
_QUICK_TRIES = 12
_COPIES = 4
_LEAST_WAIT = 0.02
_SLOW_TRIES = 60  # in a timeout, so that one gets through even at 90% loss


class ClosingFrame:
    """With a `timeout` it is repeated for that long, and otherwise for six round trips.

    No try follows another within `least_wait`, which leaves a slow link room for the answer.
    """

    def __init__(
        self, frame: bytes, round_trip: float, least_wait: float = 0.0, timeout: float = 0.0
    ) -> None:
        self.frame = frame
        self.due_at = -math.inf
        self.exhausted = False
        quick = max(round_trip / 2, _LEAST_WAIT)
        self._wait = max(quick, least_wait)
        self._longest_wait = max(self._wait, timeout / _SLOW_TRIES)
        self._lasts = max(timeout, (_QUICK_TRIES - 1.5) * quick)
        self._ends_at = math.inf
        self._tries = 0

    @property
    def begun(self) -> bool:
        return self._ends_at < math.inf

    def once(self) -> "ClosingFrame":
        """For an answer that the peer will ask for again if it is lost."""
        self._lasts, self._tries = 0.0, 1
        return self

    def renew(self) -> None:
        """The peer is still there, and has not heard us."""
        self._tries, self.due_at, self._ends_at = min(self._tries, 1), -math.inf, math.inf

    def send(
        self,
        writer: DatagramWriter,
        limiter: RateLimiter,
        now: float,
        out: Datagrams,
        allowance: float = math.inf,
    ) -> None:
        size = writer.size_of(self.frame)
        copies = limiter.copies(size, _COPIES if self._tries else 1)
        copies = int(min(copies, allowance / size))
        writer.control(out, self.frame, copies)
        limiter.spend(copies * size, now)
        self._tries += 1
        self._ends_at = min(self._ends_at, now + self._lasts)
        self.exhausted = now >= self._ends_at
        if self._tries >= _QUICK_TRIES:
            self._wait = min(1.25 * self._wait, self._longest_wait)
        self.due_at = min(now + self._wait, max(self._ends_at, now + _LEAST_WAIT))


class TimeWait(Actor):
    """Stands in for a finished session, so that its memory is freed while its peer may still send.

    It swallows late datagrams. If it has a last frame, it answers them with that.
    """

    transitions = states.TIME_WAIT

    def __init__(
        self,
        path: Path,
        duration: float,
        answer: tuple[DatagramWriter, RateLimiter, bytes] | None = None,
    ) -> None:
        super().__init__(path)
        self.duration = duration
        self._answer = answer
        self._asked = False

    def hear(self, opener: Opener, now: float) -> None:
        if self._answer is not None and opener.path == self.path:
            # Answers get none, or two finished ends would keep each other talking.
            kinds = {frame[0] for _, frame in opener.frames} - {Frame.CLOSED, self._answer[2][0]}
            self._asked |= bool(kinds or opener.runs)
        opener.runs.clear()
        opener.frames.clear()

    def transmit(self, now: float, out: Datagrams) -> float:
        if self._asked and self._answer is not None:
            writer, limiter, frame = self._answer
            if now >= limiter.free_at:
                writer.control(out, frame)
                limiter.spend(writer.size_of(frame), now)
        self._asked = False
        return math.inf

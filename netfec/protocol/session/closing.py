"""The last words of a session, repeated until they are answered or enough have been sent."""

import math

from netfec._native.datagrams import Datagrams
from netfec.protocol.wire.writer import DatagramWriter

# 45 datagrams in all outlast most bursts of loss, and a peer that is gone costs six round trips.
_TRIES = 12
_COPIES = 4
_LEAST_WAIT = 0.02


class ClosingFrame:
    def __init__(self, frame: bytes, round_trip: float, frugal: bool, answer: bool = False) -> None:
        """A `frugal` end has a feedback budget. An `answer` goes once: the peer will ask again."""
        self.due_at = -math.inf
        self._frame = frame
        self._wait = max(round_trip / 2, _LEAST_WAIT)
        self._frugal = frugal
        self._answer = answer
        self._tries = 0

    @property
    def exhausted(self) -> bool:
        return self._tries >= (1 if self._answer else _TRIES)

    def renew(self) -> None:
        """The peer is still there, and has not heard us."""
        self._tries, self.due_at = min(self._tries, 1), -math.inf

    def send(
        self, writer: DatagramWriter, out: Datagrams, now: float, allowance: float = math.inf
    ) -> None:
        single = self._frugal or not (self._tries or self._answer)
        size = len(self._frame) + writer.sealer.overhead + writer.ip_headers
        writer.control(out, self._frame, int(min(1 if single else _COPIES, allowance / size)))
        self._tries += 1
        self.due_at = now + self._wait

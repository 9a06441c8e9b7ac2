"""Finds out whether two ends that send at once garble each other.

Turns cost a round trip each, so a line starts without. An end that keeps losing frames while it
sends suspects half duplex. One that hears a whole frame while it sends knows better. Each header
says what its sender thinks, and knowledge prevails.
"""

import math
from enum import IntEnum

from netfec.line.timing import LATENESS, Timing

_SUSPICIONS = 3  # frames lost, with fewer than `_ALL_CLEAR` sound ones in a row between them
_ALL_CLEAR = 6
_DISPROOF = 3 * _SUSPICIONS
_PROOF_LASTS = 60.0  # seconds; a busy line renews it all the time
# In turns nothing can show that they are needless, so they end after so many, and later each time.
_TURNS = (16, 1024)
_DEAF_AFTER = (3.0, 10.0)  # seconds of sending with nothing heard: before any data, and after


class Duplex(IntEnum):
    UNKNOWN = 0
    HALF = 1
    FULL = 2
    DEAF = 3  # it has heard nothing for long, and pauses in case it has drowned the answers


class DuplexTest:
    def __init__(self, timing: Timing) -> None:
        self.answered = False  # whether any data has come
        self._timing = timing
        self._half_until = self._full_until = -math.inf
        self._told: int = Duplex.UNKNOWN
        self._turns = _TURNS[0]
        self._suspicions = self._sound = 0
        self._heard_at = self._sending_since = self._sending_until = -math.inf
        self._unheard = 0.0  # seconds of sending since a frame was heard

    def opinion(self, now: float) -> Duplex:
        """From this end's own evidence, so that two ends cannot keep each other in a belief."""
        if now < self._full_until:
            return Duplex.FULL
        if self._unheard > _DEAF_AFTER[self.answered]:
            return Duplex.DEAF
        return Duplex.HALF if now < self._half_until else Duplex.UNKNOWN

    def needs_turns(self, now: float) -> bool:
        told = self._told if now < self._heard_at + _PROOF_LASTS else Duplex.UNKNOWN
        opinions = {self.opinion(now), told}
        return Duplex.FULL not in opinions and opinions != {Duplex.UNKNOWN}

    def knows_better(self, now: float) -> bool:
        """Whether the peer takes turns, and need not."""
        return self._told in (Duplex.HALF, Duplex.DEAF) and now < self._full_until

    def on_written(self, starts_at: float, ends_at: float) -> None:
        if starts_at > self._sending_until + self._timing.header / 4:
            self._sending_since = starts_at
        self._sending_until = ends_at
        self._unheard += ends_at - starts_at

    def on_frame(self, told: int, began_at: float, mishaps: int, now: float) -> None:
        """`mishaps` counts this frame if it did not decode, and any before it that never came."""
        timing = self._timing
        if not mishaps:
            self._on_sound_frame(began_at, now)
        elif self._sending_until > min(began_at, self._heard_at) - timing.answer:
            self._sound, self._suspicions = 0, self._suspicions + mishaps
        if told == Duplex.DEAF and self._sending_until > now - timing.turn:  # it has drowned us
            self._suspicions += _SUSPICIONS
        self._told, self._heard_at, self._unheard = told, now, 0.0
        if self._suspicions >= _DISPROOF:
            self._full_until = -math.inf
        if told == Duplex.FULL:
            self._suspicions, self._half_until = 0, -math.inf
        elif self._suspicions >= _SUSPICIONS and self.opinion(now) is Duplex.UNKNOWN:
            self._suspicions, self._half_until = 0, now + self._turns * timing.turn
            self._turns = min(2 * self._turns, _TURNS[1])

    def _on_sound_frame(self, began_at: float, now: float) -> None:
        self._sound += 1
        if self._sound >= _ALL_CLEAR:
            self._suspicions = 0
        # From then on it has met our bytes, however the delay is split between the two ways.
        met_at = self._sending_since + self._timing.round_trip + LATENESS
        if met_at < began_at and now < self._sending_until:
            self._full_until, self._turns, self._suspicions = now + _PROOF_LASTS, _TURNS[0], 0

"""Taking turns, on a line where two ends that send at once garble each other.

Turns cost a round trip each, so a line starts without. An end that keeps losing frames while it
sends suspects half duplex. One that hears a whole frame while it sends knows better. Each header
says what its sender thinks, and knowledge prevails.
"""

import math
import random
from enum import IntEnum

_SUSPICIONS = 3  # frames lost, with fewer than `_ALL_CLEAR` sound ones in a row between them
_ALL_CLEAR = 6
_PROOF_LASTS = 60.0  # seconds; a busy line renews it all the time
# In turns nothing can show that they are needless, so they end after so many, and later each time.
_TURNS = (16, 1024)
_ROUND_TRIPS_A_TURN = 16  # so that handing over costs 6%
_FRAMES_A_TURN = 4  # at least
# Seconds. A turn and a silence must both stay well within the protocol's usual timeout of 30.
_LONGEST_TURN = 8.0
_DEAF_AFTER = (3.0, 10.0)  # of sending with nothing heard: while calling, and once data has come
_MOST_PATIENCE = 16
_LATENESS = 0.03  # seconds that a busy host may take to answer


class Duplex(IntEnum):
    UNKNOWN = 0
    HALF = 1
    FULL = 2
    DEAF = 3  # it has heard nothing for long, and pauses in case it has drowned the answers


class Turns:
    def __init__(self, frame_time: float, header_time: float, seed: int) -> None:
        self.round_trip = math.inf  # the least, without the time that the frames take
        self.began_at = math.inf  # our turn, while it lasts
        self.owes_answer = False  # the peer waits for a status: to get its turn back, or the truth
        self._frame_time, self._header_time = frame_time, header_time
        self._chance = random.Random(seed)
        self._half_until = self._full_until = -math.inf
        self._told: tuple[int, float] = Duplex.UNKNOWN, -math.inf  # and until when that holds
        self._turns = _TURNS[0]
        self._suspicions = self._sound = 0
        self._free_at = self._heard_at = self._peers_since = -math.inf
        self._sending_since = self._sending_until = -math.inf
        self._unheard = 0.0  # seconds of sending since a frame was heard
        self._answered = False
        self._patience = 1.0  # grows while a modem takes longer over our turns than the port did
        self._awaited: tuple[float, float] | None = None  # an answer: since when, and usual wait

    @property
    def answer_time(self) -> float:
        """From the end of a frame until an answer is sure to have begun."""
        known = self.round_trip if self.round_trip < math.inf else min(self._frame_time, 0.5)
        return known + self._header_time + _LATENESS

    @property
    def free_at(self) -> float:
        """When a turn may begin. Noise on an idle line must not put that off for ever."""
        a_frame = _FRAMES_A_TURN * self._frame_time + self.answer_time  # at its most redundant
        return min(self._free_at, self._peers_since + a_frame)

    @property
    def longest(self) -> float:
        wanted = max(_ROUND_TRIPS_A_TURN * self.answer_time, _FRAMES_A_TURN * self._frame_time)
        return min(wanted, _LONGEST_TURN)

    @property
    def ends_at(self) -> float:
        """After this, no further frame of our turn begins."""
        return self.began_at + (self._header_time if self._deaf else self.longest)

    @property
    def _deaf(self) -> bool:
        return self._unheard > _DEAF_AFTER[self._answered]

    def opinion(self, now: float) -> Duplex:
        """From this end's own evidence, so that two ends cannot keep each other in a belief."""
        if now < self._full_until:
            return Duplex.FULL
        if self._deaf:
            return Duplex.DEAF
        return Duplex.HALF if now < self._half_until else Duplex.UNKNOWN

    def needed(self, now: float) -> bool:
        opinions = self.opinion(now), self._told[0] if now < self._told[1] else Duplex.UNKNOWN
        doubted = Duplex.HALF in opinions or Duplex.DEAF in opinions
        return doubted and Duplex.FULL not in opinions

    def on_written(self, starts_at: float, ends_at: float) -> None:
        if starts_at > self._sending_until + self._header_time / 4:
            self._sending_since = starts_at
        self._sending_until = ends_at
        self._unheard += ends_at - starts_at

    def on_over(self, starts_at: float, ends_at: float) -> None:
        """We have ended our turn. The wait is random, in case both ends began at once."""
        wait = self.answer_time
        if starts_at > self.began_at:  # it had data, so the peer answers, which ends the wait
            if self._awaited is not None and self._answered:
                self._patience = min(2 * self._patience, _MOST_PATIENCE)
            self._awaited = ends_at, wait + ends_at - self.began_at
            wait = self._awaited[1] * self._patience
        self.began_at = math.inf
        self._free_at = ends_at + wait + self.answer_time * self._chance.random()
        self._peers_since = self._free_at

    def on_bytes(self, now: float) -> None:
        if now > self._free_at:
            self._peers_since = now
        self._free_at = max(self._free_at, now + self.answer_time)

    def on_frame(self, told: int, began_at: float, mishaps: int, now: float) -> None:
        """`mishaps` counts this frame if it did not decode, and any before it that never came."""
        self._told = told, now + _PROOF_LASTS
        if not mishaps:
            self._sound += 1
            self._suspicions *= self._sound < _ALL_CLEAR
            met_at = self._sending_since + self.round_trip + _LATENESS  # however the delay is split
            if met_at < began_at and now < self._sending_until:
                self._full_until, self._turns, self._suspicions = now + _PROOF_LASTS, _TURNS[0], 0
        elif self._sending_until > min(began_at, self._heard_at) - self.answer_time:
            self._sound, self._suspicions = 0, self._suspicions + mishaps
        if told == Duplex.DEAF and self._sending_until > now - self.longest:  # so it has drowned us
            self._suspicions += _SUSPICIONS
        self._heard_at, self._peers_since, self._unheard = now, now, 0.0
        if self._awaited is not None:
            since, usual = self._awaited
            self._awaited, self._patience = None, max(2 * (began_at - since) / usual, 1.0)
            self._patience = min(self._patience, _MOST_PATIENCE)
        if self._suspicions >= _ALL_CLEAR + _SUSPICIONS:  # the proof was mistaken, or is past
            self._full_until = -math.inf
        doubtful = told != Duplex.FULL and self.opinion(now) is Duplex.UNKNOWN
        if self._suspicions >= _SUSPICIONS and doubtful:
            self._suspicions, self._half_until = 0, now + self._turns * self.longest
            self._turns = min(2 * self._turns, _TURNS[1])
        elif told == Duplex.FULL:
            self._suspicions, self._half_until = 0, -math.inf
        self.owes_answer |= told in (Duplex.HALF, Duplex.DEAF) and self.opinion(now) is Duplex.FULL

    def on_data(self, now: float) -> None:
        self._answered = True
        self.owes_answer |= self.needed(now)

    def on_peer_over(self, now: float) -> None:
        self._free_at = now

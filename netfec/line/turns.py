"""Taking turns, on a line where two ends that send at once garble each other.

Turns cost a round trip each, so a line starts without. An end that loses frames whenever it sends,
and hears none meanwhile, concludes that it must take turns, and its frames tell the other.
"""

import math
import random

_SUSPICIONS = 2  # in a row; one may be an outage
_LASTS = 300.0  # seconds; finding it out anew takes a few
_ROUND_TRIPS_A_TURN = 16  # so that handing over costs 6%
_FRAMES_A_TURN = 4  # at least
_LATENESS = 0.03  # seconds that a busy host may take to answer


class Turns:
    def __init__(self, frame_time: float, header_time: float, seed: int) -> None:
        self.round_trip = math.inf  # the least, without the time that the frames take
        self.began_at = math.inf  # our turn, while it lasts
        self.owes_answer = False  # the peer has had a turn with data, and waits to get it back
        self._frame_time, self._header_time = frame_time, header_time
        self._chance = random.Random(seed)
        self._found_until = self._told_until = -math.inf
        self._suspicions = 0
        self._free_at = self._heard_at = self._peers_since = -math.inf
        self._sending = self._long_send = (-math.inf, -math.inf)

    @property
    def answer_time(self) -> float:
        """From the end of a frame until an answer is sure to have begun."""
        known = self.round_trip if self.round_trip < math.inf else self._frame_time
        return known + self._header_time + _LATENESS

    @property
    def free_at(self) -> float:
        """When a turn may begin. Noise on an idle line must not put that off for ever."""
        return min(self._free_at, self._peers_since + 2 * self.longest)

    @property
    def longest(self) -> float:
        return max(_ROUND_TRIPS_A_TURN * self.answer_time, _FRAMES_A_TURN * self._frame_time)

    def found(self, now: float) -> bool:
        return now < self._found_until

    def needed(self, now: float) -> bool:
        return now < max(self._found_until, self._told_until)

    def on_written(self, starts_at: float, ends_at: float) -> None:
        since, until = self._sending
        self._sending = since if starts_at <= until + self._header_time else starts_at, ends_at
        if ends_at - self._sending[0] > self.answer_time:
            self._long_send = self._sending

    def on_over(self, ends_at: float) -> None:
        """We have ended our turn. The wait is random, in case both ends began at once."""
        self.began_at, self.owes_answer, self._peers_since = math.inf, False, ends_at
        self._free_at = ends_at + self.answer_time * (1 + self._chance.random())

    def on_bytes(self, now: float) -> None:
        if now > self._free_at:
            self._peers_since = now
        self._free_at = max(self._free_at, now + self.answer_time)

    def on_frame(self, now: float, *, told: bool, data: bool, over: bool, missed: bool) -> None:
        """`missed`: frames before this one were lost."""
        since, until = self._sending
        if since + self.answer_time < now < until:
            self._suspicions, self._found_until = 0, -math.inf
        elif missed and self._long_send[1] > self._heard_at:
            self._suspicions += 1
            if self._suspicions >= _SUSPICIONS:
                self._suspicions, self._found_until = 0, now + _LASTS
        if data:
            self._heard_at = now
        self._told_until = now + _LASTS if told else -math.inf
        self.owes_answer |= data and self.needed(now)
        if over:
            self._free_at = now

"""When an end may begin to send, on a line whose ends take turns."""

import math
import random

from netfec.line.frames import MAX_COUNT, PLAIN
from netfec.line.timing import Timing

_MOST_PATIENCE = 16


class Turns:
    def __init__(self, timing: Timing, seed: int) -> None:
        self.began_at = math.inf  # our turn, while it lasts
        self._timing = timing
        self._chance = random.Random(seed)
        self._quiet_at = self._sure_at = -math.inf  # the latter: that bytes since then are no noise
        self._patience = 1.0  # grows while a modem takes longer over our turns than the port did
        self._awaited: tuple[float, float] | None = None  # an answer: since when, and usual wait

    @property
    def free_at(self) -> float:
        """Noise on an idle line puts it off for no longer than the longest frame."""
        longest = MAX_COUNT / PLAIN * self._timing.frame + self._timing.answer
        return min(self._quiet_at, self._sure_at + longest)

    def end(self, starts_at: float, ends_at: float, has_peer: bool) -> None:
        """We send the status that ends our turn. The wait is random, in case both began at once."""
        wait = answer = self._timing.answer
        if starts_at > self.began_at:  # it had data, so the peer answers, which ends the wait
            if self._awaited is not None and has_peer:
                self._patience = min(2 * self._patience, _MOST_PATIENCE)
            self._awaited = ends_at, answer + ends_at - self.began_at
            wait = self._awaited[1] * self._patience
        self.began_at = math.inf
        self._quiet_at = self._sure_at = ends_at + wait + answer * self._chance.random()

    def on_bytes(self, now: float) -> None:
        if now > self._quiet_at:
            self._sure_at = now
        self._quiet_at = max(self._quiet_at, now + self._timing.answer)

    def on_frame(self, began_at: float, over: bool, now: float) -> None:
        self._sure_at = now
        if over:
            self._quiet_at = now
        if self._awaited is not None:
            (since, usual), self._awaited = self._awaited, None
            self._patience = min(max(2 * (began_at - since) / usual, 1.0), _MOST_PATIENCE)

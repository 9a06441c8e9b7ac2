"""How long things take on a line."""

import math

LATENESS = 0.03  # seconds that a busy host may take to answer

_FIRST_ROUND_TRIP = 0.5  # at most, until one is measured
_ROUND_TRIPS_A_TURN = 16  # so that handing over costs 6%
_FRAMES_A_TURN = 4
_LONGEST_TURN = 8.0  # seconds: well within the protocol's usual timeout of 30


class Timing:
    def __init__(self, frame: float, header: float) -> None:
        """Given the seconds that a full plain frame takes, and a header."""
        self.frame, self.header = frame, header
        self.round_trip = math.inf  # the least, without the time that the frames take

    @property
    def answer(self) -> float:
        """From the end of a frame until an answer is sure to have begun."""
        guess = min(self.frame, _FIRST_ROUND_TRIP)
        return (self.round_trip if self.round_trip < math.inf else guess) + self.header + LATENESS

    @property
    def turn(self) -> float:
        wanted = max(_ROUND_TRIPS_A_TURN * self.answer, _FRAMES_A_TURN * self.frame)
        return min(wanted, _LONGEST_TURN)

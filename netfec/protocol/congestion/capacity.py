"""What the path carries, how far that can be trusted, and how far above it to look for more.

Rates are in bytes of IP packets a second.
"""

import math

from netfec.protocol.congestion.path import RESOLUTION, Sample

_LEAST = 100 / 8  # the least `rate` that a user may give
_MOST_GAIN = 1.0  # the rate at most doubles in a round, as in TCP's slow start
_LEAST_GAIN = 1 / 16
_MEMORY_ROUNDS = 16
GROWTH = 1.25  # a rate that is this much higher is clearly so, as BBR tells a full pipe


class Capacity:
    def __init__(self, guess: float, limit: float | None) -> None:
        """The user's `limit` is taken to be what the path carries."""
        self.rate = limit or guess
        self.starting = not limit  # the bottleneck has not yet shown itself
        self.gain = _MOST_GAIN * self.starting
        self.overrun = 0.0  # seconds by which a sample takes longer than forecast, on average
        self._limit = limit or math.inf

    @property
    def stated(self) -> bool:
        """Whether the rate is the user's, which the path may never have carried."""
        return self.rate >= self._limit

    def at_least(self, rate: float) -> None:
        """The path carries what it has carried, whatever held the sender back."""
        self.rate = min(max(self.rate, rate), self._limit)

    def at_most(self, rate: float) -> None:
        self.rate = max(min(self.rate, rate), _LEAST)

    def on_train(self, train: Sample) -> None:
        """Datagrams that arrive more slowly than they left have met the bottleneck."""
        if train.arriving > GROWTH * train.sending + 2 * RESOLUTION:
            self.rate, self.starting = train.rate, False

    def on_served(self, rate: float) -> None:
        """Only a queue shows the limit. One report halves it at most: it may be a stall."""
        self.at_most(max(rate, self.rate / 2))
        self.starting = False

    def on_known(self, rate: float) -> None:
        self.rate, self.gain, self.starting = min(rate, self._limit), 0.0, False

    def check_forecast(self, sample: Sample, most: float, rounds: float) -> None:
        """`rounds` have passed since the last check. One stall counts for no more than `most`."""
        overrun = sample.arriving - max(sample.size / self.rate, sample.sending)
        weight = min(max(rounds, 0.0), 2.0) / _MEMORY_ROUNDS
        self.overrun += (min(max(overrun, 0.0), most) - self.overrun) * weight

    def grow(self, peak: float) -> None:
        """Each round without a queue doubles the gain, as Copa's velocity.

        The link may soon be back at its recent `peak`, so far under that the gain starts high.
        """
        if self.rate < self._limit:
            first = min(max((peak / self.rate - 1) / 8, _LEAST_GAIN), _MOST_GAIN / 2)
            self.gain = min(max(2 * self.gain, first), _MOST_GAIN)

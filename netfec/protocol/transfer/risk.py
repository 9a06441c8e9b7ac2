"""How many symbols to send so that enough arrive, on a link that may lose them in bursts."""

import math
from typing import NamedTuple

_MOST_LOSS = 0.9
_EARLY = 400  # datagrams
_MEMORY = 4000  # datagrams: a link that loses 5% in bursts of ten shows twenty of them


class Risk(NamedTuple):
    loss: float
    dispersion: float  # the variance of the count lost, over that of independent loss
    deviations: float  # of ill luck that is provided for

    def symbols_for(self, need: int) -> int:
        """The arcsine of the root of the share lost is near normal, whatever the loss.

        Its deviation is the root of dispersion / 4n, as in Anscombe, "The Transformation of
        Poisson, Binomial and Negative-Binomial Data".
        """
        if need <= 0 or not self.loss:
            return need
        mean = math.asin(math.sqrt(min(self.loss, _MOST_LOSS)))
        spread = self.deviations * math.sqrt(self.dispersion) / 2

        def enough(sent: int) -> bool:
            angle = min(mean + spread / math.sqrt(sent + 0.5), math.pi / 2)
            return (sent + 0.75) * math.cos(angle) ** 2 - 0.375 >= need - 0.5

        low, high = need, 2 * need
        while not enough(high):
            low, high = high + 1, 2 * high
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if enough(middle) else (middle + 1, high)
        return low


class Dispersion:
    """Measures how bursty the loss is, from how much of it each feedback reports."""

    def __init__(self) -> None:
        self._sent = self._lost = self._squares = 0.0

    @property
    def value(self) -> float:
        independent = self._lost * (1 - self._lost / self._sent) if self._sent else 0.0
        return max(1.0, (self._squares + 1) / (independent + 1))

    @property
    def early_loss(self) -> float:
        """What a new link may well lose, which the rate control is slow to believe. Later, 0."""
        if not 0 < self._sent < _EARLY:
            return 0.0
        return (self._lost + math.sqrt(self._lost)) / (self._sent + 1)

    def add(self, sent: int, lost: int) -> None:
        if not 0 <= lost <= sent or not sent:  # reordering has moved some into the next report
            return
        kept = math.exp(-sent / _MEMORY)
        self._sent, self._lost = self._sent * kept + sent, self._lost * kept + lost
        self._squares = self._squares * kept + (lost - sent * self._lost / self._sent) ** 2

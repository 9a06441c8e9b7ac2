"""How much a path loses, and whether that is the link's own loss or overflow of our making.

The link's own loss is the loss while we send no faster than the path delivers, which can overflow
nothing. Overflow is loss above that which *lasts*: a burst takes one sample, and a full queue takes
every one. It is found by a cumulative sum, as in Page, "Continuous Inspection Schemes".
"""

import math

from netfec.protocol.congestion.path import Sample

_MOST = 0.95
_NEGLIGIBLE = 0.002  # less is not worth any repair ahead of feedback
_TOLERATED = 0.02  # overflow, as BBRv3's loss threshold
_MOST_BESIDE_OTHERS = 0.2  # no other flow keeps a link full through more
_LASTING = 2.5  # samples: no fewer can raise the alarm
_MEMORY = 400  # datagrams: they give a loss of 10% to within 1.5%
_LEAST_SAMPLE = 16  # datagrams that are weighed together
_BURST = 8  # datagrams lost, and half as many times the usual share
_LEAST_EXCESS = 4  # datagrams lost: fewer prove nothing


class LossEstimate:
    """The share of recent datagrams that were lost. A new link counts as `_PRIOR` for a while."""

    _PRIOR = 0.1

    def __init__(self, prior_datagrams: int) -> None:
        self.share = self._PRIOR
        self.sent = 0.0
        self._lost = 0.0
        self._prior_datagrams = prior_datagrams

    @property
    def measured(self) -> float:
        """The share without the guess for a new link."""
        return max(0.0, self._lost / self.sent) if self.sent else 0.0

    @property
    def doubt(self) -> float:
        """The standard deviation of `share`."""
        count = max(self.sent, self._prior_datagrams)
        return math.sqrt((self.share * (1 - self.share) + 1 / count) / count)

    def discount_if_unlike(self, sent: int, lost: int) -> None:
        """Let the past count for little if a new sample shows that the link has changed."""
        expected = sent * self.share
        if abs(lost - expected) > 3 * math.sqrt(expected * (1 - self.share) + 1):
            kept = min(1.0, sent / 4 / max(self.sent, 1))
            self.sent, self._lost = self.sent * kept, self._lost * kept

    def add(self, sent: int, lost: float, memory: float = _MEMORY) -> None:
        kept = math.exp(-sent / max(memory, _MEMORY))
        self.sent = self.sent * kept + sent
        self._lost = self._lost * kept + lost
        unproven = max(0.0, self._prior_datagrams - self.sent)
        share = max(0.0, self._lost + self._PRIOR * unproven) / (self.sent + unproven)
        self.share = min(share, _MOST)


class Losses:
    def __init__(self) -> None:
        self.own = LossEstimate(_LEAST_SAMPLE)
        # What repair provides for. It is slow to trust a new link, so first messages are protected.
        self.usual = LossEstimate(64)
        self.suspects: list[Sample] = []  # since the loss last was as the link's own
        self.memory: float = _MEMORY  # of the usual loss, in datagrams
        self.burst = 0.0  # the datagrams that a run of losses has lately taken
        self._excess = 0.0
        self._open: Sample | None = None
        self._blackout = False

    @property
    def expected(self) -> float:
        return self.usual.share if self.usual.share >= _NEGLIGIBLE else 0.0

    @property
    def cautious(self) -> float:
        """What protection provides for: too little of that costs a round trip."""
        return min(self.expected + self.usual.doubt, _MOST) if self.expected else 0.0

    @property
    def own_beside_others(self) -> float:
        """A queue that others keep full passes for the link's own loss, so little is believed."""
        return min(self.own.share, _MOST_BESIDE_OTHERS)

    @property
    def clean(self) -> bool:
        return self.own.sent > 2 * _LEAST_SAMPLE and self.own.share < _TOLERATED / 2

    @property
    def unproven(self) -> bool:
        """Whether much is lost, and too little is known to say why."""
        return self.own.sent < 2 * _LEAST_SAMPLE and self.usual.measured > 2 * _TOLERATED

    @property
    def tolerated(self) -> float:
        """The most loss that is not yet put down to overflow."""
        own = self.own.share
        return min(own + self._allowance, (1 + own) / 2)

    def is_burst(self, sample: Sample) -> bool:
        return sample.lost >= max(_BURST, _BURST / 2 * sample.sent * self.usual.share)

    def note_burst(self, sample: Sample) -> None:
        faded = self.burst * math.exp(-sample.sent / _MEMORY / _BURST)
        self.burst = max(faded, min(sample.lost, 4 * _BURST) * self.is_burst(sample))

    def is_blackout(self, sample: Sample, silence: float) -> bool:
        """One long gap says nothing of the loss between gaps. It lasts at least `silence`."""
        sudden = self.usual.share < 0.5 and not self._blackout
        self._blackout = (
            sample.sending > silence
            and sudden
            and sample.lost > max(2 * _LEAST_SAMPLE, 0.8 * sample.sent)
        )
        return self._blackout

    def add_own(self, sample: Sample) -> None:
        """A sample in which nothing can have overflowed."""
        self.own.discount_if_unlike(sample.sent, sample.lost)
        self.own.add(sample.sent, sample.lost)
        self.usual.add(sample.sent, sample.lost, self.memory)

    def overflows(self, sample: Sample, reordering: int, span: float) -> bool:
        """Weigh any other sample, and say whether the evidence is now enough."""
        self._open = sample = sample if self._open is None else self._open.joined(sample)
        if sample.sending < span or (sample.sent < _LEAST_SAMPLE and sample.lost < _LEAST_EXCESS):
            return False  # overflow comes in bunches, and the gaps between must not acquit it
        own, self._open = self.own.share, None
        # Chance alone passes this once in about exp(6) stretches of ill luck.
        threshold = _LEAST_EXCESS + 3 * own * (1 - own) / self._allowance + reordering
        self._excess += min(sample.lost - sample.sent * self.tolerated, threshold / _LASTING)
        self.suspects.append(sample)
        if self._excess <= 0:
            self.acquit()
        return self._excess > threshold

    def acquit(self) -> None:
        """Only now do the suspects count for repair, which must not feed an overflow."""
        for sample in self.suspects:
            self.usual.add(sample.sent, sample.lost, self.memory)
        self.convict()

    def convict(self) -> None:
        self._excess, self.suspects, self._open = 0.0, [], None

    @property
    def suspected(self) -> tuple[float, float]:
        """The rate at which the suspects were sent, and their loss: all but the worst, a burst."""
        samples = sorted(self.suspects, key=lambda each: each.lost / each.sent)[:-1]
        seconds = sum(max(each.arriving, each.sending) for each in samples)
        lost, sent = sum(each.lost for each in samples), sum(each.sent for each in samples)
        rate = sum(each.size for each in samples) / seconds if seconds > 0 else math.inf
        # They were picked for their ill luck, which counts the more the fewer they are.
        return rate, (max(lost, 0) + _LEAST_EXCESS * self.own.share) / (sent + _LEAST_EXCESS)

    @property
    def _allowance(self) -> float:
        own = self.own.share
        return _TOLERATED + math.sqrt(own * (1 - own)) / 8 + 1.5 * self.own.doubt

"""Holds a share beside flows that fill the queue, to which a short backlog would yield everything.

When the queue stays though we have slowed down, a probe asks whose it is, as in Nimbus. At a queue
of our own, sending faster gets nothing more through. At a shared one it does, and by how much tells
the link's whole capacity. Half of that becomes a floor under our rate. The floor fades, so that
several flows like this one cannot keep each other at a full queue.
"""

import math
from typing import NamedTuple

from netfec.protocol.congestion.capacity import GROWTH
from netfec.protocol.congestion.path import Path, Sample
from netfec.protocol.congestion.send_log import SendLog

_SHARE = 0.5
_PUSHED_TO = 1 / 3  # of the link: below that, it is time to ask
_FADED_TO = 0.42  # and under a floor, of which a full queue may drop a third
_OURS_WITHIN = 3  # rounds: a queue of our own is gone after two
_HALF_LIFE = 30.0  # seconds: longer than CUBIC takes from one loss to the next
_PROBE_ROUNDS, _PROBE_DATAGRAMS = 1.5, 16  # enough for several reports
_FORGETTING = 0.99  # a round, while the queue is under our control
_STEP = 0.9
_MOST_LINK = 1.9  # times what a probe got through, so the floor is under that
_UNHINDERED = 0.95  # of a probe got through: it met no bottleneck at all
_HINDERED = 0.6  # and a shared queue passes 0.7 at least, since we ask with under half the link


class _Probe(NamedTuple):
    first: int  # datagram numbers
    last: int
    rate: float
    before: float


class Competition:
    def __init__(self) -> None:
        self.link = 0.0  # its whole capacity
        self._floor = self._floor_at = self._uncrowded = 0.0
        self._crowded_rounds = 0
        self._faded = 1.0
        self._overflowing = False
        self._probe: _Probe | None = None

    @property
    def probing(self) -> bool:
        return self._probe is not None

    @property
    def holding(self) -> bool:
        return self._floor > 0 or self.probing

    def floor(self, last_sent: int, now: float) -> float:
        """The rate at which to send whatever the queue."""
        if self._probe is not None and last_sent < self._probe.last:
            return self._probe.rate
        if not self._floor:
            return 0.0
        faded = math.pow(0.5, (now - self._floor_at) / _HALF_LIFE)
        self._floor *= faded > _PUSHED_TO
        self._faded = faded
        return self._floor * faded

    def on_round(
        self, crowded: bool, capacity: float, served: float, scale: float, last: int
    ) -> None:
        """`crowded`: the queue was over its target throughout, though we had more to send.

        `served` leaves out what overflowed. `scale` turns a rate into the datagrams of a round.
        """
        if self._overflowing:
            crowded, self._overflowing, self._crowded_rounds = True, False, _OURS_WITHIN
        self.link = max(self.link * (1 if crowded or self._floor else _FORGETTING), capacity)
        self._crowded_rounds = (self._crowded_rounds + 1) * crowded
        sending = max(capacity, self._floor * self._faded)
        pushed = sending < (_FADED_TO if self._floor else _PUSHED_TO) * self.link
        # A late flow may never have seen the whole link, and a longer route only shrinks us slowly.
        self._uncrowded = self._uncrowded if crowded else capacity
        shrinking = GROWTH * capacity < self._uncrowded and not self._floor
        patience = _OURS_WITHIN * (1 if pushed else 2 if shrinking else math.inf)
        if self._crowded_rounds >= patience and self._probe is None:
            rate = max(2 * sending, _PUSHED_TO * self.link)
            count = max(math.ceil(rate * _PROBE_ROUNDS * scale), _PROBE_DATAGRAMS)
            self._probe = _Probe(last, last + count, rate, min(capacity, served))

    def on_crowded_drain(self) -> None:
        """A small queue that overflows shows in loss, for it is seldom full for a whole round."""
        self._overflowing = True

    def on_queue(self, sample: Sample) -> None:
        if self._probe is None and sample.sending < _SHARE * sample.arriving:
            # A step for each report: one of them may only have met the others' burst.
            self._floor = min(self._floor, max(_SHARE * sample.rate, _STEP * self._floor))

    def judge(self, path: Path, log: SendLog, own_loss: float, now: float) -> bool:
        """Whether feedback has just shown that the delay is no queue at all."""
        probe = self._probe
        if probe is None or path.marks[-1].sent.number < probe.last:
            return False
        self._probe = None
        marks = [mark for mark in path.marks if probe.first < mark.sent.number <= probe.last]
        sample = path.sample(marks[0], log, marks[-1]) if len(marks) > 1 else None
        if sample is None or sample.sending <= 0 or 3 * sample.sent < probe.last - probe.first:
            return False  # too little was heard, so it will be asked again
        self._crowded_rounds, sent = 0, sample.size / sample.sending
        served = sample.rate * min(1.0, (1 - sample.lost / sample.sent) / (1 - own_loss))
        # First come, first served: served = sent * link / (sent + link - before).
        link = served * (sent - probe.before) / (sent - served) if served < sent else math.inf
        self._uncrowded = probe.before
        more = served > GROWTH * probe.before and sample.rate > _HINDERED * sent
        most = max(self.link, _MOST_LINK * served)  # a probe is short, and so is noisy
        self.link = max(min(link, most), self.link * (1 if more else _STEP), probe.before)
        if more and served > _UNHINDERED * sent:
            return True  # a queue would have grown, or overflowed
        self._floor, self._floor_at = _SHARE * self.link * more, now
        return False

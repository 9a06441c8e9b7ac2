"""Acts on loss that may be overflow: slows down to what arrives, and sees what loss remains."""

from dataclasses import dataclass

from netfec.protocol.congestion.capacity import Capacity
from netfec.protocol.congestion.competition import Competition
from netfec.protocol.congestion.drain import Alarm, Drains
from netfec.protocol.congestion.loss import Losses
from netfec.protocol.congestion.path import Sample
from netfec.protocol.congestion.scales import Scales


@dataclass(slots=True)
class OverflowGuard:
    capacity: Capacity
    losses: Losses
    drains: Drains
    competition: Competition
    _drained: bool = True  # at the last alarm

    def takes_as_own(self, sample: Sample, sparse: bool, queued: bool) -> bool:
        """Count its loss as the link's own, if nothing can have overflowed."""
        drained = self.drains.covers(sample)
        # A queue that outlasts our drain is another flow's, and may be overflowing.
        blameless = not queued or sample.lost <= sample.sent * self.losses.own.share
        if drained and not blameless:
            self.competition.on_crowded_drain()
        if own := (drained or sparse) and blameless:
            self.losses.add_own(sample)
        return own

    def raise_alarm(self, last_sent: int, longest_wait: float, scales: Scales) -> None:
        capacity, (sent, loss) = self.capacity, self.losses.suspected
        delivered = min(sent * (1 - loss), capacity.rate)
        alarm = Alarm(delivered, loss, capacity.rate, capacity.gain, longest_wait)
        capacity.at_most(delivered / (1 - self.losses.own.share))
        capacity.gain = 0.0
        # No drain asks again what one has answered, or hands our share to the others.
        known = longest_wait > scales.target * (0.5 if self.drains.overflowed else 2)
        known &= self._drained and not self.losses.unproven  # the link's own loss may have risen
        self._drained = not (self.competition.holding or known)
        if self._drained:
            self.drains.begin(last_sent, capacity.rate, scales, alarm)
        else:
            self._judge(alarm, scales)

    def tend_drains(self, heard: int, last_sent: int, doubtful: bool, scales: Scales) -> bool:
        """Begin one or end one. Says whether the path has just been seen with an empty queue."""
        drains, alarm = self.drains, self.drains.alarm
        if drains.pending:
            if (finished := drains.finish(heard, last_sent)) and alarm is not None:
                self._judge(alarm, scales)
            return finished
        if self.capacity.starting or not drains.due(heard, scales, doubtful):
            return False
        if drains.needed(scales, doubtful) and not self.competition.holding:
            drains.begin(last_sent, self.capacity.rate, scales)
            return False
        drains.skip(heard)
        return True

    def _judge(self, alarm: Alarm, scales: Scales) -> None:
        capacity = self.capacity
        capacity.rate = alarm.capacity
        if alarm.loss <= self.losses.tolerated:
            capacity.gain = alarm.gain
            self.losses.acquit()
            return
        capacity.at_most(alarm.delivered / (1 - self.losses.own.share))
        capacity.starting = False
        self.drains.on_overflow(alarm.wait)
        self.losses.convict()

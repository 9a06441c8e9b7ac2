"""What feedback says about the path to one receiver.

Capacity is measured as the bytes *sent* between two datagrams, over the time between their
*arrivals*. Random loss does not touch that figure, and it stops rising when a queue forms. It
misleads only where a bottleneck drops the excess instead of queueing it, so it is cut by any loss
above the link's own.
"""

import math
from collections import deque
from typing import NamedTuple

from netfec.protocol.congestion.estimates import QueueEstimate, RecentMaximum
from netfec.protocol.congestion.losses import Interval, Losses
from netfec.protocol.congestion.send_log import SendLog, SentDatagram
from netfec.protocol.wire.feedback import Arrivals
from netfec.protocol.wire.fields import expand

LEAST_QUEUE = 0.004  # seconds: timers and schedulers cause as much
_NOTABLE_QUEUE = 0.02  # seconds, on a path of any length
_SHORTEST_ROUND = 0.01  # shorter ones would measure the scheduler
# A round is long enough to tell a quarter more loss from chance, if that takes under a second, and
# on the slowest links still long enough for a sample.
_ROUND_DATAGRAMS, _SLOW_ROUND = 64, 1.0
_SAMPLE_DATAGRAMS, _SLOWEST_ROUND = 12, 8.0
_SLOW_SAMPLE = 0.25  # seconds that make a sample of however few datagrams
_MEMORY_ROUNDS = 10  # a cycle of the rate control, and a little
_COLLAPSE_ROUNDS, _COLLAPSE_SHARE = 4, 0.7  # so long below that, and the peak is forgotten at once
_LONGEST_JITTER = 0.1  # or a round trip: more than that is a pause in sending
_SUSPECT_LOSS = 0.2  # this much above the link's own, even a sender with pauses may be too fast
_MOST_MARKS = 256


class _Mark(NamedTuple):
    """A datagram that feedback has named."""

    sent: SentDatagram
    received: int
    arrived_at: float  # on the sender's clock, but for a constant


class PathModel:
    """Times are in seconds, and rates in bytes of IP packets a second."""

    def __init__(
        self,
        round_trip: float,
        capacity: float,
        datagram_size: int,
        feedback_gap: float,
        now: float,
    ) -> None:
        self.round_trip = round_trip  # smoothed
        self.empty_round_trip = round_trip  # the latest, less the queue on the way out
        self.least_round_trip = round_trip
        self.capacity = capacity
        self.sampled = False  # whether the capacity is more than a guess
        self.losses = Losses()
        self.queue = QueueEstimate(now)
        self.jitter = 0.0  # how long a datagram may lag behind later ones
        self.feedback_gap = feedback_gap  # the least that the feedback budget allows
        self.busy_time = 0.0  # spent measuring with enough data to fill the pace
        # What the last feedback said:
        self.heard_at = now
        self.feedback_delay = 0.0
        self.arrived = 0  # datagrams
        self.confirmed = 0.0  # bytes that have left the path, by arriving or not
        self.settled = -1  # the last datagram that has arrived or is lost for good
        self.lost_more = False
        self.saturated = False  # datagrams arrived more slowly than they left
        self.too_quick = False  # a datagram was answered before the capacity could have carried it
        self._datagram_size = datagram_size
        self._peak = RecentMaximum()
        self._delivered = RecentMaximum()
        self._marks: deque[_Mark] = deque()
        self._most_lost = 0
        self._conclude()

    @property
    def delivery_rate(self) -> float:
        return self._delivered.value

    def trust_capacity(self) -> None:
        """Count the first guess as a measurement, which it takes some rounds to outweigh."""
        self._peak.add(self.capacity, 0.0)
        self.sampled = True

    def observe(self, arrivals: Arrivals, send_log: SendLog, now: float, starting: bool) -> None:
        self.heard_at, self.feedback_delay = now, arrivals.feedback_delay
        self.lost_more = self.too_quick = False
        sent = send_log.find(arrivals.highest)
        if sent is None:
            self.settled = max(self.settled, arrivals.highest - arrivals.reordering)
            return
        self._settle(arrivals, sent, send_log)
        if self._marks and sent.number <= self._marks[-1].sent.number:
            return
        mark = self._time(arrivals, sent, now)
        lost = sent.number - mark.received - arrivals.reordering
        if self._marks:
            self.lost_more, previous = lost > self._most_lost, self._marks[-1]
            self._sample_capacity(mark, starting)
            self._count_loss(previous, mark, starting)
        if self.lost_more or not self._marks:
            self._most_lost = lost
        self._marks.append(mark)
        self._conclude()

    def _conclude(self) -> None:
        each = self._datagram_size / self.capacity
        slow = max(
            min(_ROUND_DATAGRAMS * each, _SLOW_ROUND), min(_SAMPLE_DATAGRAMS * each, _SLOWEST_ROUND)
        )
        # How long a rate must be held for feedback to show its effect.
        self.round: float = max(self.round_trip, slow, 2 * self.feedback_gap, _SHORTEST_ROUND)
        self.trickling = each > _SLOW_SAMPLE / 2  # so slow that each datagram is worth an answer
        notable = min(max(self.empty_round_trip / 4, LEAST_QUEUE), _NOTABLE_QUEUE)
        self.queued: bool = self.queue.seconds > notable + self.jitter + each

    def _settle(self, arrivals: Arrivals, sent: SentDatagram, send_log: SendLog) -> None:
        """A datagram may still come if it left less long before the highest than others lagged."""
        settled, self.jitter = sent.number, 0.0
        if arrivals.reordering:
            earlier = send_log.find(sent.number - arrivals.reordering)
            lag = sent.time - earlier.time if earlier else 0.0
            self.jitter = min(1.25 * lag + 0.001, max(self.round_trip, _LONGEST_JITTER))
            settled = min(
                settled, send_log.last_before(sent.time + arrivals.feedback_delay - self.jitter)
            )
        self.settled = max(self.settled, settled)

    def _time(self, arrivals: Arrivals, sent: SentDatagram, now: float) -> _Mark:
        arrived_at = expand(arrivals.arrived_at, round((sent.time + self.queue.delay) * 1e6)) / 1e6
        tolerance = max(self.empty_round_trip / 8, LEAST_QUEUE / 2) + self.jitter / 2
        self.queue.add(arrived_at - sent.time, now, tolerance + self._datagram_size / self.capacity)
        round_trip = max(now - sent.time - arrivals.feedback_delay, 1e-5)
        self.round_trip += (round_trip - self.round_trip) / (8 if self._marks else 1)
        self.least_round_trip = min(self.least_round_trip, round_trip)
        self.empty_round_trip = max(round_trip - self.queue.seconds, 1e-5)
        first = min(arrivals.received, math.ceil(sent.total / self._datagram_size))
        before = self._marks[-1].received if self._marks else arrivals.received - first
        received = expand(arrivals.received, before)
        self.confirmed, self.arrived = sent.total, self.arrived + max(0, received - before)
        return _Mark(sent, received, arrived_at)

    def _count_loss(self, start: _Mark, end: _Mark, starting: bool) -> None:
        sent, size = end.sent.number - start.sent.number, end.sent.total - start.sent.total
        interval = Interval(
            sent=sent,
            lost=max(-sent, sent - max(1, end.received - start.received)),
            pace=max(start.sent.pace, end.sent.pace),
            too_fast=size > 1.1 * self.capacity * (end.sent.time - start.sent.time),
            silent=end.arrived_at - start.arrived_at > 2 * self.round_trip,
        )
        per_second = self.capacity / self._datagram_size
        self.losses.add(interval, per_second, per_second * self.round, self.heard_at)
        self.losses.weigh(self.delivery_rate, per_second * self.round, starting, self.heard_at)
        answered_in = self.empty_round_trip + self.queue.seconds
        self.too_quick = not interval.lost and size / sent > 2 * self.capacity * answered_in

    def _sample_start(self, end: _Mark, starting: bool) -> _Mark | None:
        """The latest mark that is far enough back to measure a rate from."""
        span = max(self.empty_round_trip / 8 if starting else self.round / 2, 2 * self.jitter)

        def suffices(start: _Mark) -> bool:
            elapsed = end.arrived_at - start.arrived_at
            if elapsed < span:
                return False
            if end.sent.number - start.sent.number >= _SAMPLE_DATAGRAMS or elapsed > _SLOW_SAMPLE:
                return True
            # The first flight shows a slow link at once.
            spread = elapsed > 2 * (end.sent.time - start.sent.time) + _SHORTEST_ROUND
            return spread and not self.sampled and end.received - start.received >= 3

        marks = self._marks
        while len(marks) > 1 and (suffices(marks[1]) or len(marks) > _MOST_MARKS):
            marks.popleft()
        return marks[0] if suffices(marks[0]) else None

    def _sample_capacity(self, end: _Mark, starting: bool) -> None:
        start, own_loss = self._sample_start(end, starting), self.losses.own
        if start is None:
            return
        count, sending = end.sent.number - start.sent.number, end.sent.time - start.sent.time
        elapsed = max(end.arrived_at - start.arrived_at, sending)
        self.sampled, self.saturated = True, elapsed > 1.2 * sending
        sample = (end.sent.total - start.sent.total) / elapsed
        arrived = max(1, end.received - start.received) / count
        self._delivered.add(sample * min(arrived, 1.0), end.sent.time)
        queued = self.saturated and self.queue.seconds > _SHORTEST_ROUND + self.jitter
        # A path that has just been seen full delivers this much, whatever it did before.
        self._delivered.forget(end.sent.time - (0 if queued else 2 * self.round))
        if queued:
            self.losses.calm_rate = min(self.losses.calm_rate, self.delivery_rate)
        # Half a standard deviation of doubt, or chance alone would wear the capacity down.
        doubt = math.sqrt(own_loss * (1 - own_loss) / count) / 2
        sample *= min(1.0, (arrived + doubt) / (1 - own_loss))
        strained = queued or self.losses.recent > own_loss + _SUSPECT_LOSS
        if start.sent.app_limited_count == end.sent.app_limited_count or strained:
            self.busy_time += min(end.sent.time - self._marks[-1].sent.time, self.round)
            self._take(sample)
        elif sample > self._peak.value:  # the sender had too little: the path takes this at least
            self._peak.add(sample, self.busy_time)
            self.capacity = max(self.capacity, sample)

    def _take(self, sample: float) -> None:
        peak = self._peak
        peak.add(sample, self.busy_time)
        lately = self.busy_time - _COLLAPSE_ROUNDS * self.round
        collapsed = peak.since(lately) < _COLLAPSE_SHARE * peak.value
        peak.forget(lately if collapsed else self.busy_time - _MEMORY_ROUNDS * self.round)
        self.capacity = max(peak.value, self._datagram_size / 16)  # or rounds would never end

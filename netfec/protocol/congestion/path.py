"""What feedback measures of the path to one receiver: delays, and what arrived between two reports.

A queue shows as one-way delay above its least. The two clocks' offset cancels in that, and so does
whatever happens on the way back.
"""

import math
from collections import deque
from typing import NamedTuple

from netfec.protocol.congestion.send_log import SendLog, SentDatagram
from netfec.protocol.wire.feedback import Arrivals
from netfec.protocol.wire.fields import expand

# Timers and schedulers move a timestamp by about this much, so no shorter time is measured.
RESOLUTION = 0.002
_SMOOTHING = 1 / 8  # of round trips, as in RFC 6298
_LONGEST_LAG = 0.1  # or a round trip: a longer one is a pause in sending, and not reordering
_LEAP, _LONGEST_STALL = 16, 4.0  # a round trip that is longer still spans a host's sleep
_BASE_SECONDS = 10.0  # as BBR's least round trip: other flows let the queue empty now and then
_RETURN_GAPS = 16
_MARKS = (16, 256)
_MARK_ROUND_TRIPS, _MARK_SECONDS = 4, 0.5  # no sample reaches further back


class Mark(NamedTuple):
    """A datagram that feedback has named as the highest to arrive."""

    sent: SentDatagram
    received: int  # how many had arrived by then
    arrived_at: float  # on the sender's clock, but for a constant
    round_trip: float

    @property
    def delay(self) -> float:
        return self.arrived_at - self.sent.time


class Sample(NamedTuple):
    """The datagrams between two marks."""

    first: int  # the number of the earlier mark
    sent: int
    lost: int  # negative when late datagrams turn up
    size: float  # bytes sent
    sending: float  # the seconds in which they left
    arriving: float  # and in which they arrived
    app_limited: bool

    def joined(self, later: "Sample") -> "Sample":
        return Sample(
            self.first,
            self.sent + later.sent,
            self.lost + later.lost,
            self.size + later.size,
            self.sending + later.sending,
            self.arriving + later.arriving,
            self.app_limited or later.app_limited,
        )

    @property
    def rate(self) -> float:
        """Bytes *sent*, over the time of their *arrival*: random loss does not touch this."""
        return self.size / math.hypot(max(self.arriving, self.sending), RESOLUTION)


class Path:
    def __init__(self, round_trip: float) -> None:
        self.round_trip = round_trip  # smoothed
        self.least_round_trip = round_trip
        self.return_queue = 0.0  # smoothed: how long feedback waits on its way back
        self._return_gaps: deque[float] = deque([math.inf], maxlen=_RETURN_GAPS)
        self._heard_at = -math.inf
        self.jitter = 0.0  # the mean of changes in delay that the next report takes back
        self.lag = 0.0  # how long a datagram may trail later ones
        self.reordering = 0  # and by how many
        self.settled = -1  # the last datagram that has arrived or is lost for good
        self.marks: deque[Mark] = deque(maxlen=_MARKS[1])
        self._base: Mark | None = None  # the one with the least delay
        self._next_base: Mark | None = None
        self._next_round_trip = math.inf
        self._rebased_at = -math.inf

    def observe(self, arrivals: Arrivals, log: SendLog, capacity: float, now: float) -> Mark | None:
        """The mark that this feedback adds, if it adds one."""
        sent, marks = log.find(arrivals.highest), self.marks
        if sent is None:
            self.settled = max(self.settled, arrivals.highest - arrivals.reordering)
            return None
        self._settle(arrivals, sent, log)
        if marks and sent.number <= marks[-1].sent.number:
            return None
        expected_at = sent.time + marks[-1].delay if marks else sent.time
        arrived_at = expand(arrivals.arrived_at, round(expected_at * 1e6)) / 1e6
        received = expand(arrivals.received, marks[-1].received) if marks else arrivals.received
        round_trip = max(now - sent.time - arrivals.feedback_delay, 1e-5)
        believed = min(round_trip, _LEAP * self.round_trip + _LONGEST_STALL)
        self.round_trip += (believed - self.round_trip) * (_SMOOTHING if marks else 1)
        self._rebased_at = self._rebased_at if marks else arrived_at
        marks.append(mark := Mark(sent, received, arrived_at, round_trip))
        if len(marks) > 2:
            rise, next_rise = marks[-2].delay - marks[-3].delay, mark.delay - marks[-2].delay
            zigzag = min(abs(rise), abs(next_rise)) if rise * next_rise < 0 else 0.0
            self.jitter += (zigzag - self.jitter) * _SMOOTHING / 4
        too_old = arrived_at - _MARK_ROUND_TRIPS * self.round_trip - _MARK_SECONDS
        while len(marks) > _MARKS[0] and marks[1].arrived_at < too_old:
            marks.popleft()
        if self._base is None or mark.delay < self._base.delay:
            self._base = mark
        if self._next_base is None or mark.delay < self._next_base.delay:
            self._next_base = mark
        self.least_round_trip = min(self.least_round_trip, round_trip)
        self._next_round_trip = min(self._next_round_trip, round_trip)
        returning = max(believed - self.least_round_trip - self.sojourn(mark, capacity), 0.0)
        rounds = (sent.time - marks[-2].sent.time) / self.round_trip if len(marks) > 1 else 1.0
        rising = returning > self.return_queue  # our own feedback would only make that worse
        weight = _SMOOTHING * (4 if rising else min(max(rounds, 1), 4))
        self.return_queue += (returning - self.return_queue) * weight
        self._return_gaps.append(now - self._heard_at)
        self._heard_at = now
        return mark

    @property
    def oldest(self) -> int:
        """The first datagram that a sample may still begin with."""
        return self.marks[0].sent.number if self.marks else -1

    @property
    def feedback_spacing(self) -> float:
        """How far apart feedback must be to clear a queue on its way back.

        If some has lately come closer together, then that queue is a stall and not of our making.
        """
        return min(self.return_queue, 2 * min(self._return_gaps))

    def sojourn(self, mark: Mark, capacity: float) -> float:
        """The time that a datagram spent at the bottleneck, waiting and being sent."""
        assert self._base is not None
        return mark.delay - self._base.delay + self._base.sent.size / capacity

    def wait(self, mark: Mark, capacity: float) -> float:
        return self.sojourn(mark, capacity) - mark.sent.size / capacity

    def rebase(self, to_recent: bool = False) -> None:
        """Forget the least delays from before the last call: routes change, and clocks drift."""
        if not to_recent and self.marks[-1].arrived_at < self._rebased_at + _BASE_SECONDS:
            return
        self._rebased_at = self.marks[-1].arrived_at
        if to_recent:
            since = self.marks[-1].arrived_at - 3 * self.round_trip
            recent = [mark for mark in self.marks if mark.arrived_at >= since]
            self._next_base = min(recent, key=lambda mark: mark.delay)
            self._next_round_trip = min(mark.round_trip for mark in recent)
        if self._next_base is not None:
            self._base, self.least_round_trip = self._next_base, self._next_round_trip
        self._next_base, self._next_round_trip = None, math.inf

    def sample(self, start: Mark, log: SendLog, end: Mark | None = None) -> Sample:
        """By default up to the latest mark. A pause that follows `start` is left out."""
        assert self._base is not None
        end, began, began_at = end or self.marks[-1], start.sent, start.arrived_at
        following = log.find(began.number + 1)
        if following and end is not self._base and following.time + self._base.delay > began_at:
            began, began_at = following, following.time + self._base.delay
        sent = end.sent.number - start.sent.number
        return Sample(
            start.sent.number,
            sent,
            sent - (end.received - start.received),
            end.sent.total - began.total,
            end.sent.time - began.time,
            end.arrived_at - began_at,
            end.sent.app_limited_count > start.sent.app_limited_count,
        )

    def mark_before(self, seconds: float) -> Mark:
        """The last mark that is so much older than the latest, or else the oldest."""
        until = self.marks[-1].arrived_at - seconds
        return next((m for m in reversed(self.marks) if m.arrived_at <= until), self.marks[0])

    def _settle(self, arrivals: Arrivals, sent: SentDatagram, log: SendLog) -> None:
        """A datagram may still come if it left less long before the highest than others lagged."""
        settled, self.lag, self.reordering = sent.number, 0.0, arrivals.reordering
        if arrivals.reordering:
            earlier = log.find(sent.number - arrivals.reordering)
            lag = sent.time - earlier.time if earlier else 0.0
            self.lag = min(1.25 * lag + RESOLUTION / 2, max(self.round_trip, _LONGEST_LAG))
            settled = min(settled, log.last_before(sent.time + arrivals.feedback_delay - self.lag))
        self.settled = max(self.settled, settled)

"""How much may leave for one receiver. docs/rate-control.md gives the model.

The path is one queue, served at a capacity that changes. Each feedback says when a datagram left
that queue, and from there the controller forecasts when all that it has sent since will have left.
It sends while that backlog is under a target.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from netfec.protocol.congestion.backlog import Backlog
from netfec.protocol.congestion.capacity import GROWTH, Capacity
from netfec.protocol.congestion.competition import Competition
from netfec.protocol.congestion.drain import BACK_OFF, Drains
from netfec.protocol.congestion.loss import Losses
from netfec.protocol.congestion.overflow import OverflowGuard
from netfec.protocol.congestion.pacing import TYPICAL_FEEDBACK
from netfec.protocol.congestion.path import RESOLUTION, Mark, Path, Sample
from netfec.protocol.congestion.queueless import QueuelessTest
from netfec.protocol.congestion.scales import Scales, first_flight
from netfec.protocol.congestion.send_log import SendLog
from netfec.protocol.wire.feedback import Arrivals

_TRUST = 16  # a flight may be so many times all that has arrived, since bursts flatter a link
_FLATTERY = 2  # times what the first data shows: the most that the handshake is believed
_CALM = 8  # datagrams: so few between two reports overflow no queue
_ANY_NUMBER = 1 << 30


class PathGuess(NamedTuple):
    """What is known before any data has left."""

    round_trip: float
    capacity: float  # at least, in bytes of IP packets a second
    measured: bool = False  # whether that is from the spacing of datagrams, and so is close
    return_capacity: float = math.inf
    feedback_gap: float = 0.0  # the least that the feedback budget allows
    assumed: bool = False  # whether not even the round trip is measured, as in a group
    peer_buffer: int = 0  # the bytes that the receiver's socket holds, or 0 if unknown


# The datagrams that may leave now, their pace, when to retry if none may, and whether only feedback
# can permit more. It is a plain tuple since one is made for each batch.
Permit = tuple[int, float, float, bool]
_WAIT_FOR_FEEDBACK: Permit = 0, 0.0, math.inf, False


@dataclass(slots=True)
class _Round:
    """It is over when feedback names a datagram that left after it began."""

    last: int
    least_wait: float = math.inf
    longest_wait: float = 0.0
    app_limited: bool = False

    def note(self, latest: Sample, wait: float, wait_at_full_rate: float) -> None:
        self.least_wait = min(self.least_wait, wait_at_full_rate)
        self.longest_wait = max(self.longest_wait, wait)
        self.app_limited |= latest.app_limited


class Controller:
    def __init__(self, log: SendLog, size: int, guess: PathGuess, limit: float | None) -> None:
        """`size` is that of a full datagram, as an IP packet."""
        self.path, self.losses = Path(guess.round_trip), Losses()
        self.capacity, self.backlog = Capacity(guess.capacity, limit), Backlog(log)
        self.competition, self.drains = Competition(), Drains(log.last.number)
        self.size = size
        self.measured = bool(limit)  # whether the capacity is more than a loose lower bound
        self.answer_at = math.inf  # when the feedback that was asked for should come
        self._log = log
        self._guard = OverflowGuard(self.capacity, self.losses, self.drains, self.competition)
        self._feedback_gap, self._assumed = guess.feedback_gap, guess.assumed
        self._queued = self._on_target = self._no_queue = False
        self._queueless = QueuelessTest(size)
        self._round = _Round(log.last.number)
        self._first_flight = math.inf
        self._blind_flight = 0.0  # the bytes that left unmeasured, which earn no trust
        self.revise_guess(guess)

    def revise_guess(self, guess: PathGuess) -> None:
        path = self.path
        path.least_round_trip = min(path.least_round_trip, guess.round_trip)
        self._queueless.bare_round_trip = path.least_round_trip
        if self.capacity.starting and not path.marks:
            self.capacity.rate, self.measured = guess.capacity, guess.measured
            known = guess.capacity, path.least_round_trip, self.size, guess.measured
            self._first_flight = first_flight(*known)
            path.return_queue = TYPICAL_FEEDBACK / guess.return_capacity
        self._rescale()

    def hold_capacity(self, most: float) -> None:
        self.capacity.at_most(most)
        self._rescale()

    def resize(self, size: int) -> None:
        self.size, self._queueless = size, QueuelessTest(size)
        self._queueless.bare_round_trip = self.path.least_round_trip
        self._rescale()

    @property
    def free_at(self) -> float:
        """When all that was sent should be through the queue. A mere guess is no reason to wait."""
        rate = self.capacity.rate if self.measured else math.inf
        return max(self.backlog.through_at(rate), self._log.last.time)

    @property
    def overdue_at(self) -> float:
        """When feedback is late. On half duplex it waits for whatever we have queued."""
        if self.answer_at == math.inf or not self.measured:
            return self.answer_at
        queued = self.backlog.through_at(self.capacity.rate) - self._log.last.time
        return self.answer_at + max(self.scales.target, queued) + self.scales.datagram_time

    def permit(self, now: float, sparse: bool) -> Permit:
        """A `sparse` sender has no more than a message waiting, so it keeps a pace of its own."""
        capacity, scales = self.capacity, self.scales
        blind = now - self.answer_at - self._patience
        if blind >= 0 and blind >= min(2 * self.path.return_queue, scales.foresight):
            return _WAIT_FOR_FEEDBACK
        most, spare, hoped = _ANY_NUMBER, 0.0, capacity.rate * (1 + capacity.gain)
        if capacity.starting:
            pipe = hoped * self.path.least_round_trip * sparse
            spare = self._first_flight + pipe - self.backlog.in_flight
            confirmed = self.backlog.confirmed
            earned = (_TRUST - 1) * confirmed * (confirmed > self._blind_flight)
            if (
                not self.measured
            ):  # a mere guess forecasts nothing, and only small frames have passed
                spare, earned = spare + earned * sparse, 0
            if (most := int((spare + earned) // self.size)) <= 0:
                return _WAIT_FOR_FEEDBACK
        if (backlog := self.backlog.through_at(hoped) - now) < 0:
            self.backlog.on_empty(now)
            backlog = 0.0
        if spare >= self.size:
            return int(spare // self.size), math.inf, now, True
        target, pace = scales.target, hoped * (1 + 2 * scales.target / scales.round)
        if self.drains.pending and (draining := self.drains.rate(self._log.last.number)):
            target, pace = RESOLUTION, draining
        elif blind >= 0:  # the way back is known to stall, so the way out may still be at work
            pace = BACK_OFF * capacity.rate
        count = math.floor((target - backlog) * hoped / self.size) + 1
        if self.competition.holding:
            floor = self.competition.floor(self._log.last.number, now)
            if floor and count <= 0:
                return most, floor, now, False
            pace = max(pace, floor)
        return min(count, most), pace, now + backlog - target, count >= most

    def on_asked(self) -> None:
        if self.answer_at == math.inf:
            self.answer_at = self.free_at + self.scales.answer_time

    def on_feedback(self, arrivals: Arrivals, now: float) -> None:
        path, capacity, log = self.path, self.capacity, self._log
        if self._assumed and (sent := log.find(arrivals.highest)):
            self._assumed, round_trip = False, now - sent.time - arrivals.feedback_delay
            path.round_trip = path.least_round_trip = round_trip = max(round_trip, 1e-5)
            self.revise_guess(PathGuess(round_trip, 2 * TYPICAL_FEEDBACK / round_trip))
        if (mark := path.observe(arrivals, log, capacity.rate, now)) is None:
            return
        latest = path.sample(path.marks[-2], log) if len(path.marks) > 1 else None
        if capacity.starting:
            self._start(mark, latest)
        wait = path.wait(mark, capacity.rate)
        self._queued = wait > self.scales.target / 2
        self._on_target = self._queued and wait < 2 * self.scales.target
        # Beside other flows, a datagram takes less time than our shrunken rate would say.
        shared_wait = path.wait(mark, max(capacity.rate, self.competition.link))
        self.drains.on_wait(min(wait, shared_wait))
        if latest is not None:
            self._round.note(latest, min(wait, shared_wait), shared_wait)
            self._weigh_loss(latest, shared_wait > self.scales.target / 2)
            self._measure(latest, wait)
        if self._queued and not capacity.starting:
            capacity.gain = 0.0
        if mark.sent.number > self._round.last:
            self._end_round()
        exact = self._queueless.capacity(mark, bool(latest and latest.lost > 0), capacity.rate)
        if exact:
            capacity.on_known(exact)
        self._no_queue = exact > 0
        # First flights that were more than a few datagrams may have overflowed.
        doubtful = self.losses.unproven and self._queued and self._first_flight >= 4 * self.size
        if self._guard.tend_drains(mark.sent.number, log.last.number, doubtful, self.scales):
            path.rebase()
        if self.competition.judge(path, log, self.losses.own_beside_others, now):
            path.rebase(to_recent=True)
        self._rescale()
        self._anchor(mark, wait, now)

    def _start(self, mark: Mark, train: Sample | None) -> None:
        """Read the capacity from how far the path has spread the first flights."""
        least = self.path.least_round_trip
        doubt = least / 16 / len(self.path.marks)  # the least of few round trips may be too long
        spread = math.hypot(mark.round_trip - least + doubt, RESOLUTION)
        data = mark.sent.burst - 2 * TYPICAL_FEEDBACK
        self.capacity.at_least(data / spread)
        if train is None and data > 0:  # a token bucket, or a stall, lets a handshake rush through
            # The spread of less than a datagram is mostly noise.
            self.capacity.at_most(_FLATTERY * max(data, self.size) / spread)
        if data > 0 and not self.measured:
            self.measured, flight = True, first_flight(self.capacity.rate, least, self.size, True)
            if flight > 2 * self._first_flight:  # a blind one was too small to measure this link
                self._first_flight, self._blind_flight = flight, self._log.last.total
        if spread > 2 * least and data > 0:  # the link's own time then outweighs any error
            self.capacity.gain = min(self.capacity.gain, GROWTH - 1)
        if train is not None and train.size >= self.size:
            self.capacity.at_least(self._carried(train))
            self.capacity.on_train(train)
            if not self.capacity.starting:
                self.capacity.gain = 0.0
                self._round = _Round(self._log.last.number)

    def _measure(self, latest: Sample, wait: float) -> None:
        capacity, scales = self.capacity, self.scales
        # With a queue we send in fits and starts, which only a whole round evens out.
        span = max(scales.round / (2 - self._queued), 2 * scales.target, 4 * scales.datagram_time)
        sample = self.path.sample(self.path.mark_before(span), self._log)
        if sample.size <= 0:
            return
        self.drains.delivered = sample.rate * (1 - max(sample.lost, 0) / sample.sent)
        capacity.check_forecast(sample, scales.target, latest.arriving / scales.round)
        # A sender with little to send learns the limit only when even that little falls behind.
        limiting = (
            not sample.app_limited or sample.arriving > 1.1 * sample.sending + scales.round / 4
        )
        if wait > scales.target and limiting and sample.arriving > 0:
            capacity.on_served(sample.size / sample.arriving)
            self.competition.on_queue(sample)
        if self.drains.alarm is None:
            capacity.at_least(self._carried(sample))

    def _carried(self, sample: Sample) -> float:
        """Its rate, less any overflow. Small frames pass too quickly to be timed."""
        arrived = (1 - sample.lost / sample.sent) / (1 - self.losses.tolerated)
        return sample.rate * min(arrived, 1.0) if sample.size >= self.size else 0.0

    def _weigh_loss(self, sample: Sample, queued: bool) -> None:
        losses, scales = self.losses, self.scales
        losses.memory = 1 / scales.datagram_time
        room = max(_CALM * self.size, self.capacity.rate * sample.sending / 2)
        if sparse := sample.app_limited and sample.size <= room:
            losses.note_burst(sample)
        if losses.is_blackout(sample, 2 * (self.path.round_trip + self.interval)):
            return
        if sample.lost > 0 and losses.clean:
            self.drains.on_rare_loss(self._round.longest_wait, scales.target)
        if losses.is_burst(sample):
            self.drains.on_burst(self._round.longest_wait)
        if self._guard.takes_as_own(sample, sparse, queued) or self.drains.alarm is not None:
            return
        if losses.overflows(sample, self.path.reordering, scales.round / 3):
            self._guard.raise_alarm(self._log.last.number, self._round.longest_wait, scales)

    def _end_round(self) -> None:
        ended, scales, last = self._round, self.scales, self._log.last.number
        self._round = _Round(last)
        if not (ended.app_limited or self.drains.pending or ended.longest_wait > scales.target / 2):
            self.capacity.grow(self.competition.link)
        crowded = ended.least_wait > scales.target
        if not (self.capacity.stated or (crowded and ended.app_limited)):
            served = self.drains.delivered / (1 - self.losses.own_beside_others)
            scale = scales.round / self.size
            self.competition.on_round(crowded, self.capacity.rate, served, scale, last)

    def _rescale(self) -> None:
        drains, competition, loss = self.drains, self.competition, self.losses.expected
        depth = 0.0 if self._no_queue else drains.depth
        known = self.size, depth, competition.link, self._feedback_gap, self._log.lateness
        self.scales = scales = Scales(self.path, self.capacity, *known)
        changing = not self._on_target or len(self.losses.suspects) > 1 or competition.probing
        watched = scales.round if changing or self.capacity.gain else None
        if drains.rate(self._log.last.number):
            watched = min(scales.round, drains.length * scales.datagram_time)
        self.interval = scales.feedback_interval(watched, loss)
        # How long to go on once feedback is due: it may just be lost, or the link may have stalled.
        foreseen = min(scales.foresight / 4, 2 * scales.round)
        self._patience = self.interval / (1 - loss) ** 2 + scales.target + foreseen

    def _anchor(self, mark: Mark, wait: float, now: float) -> None:
        scales, sojourn = self.scales, self.path.sojourn(mark, self.capacity.rate)
        self.backlog.on_heard(mark.sent.time + sojourn, mark.sent.total)
        self.answer_at = math.inf
        if self._log.asked > mark.sent.number:
            following = self._log.find(mark.sent.number + 1) or mark.sent
            soonest = max(now, following.time + wait + scales.answer_time) + self.interval
            self.answer_at = min(soonest, self.free_at + scales.answer_time)

"""Every size and time of the rate control, from what is measured of the path."""

import math

from netfec.protocol.congestion.capacity import Capacity
from netfec.protocol.congestion.pacing import BATCH_SHARE, LONGEST_BATCH
from netfec.protocol.congestion.path import RESOLUTION, Path

MARGIN = 5  # mean overruns are two standard deviations, so the link idles rarely: as Sprout's 5%
_LONGEST_MARGIN = 0.1  # seconds: ITU-T G.114 allows a call 0.15, and it may share the queue
_SHORTEST_ROUND = 5 * RESOLUTION  # shorter ones would measure the scheduler
_FIRST_FLIGHT = (2, 24)  # datagrams: a pair shows a slow link's rate, and 24 that of 50 Mbit/s
_BLIND_FLIGHT = 10  # datagrams, as in RFC 6928
_BLIND_SECONDS = 3.0  # of queue, that a first flight may risk on a link of which nothing is known
_FEEDBACK_BYTES = 96 << 10  # of data for each feedback on a steady link, where it then costs 0.1%
_FEEDBACK_DATAGRAMS = 12  # at least: on half duplex, a turn costs up to half a datagram
_FEEDBACK_BATCHES = 4  # at least: feedback takes the CPU of two
_BATCH_OF_TARGET = 2 / 3  # the rest keeps the link busy if a timer is late
_LONGEST_INTERVAL = 0.5
_LARGE_GAP = 0.05  # between two feedbacks: any less and a budget hardly binds
_SHORT_PIPE = 4  # datagrams: a path that holds fewer may well be one half-duplex channel


def first_flight(capacity: float, round_trip: float, size: int, measured: bool) -> float:
    """The bytes that leave before any feedback, by what the handshake has shown."""
    least, most = _FIRST_FLIGHT
    # Twice what the path holds, since small datagrams make a link seem slower than it is.
    flight = least * size + 2 * capacity * round_trip
    if not measured:  # a lossy link, which may well take both of a pair
        flight = max(flight, min(_BLIND_FLIGHT * size, _BLIND_SECONDS * capacity))
    return min(flight, most * size)


class Scales:
    """In seconds. `depth` is what the queue is known to hold, and `peak` the link's best rate."""

    def __init__(
        self,
        path: Path,
        capacity: Capacity,
        size: int,
        depth: float,
        peak: float,
        gap: float,
        lateness: float = 0.0,
    ) -> None:
        least_round_trip = path.least_round_trip
        self.datagram_time = each = size / capacity.rate
        # How long it takes to see the effect of a change.
        self.round = max(least_round_trip, each, gap, _SHORTEST_ROUND)
        # A backlog of the root of what the path holds keeps it busy. As a time it shrinks when the
        # rate grows, so flows that share a queue move towards equal rates, as in Swift.
        batch = max(min(max(least_round_trip, gap) * BATCH_SHARE, LONGEST_BATCH) - 2 * each, 0.0)
        steady = max(math.sqrt(each * least_round_trip), 2 * RESOLUTION, batch / _BATCH_OF_TARGET)
        margin, noise = MARGIN * capacity.overrun, RESOLUTION + 2 * path.jitter
        # A path that carries the user's rate has no queue to bridge a late turn: a burst must.
        self.catch_up = min(MARGIN * lateness, depth / 8) if capacity.stated else 0.0
        target = min(
            steady + min(margin + MARGIN * path.jitter + self.catch_up, _LONGEST_MARGIN),
            max(depth / 8, noise),
        )
        self.target = target + min(path.lag, path.reordering * each) / 2
        # What a busy sender hands over at once.
        self.batch = min(batch, _BATCH_OF_TARGET * min(target, depth / 8))
        # A random walk's error grows with the root of time, so the forecast holds for this long.
        self.foresight = self.round * (self.round / max(margin, RESOLUTION / 2)) ** 2
        self._rarest = max(
            min(_FEEDBACK_BYTES / capacity.rate, _LONGEST_INTERVAL),
            _FEEDBACK_DATAGRAMS * each,
            min(self.round * BATCH_SHARE, LONGEST_BATCH) * _FEEDBACK_BATCHES,
        )
        returning = path.feedback_spacing
        self._most_often = max(returning, gap, RESOLUTION)
        if _SHORT_PIPE * size > max(capacity.rate, peak) * least_round_trip:
            # Feedback that waits for our datagrams shares their channel, and turns cost dearly.
            returning = path.return_queue
            turns = min(8 * returning, _FEEDBACK_DATAGRAMS * each)
            blind = 2 * self.round / capacity.gain if capacity.gain else math.inf
            self._most_often = max(self._most_often, min(turns, blind))
        self.budgeted = gap > _LARGE_GAP
        self.answer_time = least_round_trip + returning

    def feedback_interval(self, watched: float | None, loss: float) -> float:
        """Four reports in a stretch that is being `watched`, or else in what can be foreseen."""
        wanted = max(self.foresight / 4, self.round / 2) if watched is None else watched / 4
        return max(min(wanted, self._rarest) * (1 - loss) ** 2, self._most_often)

"""How much may be in flight: what the path holds, and a bounded backlog at its bottleneck.

The pace does the steering. This window is the brake for when the pace is wrong: the capacity has
fallen, or another flow has come.
"""

import math

from netfec.protocol.congestion.cubic import CubicWindow
from netfec.protocol.congestion.path_model import LEAST_QUEUE, PathModel

FEEDBACK_SPACING = 96 << 10  # bytes of data for each unprompted feedback: about 0.1% of them
_LEAST_BACKLOG_DATAGRAMS = 4
# Feedback is lost in bursts too. On a lossy link, the pace is kept through this much silence.
_LOSSY_SILENCE = 0.6
_LOSSY = 0.01
# After a queue has stood for this many seconds, it is time to find out whether it is one.
_QUEUE_PATIENCE = 5.0
_SHORT_PATH = 0.002  # seconds of round trip: the same host, or the same switch
_CONTEST = 20.0  # seconds: longer than CUBIC takes from one loss to the next


def first_flight(round_trip: float, feedback_gap: float) -> float:
    """Datagrams before any feedback: the more, the longer each step of the start will take."""
    return min(max(32, 160 * (round_trip + 4 * feedback_gap)), 128)


def socket_room(path: PathModel, peer_buffer: int, datagram_size: int) -> float:
    """The most bytes in flight that the receiver's socket allows for.

    On a path so short that it holds next to nothing, all that is in flight may be in that socket.
    """
    if not peer_buffer or path.least_round_trip > _SHORT_PATH:
        return math.inf
    return max(peer_buffer, 2 * _LEAST_BACKLOG_DATAGRAMS * datagram_size)


class CongestionWindow:
    """`capacity` is the rate control's, which may be a slower path's or the user's limit."""

    def __init__(self, path: PathModel, datagram_size: int, now: float) -> None:
        self.headroom = 1.0  # the backlog allowed, in round trips
        self._datagram = datagram_size
        self._first = first_flight(path.round_trip, path.feedback_gap)
        self._cubic = CubicWindow(datagram_size)
        self._blocked = False
        self._heard_at = now

    def room(
        self, path: PathModel, capacity: float, pace: float, sent: float, now: float
    ) -> tuple[float, float]:
        """How many more bytes may leave, and if none, when to ask again."""
        if not path.sampled:
            # The capacity is still a guess: send a flight, and two datagrams for each that arrives.
            return (self._first + 2 * path.arrived) * self._datagram - sent, math.inf
        # Between two feedbacks the bottleneck goes on serving, so the window goes on opening.
        patience = 2 * max(FEEDBACK_SPACING / capacity, path.feedback_gap, path.empty_round_trip)
        if loss := max(path.losses.expected, path.losses.recent):
            patience = max(2 * patience, _LOSSY_SILENCE if loss > _LOSSY else 0.0)
        served = capacity if path.queued else min(max(pace, capacity), 2 * capacity)
        silence = now - path.heard_at + path.feedback_delay
        window = max(self._window(path, capacity), self._cubic.size)
        room = window + served * min(silence, patience) - (sent - path.confirmed)
        self._blocked |= room <= 0
        wait = -room / served
        return room, now + max(wait, 0.001) if silence + wait < patience else math.inf

    def on_feedback(self, path: PathModel, sent: float, now: float) -> None:
        """Hold a fair share beside flows that fill the queue, and give way when it overflows."""
        elapsed, self._heard_at = min(now - self._heard_at, path.round), now
        if path.lost_more:
            self._cubic.on_loss(sent - path.confirmed, path.round_trip, now)
        elif self._blocked:
            self._cubic.grow(sent - path.confirmed, path.round_trip, elapsed)
        self._blocked = False
        if self.headroom <= 1:
            regained = min(self.headroom + 0.02 * elapsed / path.round, 1.0)
            overflowed = path.lost_more and path.losses.overloaded
            self.headroom = max(self.headroom / 2, 0.25) if overflowed else regained

    def doubts_path(self, path: PathModel, capacity: float, now: float) -> bool:
        """Whether a queue has stood for so long that it may be a longer route instead."""
        stood_for, lossy = now - path.queue.empty_at, path.losses.own >= _LOSSY
        if stood_for < 12 * path.round:
            return False
        if lossy and path.queue.seconds > 1.25 * self._allowed_backlog(path, capacity):
            return stood_for > _QUEUE_PATIENCE / 5  # the window is throttling us meanwhile
        contested = now - self._cubic.cut_at < _CONTEST and not lossy
        if contested and self._cubic.size > self._window(path, capacity):
            return False  # it is another flow's, and the CUBIC window makes up for it
        return stood_for > _QUEUE_PATIENCE

    def _allowed_backlog(self, path: PathModel, capacity: float) -> float:
        """In seconds."""
        least = max(LEAST_QUEUE, _LEAST_BACKLOG_DATAGRAMS * self._datagram / capacity)
        return max(self.headroom * (path.empty_round_trip + path.feedback_gap), least) + path.jitter

    def _window(self, path: PathModel, capacity: float) -> float:
        return capacity * (path.empty_round_trip + self._allowed_backlog(path, capacity))

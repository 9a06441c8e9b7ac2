"""All that the sender knows of congestion: it tells of sends and feedback, and asks what may leave.

Each receiver's path has a controller, and the one that permits least sets the pace.
"""

import math

from netfec.protocol.congestion.controller import Controller, PathGuess
from netfec.protocol.congestion.pacing import LONGEST_BATCH, QUANTUM, Pacer
from netfec.protocol.congestion.scales import Scales
from netfec.protocol.congestion.send_log import SendLog
from netfec.protocol.wire.feedback import Arrivals

_SHORT_PATH = 0.002  # seconds of round trip: the same host, or the same switch
_LEAST_SOCKET_ROOM = 8  # datagrams
_ASKING = 4  # of them should arrive, for one to be sure to
_LONG_QUEUE = 4 * LONGEST_BATCH


class RateControl:
    def __init__(
        self,
        receivers: int,
        datagram_size: int,
        guess: PathGuess,
        limit: float | None,
        first_number: int,
        now: float,
    ) -> None:
        self._log = log = SendLog(first_number, now)
        self._paths = {n: Controller(log, datagram_size, guess, limit) for n in range(receivers)}
        self._slowest, *self._others = self._paths.values()
        self._size = datagram_size
        self._limit = limit or math.inf
        self._peer_buffer = guess.peer_buffer
        self._pacer = Pacer(datagram_size, now)
        self._asked_at = -math.inf
        self.longest_interval = math.inf  # between two requests for feedback
        self.cautious_loss = self._slowest.losses.cautious  # in a group, the mean

    @property
    def scales(self) -> Scales:
        """A new object whenever any estimate has changed."""
        return self._slowest.scales

    @property
    def capacity(self) -> float:
        return self._slowest.capacity.rate

    @property
    def round_trip(self) -> float:
        return self._slowest.path.round_trip

    @property
    def least_round_trip(self) -> float:
        return self._slowest.path.least_round_trip

    @property
    def datagram_time(self) -> float:
        return self._slowest.scales.datagram_time

    @property
    def return_queue(self) -> float:
        return self._slowest.path.return_queue

    @property
    def batch(self) -> float:
        """The seconds of the link that a busy sender hands over at once."""
        slowest = self._slowest
        return 0.0 if slowest.capacity.starting or slowest.drains.pending else slowest.scales.batch

    @property
    def starting(self) -> bool:
        return self._slowest.capacity.starting

    def asking(self, batch: int) -> int:
        """How many of a batch's last datagrams ask for feedback, if it is to be asked for.

        If all did, each part that is read would be answered. But a short queue drops the last.
        """
        slowest = self._slowest
        untried = slowest.capacity.starting or slowest.capacity.stated
        if untried or slowest.drains.depth < _LONG_QUEUE:
            return batch
        return math.ceil(_ASKING / (1 - self.cautious_loss))

    @property
    def phase(self) -> str:
        """For a trace."""
        slowest = self._slowest
        if slowest.capacity.starting or slowest.drains.pending:
            return "starting" if slowest.capacity.starting else "draining"
        return "sharing" if slowest.competition.holding else "steady"

    @property
    def queue(self) -> float:
        """How long the last datagram that feedback has named waited on the way out."""
        path = self._slowest.path
        return max(path.wait(path.marks[-1], self.capacity), 0.0) if path.marks else 0.0

    @property
    def measured(self) -> bool:
        return self._slowest.measured

    @property
    def heard(self) -> bool:
        """Whether any feedback has come. Until then, the link may be far slower than it seemed."""
        return bool(self._slowest.path.marks)

    @property
    def confirmed(self) -> bool:
        """Whether the peer has answers to spare. Under a budget, the start needs them all."""
        return self.heard and not (self.scales.budgeted and self._slowest.capacity.starting)

    @property
    def steady(self) -> bool:
        """Whether silence more likely means loss than a link that has stalled."""
        return self.scales.foresight > self.scales.round

    @property
    def burst(self) -> int:
        """The datagrams that a run of losses has lately taken from a sender with little to send."""
        return int(self._slowest.losses.burst)

    @property
    def sent_at(self) -> float:
        return self._log.last.time

    @property
    def free_at(self) -> float:
        """When the last datagram should have passed the bottleneck."""
        return self._slowest.free_at

    @property
    def answer_at(self) -> float:
        """When the feedback that was asked for should come."""
        return self._slowest.answer_at

    @property
    def overdue_at(self) -> float:
        """When the feedback that was asked for is late."""
        if not self._others:
            return self._slowest.overdue_at
        return min([path.overdue_at for path in self._paths.values()])

    @property
    def measured_loss(self) -> float:
        return max((path.losses.usual.measured for path in self._paths.values()), default=0.0)

    def expected_loss(self, receiver: int | None = None) -> float:
        return (self._slowest if receiver is None else self._paths[receiver]).losses.expected

    def revise_guess(self, guess: PathGuess) -> None:
        self._slowest.revise_guess(guess)

    def hold_capacity(self, most: float) -> None:
        """Take back a rise that the last feedback only seemed to show."""
        self._slowest.hold_capacity(most)

    def resize(self, datagram_size: int, now: float) -> None:
        self._size, self._pacer = datagram_size, Pacer(datagram_size, now)
        for path in self._paths.values():
            path.resize(datagram_size)

    def allowance(self, now: float, sparse: bool = False) -> tuple[int, float, bool]:
        """The datagrams that may leave, when to retry if none may, and whether to ask for feedback.

        The time is infinite if only feedback can permit more.
        """
        slowest = self._slowest
        count, pace, retry_at, last = slowest.permit(now, sparse)
        for path in self._others:
            more, faster, sooner, final = path.permit(now, sparse)
            retry_at = max(retry_at, sooner) if more <= 0 else retry_at
            last = final if more < count else last
            count, pace = min(count, more), min(pace, faster)
        since = now - self._asked_at
        prompt = since >= slowest.interval or since >= self.longest_interval
        # Members keep to their budgets, and occasional requests would bring them into step.
        if self._others and slowest.scales.budgeted:
            prompt = True
        elif not prompt and now >= slowest.answer_at and now >= slowest.overdue_at:
            prompt = since >= 2 * self.datagram_time + self.return_queue
        if self._peer_buffer and slowest.path.least_round_trip <= _SHORT_PATH:
            # The path holds next to nothing, so all that is in flight may be in that socket.
            most = max(self._peer_buffer // self._size, _LEAST_SOCKET_ROOM)
            in_flight = math.ceil(slowest.backlog.in_flight / self._size)
            if in_flight >= most:
                return 0, math.inf, False
            count = min(count, most - in_flight, most // 2)
            unasked = self._log.last.number + count - self._log.asked
            prompt |= in_flight + count >= most // 2 and unasked >= most // 4
        batch = 0.0 if sparse else self.batch
        if count <= 0:
            return 0, max(retry_at + batch, now + QUANTUM), False
        if (pace := min(pace, self._limit)) == math.inf:
            self._pacer.forgive(count * self._size)
            return count, now, prompt or last
        paced = self._pacer.allowance(now, pace, batch + slowest.scales.catch_up)
        prompt |= last and count <= paced
        return min(count, paced), max(self._pacer.ready_at, now + batch), prompt

    def on_sent(self, number: int, total: int, now: float, asked: bool, idle: bool) -> None:
        """Datagrams up to `number` have left, `total` bytes in all. `idle`: none carried data."""
        if number > self._log.last.number:
            self._pacer.spend(total - int(self._log.last.total))
            self._log.record(number, now, total, idle)
            if asked:
                self._log.asked, self._asked_at = number, now
                for path in self._paths.values():
                    path.on_asked()

    def on_late(self, seconds: float) -> None:
        """A turn has come so long after the sender could have gone on."""
        self._log.on_late(seconds)

    def on_app_limited(self) -> None:
        """Something other than the path holds the sender back, so the path shows no limit."""
        self._log.app_limited_count += 1

    def on_feedback(self, receiver: int, arrivals: Arrivals, now: float) -> int:
        """Returns the last datagram that has reached this receiver, or never will."""
        path, paths = self._paths[receiver], self._paths
        cautious = path.losses.cautious
        path.on_feedback(arrivals, now)
        if len(paths) == 1 and path.path.marks:  # a report of loss serves as well as an answer
            self._asked_at = max(self._asked_at, path.path.marks[-1].sent.time)
        if path is self._slowest or path.capacity.rate < self.capacity:
            self._survey()
        elif cautious != path.losses.cautious:
            change = (path.losses.cautious - cautious) / len(paths)
            self.cautious_loss = max(self.cautious_loss + change, 0.0)
        return path.path.settled

    def drop(self, receiver: int) -> None:
        del self._paths[receiver]
        if self._paths:
            self._survey()

    def _survey(self) -> None:
        paths = self._paths.values()
        self._slowest = min(paths, key=lambda path: path.capacity.rate)
        self._others = [path for path in paths if path is not self._slowest]
        self.cautious_loss = sum([path.losses.cautious for path in paths]) / len(paths)
        self._log.forget(min([path.path.oldest for path in paths]))

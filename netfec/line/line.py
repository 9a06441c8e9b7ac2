"""One end of a line: takes bytes and datagrams, and gives datagrams, bytes and a deadline."""

import math
from collections.abc import Callable

from netfec._native.line_framing import HEADER_SIZE
from netfec.line.duplex import Duplex, DuplexTest
from netfec.line.frames import RUNS, Deframer, Frame, Kind, pack_status
from netfec.line.receiver import LineReceiver
from netfec.line.sender import LineSender
from netfec.line.timing import Timing
from netfec.line.turns import Turns

BITS_A_BYTE = 10  # with the start bit and the stop bit

# A port takes some kB, but all that waits there delays what follows. So it is given only enough
# for a late timer, or for one search.
_LEAD = 0.04
_LEAST_AHEAD = 64  # bytes: the least that a modem holds
# A slow host visits twice as many nodes, and the receiver must keep up even while searches fail.
_VISITS_A_SECOND = 5_000_000
_WIDTHS = (32, 200)
_STATUS_SHARE = 0.1  # of the way back, at most, for statuses that only repeat


class Line:
    """Call `transmit` after `receive` and `offer`, and at the `deadline`."""

    def __init__(
        self,
        bytes_per_second: float,
        full_size: int,
        entropy: Callable[[int], bytes],
        one_way_packets: int | None = None,
        trickle: bool = False,
    ) -> None:
        """`full_size` is that of the usual datagram. One-way, each gets `one_way_packets`.

        `trickle`: the port is faster than the rate, and a whole frame might overflow the modem.
        """
        run, serial, seed = entropy(3)
        width = min(max(int(_VISITS_A_SECOND / bytes_per_second), _WIDTHS[0]), _WIDTHS[1])
        self.sender = LineSender(run % RUNS, serial, one_way_packets)
        self.receiver = LineReceiver(full_size, width)
        self.idle_at = -math.inf  # when all that was written will have left the port
        self.deadline = math.inf
        self.bytes_heard = 0
        self._rate = bytes_per_second
        self._ahead = max(_LEAD * bytes_per_second, _LEAST_AHEAD) if trickle else math.inf
        self._held = b""
        self._listens = one_way_packets is None
        self._timing = Timing(full_size / bytes_per_second, HEADER_SIZE / bytes_per_second)
        self._deframer = Deframer()
        self._duplex = DuplexTest(self._timing)
        self._turns = Turns(self._timing, seed)
        self._owes_status = False  # the peer waits for one: to get its turn back, or the truth
        self._waiting: bytes | None = None
        self._offered: bytes | None = None  # the last, unless one has come since
        self._status_at = math.inf
        self._repeat_at = -math.inf

    @property
    def understood(self) -> bool:
        """Whether any of the bytes heard were a frame."""
        return self._deframer.heard

    @property
    def has_room(self) -> bool:
        return self._waiting is None

    def offer(self, datagram: bytes) -> None:
        """Copies in a row are meant to outlast loss, which two ends mend here for less."""
        assert self.has_room
        if not (self._listens and datagram == self._offered):
            self._waiting = self._offered = datagram

    def receive(self, data: bytes, now: float) -> list[bytes]:
        if not self._listens:
            return []
        self.bytes_heard += len(data)
        self._turns.on_bytes(now)
        return [each for frame in self._deframer.feed(data) for each in self._hear(frame, now)]

    def transmit(self, now: float) -> bytes:
        """The bytes to write. A status goes first, then what was asked for, then what is new."""
        turns = self._turns
        if self._duplex.opinion(now) is Duplex.FULL:
            turns.began_at = math.inf
        while now >= (due_at := self._due_at(now)):
            starts_at, duplex = max(self.idle_at, now), self._duplex.opinion(now)
            if self._duplex.needs_turns(now):
                turns.began_at = min(turns.began_at, starts_at)
            kind = self._next_kind(now, starts_at)
            if kind is Kind.DATA:
                frame = self._data(duplex)
            else:
                frame = self._status(kind, duplex, starts_at)
            self._held += frame
            self.idle_at = starts_at + len(frame) / self._rate
            if self._listens:
                self._duplex.on_written(starts_at, self.idle_at)
            if kind is Kind.DATA:
                self.sender.on_written(self.idle_at)
            elif kind is Kind.OVER:
                turns.end(starts_at, self.idle_at, self._duplex.answered)
        self.deadline = due_at
        return self._release(now)

    def flush(self, now: float) -> bytes:
        """Whatever waits, at once, since the port is about to close."""
        written = b"" if self.has_room else self.transmit(max(now, self.deadline))
        return written + self._release(math.inf)

    def _release(self, now: float) -> bytes:
        held, early = self._held, (self.idle_at - now) * self._rate - self._ahead
        count = max(len(held) - math.ceil(max(early, 0)), 0)
        self._held = held[count:]
        if self._held:
            self.deadline = min(self.deadline, now + self._ahead / 2 / self._rate)
        return held[:count]

    @property
    def _has_data(self) -> bool:
        return self.sender.asked or not self.has_room

    def _due_at(self, now: float) -> float:
        turns, room_at = self._turns, self.idle_at - _LEAD
        if turns.began_at < math.inf:  # it ends only when the line would fall idle
            return room_at if self._has_data else self.idle_at
        wanted_at = -math.inf if self._has_data or self._owes_status else self._status_at
        free_at = turns.free_at if self._duplex.needs_turns(now) else -math.inf
        return max(wanted_at, room_at, free_at)

    def _next_kind(self, now: float, starts_at: float) -> Kind:
        if self._turns.began_at < math.inf:
            deaf = self._duplex.opinion(now) is Duplex.DEAF  # then one frame is a turn
            length = self._timing.header if deaf else self._timing.turn
            goes_on = self._has_data and starts_at < self._turns.began_at + length
            return Kind.DATA if goes_on else Kind.OVER
        status = now >= self._status_at or self._owes_status
        return Kind.DATA if self._has_data and not status else Kind.STATUS

    def _data(self, duplex: int) -> bytes:
        if self.sender.asked:
            return self.sender.further_frame(duplex)
        assert self._waiting is not None
        datagram, self._waiting = self._waiting, None
        return self.sender.new_frame(datagram, duplex)

    def _status(self, kind: Kind, duplex: int, starts_at: float) -> bytes:
        header, requests = self.receiver.status()
        frame = pack_status(header._replace(kind=kind, duplex=duplex), requests)
        # What it asks for comes after a round trip, and after a frame that was under way.
        answer_time = self._timing.answer + 2 * self._timing.frame
        self._repeat_at = starts_at + max(answer_time, len(frame) / self._rate / _STATUS_SHARE)
        self._status_at, self._owes_status = math.inf, False
        return frame

    def _hear(self, frame: Frame, now: float) -> list[bytes]:
        header, receiver, duplex = frame.header, self.receiver, self._duplex
        if not header.is_status and self.sender.is_echo(header):
            return []
        datagrams, mishaps = [], receiver.mishaps
        began_at = now - (HEADER_SIZE + header.body_size) / self._rate
        if not header.is_status:
            if datagrams := receiver.on_frame(frame):
                self._offered = None
            # Only a frame brings a status, so a line whose sender has gone falls silent.
            repeat_at = self._repeat_at if receiver.discontent else math.inf
            self._status_at = -math.inf if receiver.news else repeat_at
        elif (left_at := self.sender.on_status(frame)) is not None:
            self._timing.round_trip = min(self._timing.round_trip, max(began_at - left_at, 0.0))
        duplex.on_frame(header.duplex, began_at, receiver.mishaps - mishaps, now)
        self._turns.on_frame(began_at, header.kind == Kind.OVER, now)
        if header.kind == Kind.DATA:
            duplex.answered = True
            self._owes_status |= duplex.needs_turns(now)
        self._owes_status |= duplex.knows_better(now)
        return datagrams

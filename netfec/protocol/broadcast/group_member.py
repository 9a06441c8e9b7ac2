"""A receiver of a broadcast that gives feedback, and at the end its verdict."""

import math
from collections.abc import Callable

from netfec._native.datagrams import Datagrams
from netfec._native.framing import Opener
from netfec.errors import PeerError, UsageError
from netfec.protocol.congestion.pacing import (
    LONGEST_BATCH,
    TYPICAL_FEEDBACK,
    RateLimiter,
    member_share,
)
from netfec.protocol.options import Options
from netfec.protocol.session import states
from netfec.protocol.session.reporting import ReportingSession
from netfec.protocol.session.states import Event
from netfec.protocol.stats import Stats
from netfec.protocol.wire.datagram import LABEL_SIZE, Kind, wire_bytes
from netfec.protocol.wire.fields import FieldReader, varint
from netfec.protocol.wire.frames import INVITATION, TAKES_PATIENCE, Frame, pack_close
from netfec.protocol.wire.limits import IPV6_HEADERS, MIN_MTU
from netfec.protocol.wire.preamble import Preamble, new_sealer
from netfec.protocol.wire.writer import DatagramWriter

_ASSUMED_ROUND_TRIP = 0.1  # a member cannot measure it
ANSWER_GAP = _ASSUMED_ROUND_TRIP / 4  # the least between two answers, however near the sender is
_NEEDLESS_PINGS, _IDLE_GAP = 3, 0.5  # in a row, and too far apart to be asking about data
_MOST_PATIENCE = 1 << 20
_VERDICT_ROUND_TRIP = 1.0  # a whole group may be answering, so each repeats its verdict slowly


class GroupMember(ReportingSession):
    transitions = states.GROUP_MEMBER

    def __init__(
        self,
        options: Options,
        preamble: Preamble,
        opener: Opener,
        entropy: Callable[[int], bytes],
        now: float,
    ) -> None:
        """Raises UsageError unless the opener's first datagram is an invitation."""
        if not opener.frames or opener.frames[0][1][0] != Frame.INVITE:
            raise UsageError("it began without us")
        invitation = FieldReader(opener.frames[0][1], 1)
        total, seats = invitation.fields(INVITATION)
        rates = (member_share(total, max(seats, 1)), options.feedback_budget)
        limiter = RateLimiter.for_feedback(min(filter(None, rates), default=None), options.rate)
        self._stagger = TYPICAL_FEEDBACK * entropy(1)[0] / 256 * (seats > 1)
        sealer = new_sealer(Kind.FROM_MEMBER, opener.prefix[1:LABEL_SIZE], options.key, entropy)
        writer = DatagramWriter(sealer, opener.path, MIN_MTU - IPV6_HEADERS, options.ip_headers)
        scheme, size = preamble.scheme, preamble.symbol_size
        super().__init__(options, writer, opener, scheme, size, limiter, _ASSUMED_ROUND_TRIP, now)
        self._round_trip = _VERDICT_ROUND_TRIP
        self._unproven_since = 0, 0  # for good: the sender cannot answer one member alone
        self._received = 0
        self._may_tell = invitation.rest()[:1] == TAKES_PATIENCE
        self._needless_pings = 0
        self._pinged = (-math.inf, 0)  # when, and after how many symbols

    @property
    def read_pause(self) -> float:
        """However near the sender is, it allows for answers that are held."""
        return LONGEST_BATCH

    def stats(self) -> Stats:
        return Stats(scheme=self._scheme.name, **self._counters(self._writer, self.opener))

    def close(self) -> None:
        if self._on(Event.CLOSE):
            self._say(pack_close(Frame.CLOSE, 0, self._receiver.window.base), persist=True)

    def transmit(self, now: float, out: Datagrams) -> float:
        if self._closing_frame is not None and not self.done:
            return self._repeat(self._closing_frame, now, out)
        if self.done or self._silent(now):
            return math.inf
        self._tell_patience(now, out)
        return min(self._report(now, out), self.heard_at + self.timeout)

    def _tell_patience(self, now: float, out: Datagrams) -> None:
        """An idle sender pings each second until it knows how long every member can wait."""
        if self._needless_pings >= _NEEDLESS_PINGS and now >= self._limiter.free_at:
            frame = bytes([Frame.PATIENCE]) + varint(int(min(self.timeout, _MOST_PATIENCE)))
            size = len(frame) + self._writer.sealer.overhead + self._writer.ip_headers
            if self._may_tell and size + TYPICAL_FEEDBACK <= self._allowance:
                self._writer.control(out, frame)
                self._limiter.spend(size, now)
            self._needless_pings = 0

    def _note_ping(self, now: float) -> None:
        (then, symbols), self._pinged = self._pinged, (now, self.opener.symbols)
        needless = symbols == self._pinged[1] and _IDLE_GAP < now - then < self.timeout / 4
        self._needless_pings = (self._needless_pings + 1) * needless

    def _hear(self, opener: Opener, now: float) -> None:
        if opener.path != self.path:  # what came from the old address buys nothing for the new
            self.path = self._writer.path = opener.path
            self._unproven_since = self._received, self._writer.bytes_sent
        self._received = wire_bytes(opener, self.options.ip_headers)
        # After a lull each waits a random time, or together they would burst over the budget.
        if self._receiver.feedback_at == math.inf and self._limiter.free_at <= now:
            self._limiter.spend(self._stagger, now)
        super()._hear(opener, now)

    def _on_frame(self, opener: Opener, number: int, frame: bytes, now: float) -> None:
        match frame[0]:
            case Frame.INVITE:
                self._receiver.prompt()
            case Frame.PING:
                reader = FieldReader(frame, 1)
                reader.position(0)
                if self._kept_up(reader) and self._taking:  # or its horizon would hide what we lack
                    self._receiver.on_ping(frame)
                    self._note_ping(now)
            case Frame.CLOSE:
                self._on_close(FieldReader(frame, 1))
            case Frame.RELEASE:
                if frame[1:] == self._writer.sealer.prefix[1:LABEL_SIZE]:
                    self._on(Event.ANSWERED)
            case _:
                super()._on_frame(opener, number, frame, now)

    def _on_close(self, reader: FieldReader) -> None:
        if self._kept_up(reader):
            self.ended = self.peer_closed = True
            self._on(Event.PEER_CLOSED)
        if self._closing_frame is not None:
            self._closing_frame.renew()
        self._receiver.prompt()

    def _kept_up(self, reader: FieldReader) -> bool:
        """Read a position that every member has confirmed, and fail if we were not counted."""
        base = self._receiver.window.base
        if reader.position(base) <= base:
            return self.error is None
        if self._taking:
            self.fail(PeerError(f"{self.path} went on without us, and data is missing"))
        return False

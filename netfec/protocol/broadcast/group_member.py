"""A receiver of a broadcast that gives feedback, and at the end its verdict."""

import math
from collections.abc import Callable

from netfec._native.datagrams import Datagrams
from netfec._native.framing import Opener
from netfec.errors import PeerError, UsageError
from netfec.protocol.congestion.pacing import TYPICAL_FEEDBACK, RateLimiter, member_share
from netfec.protocol.options import Options
from netfec.protocol.session.reporting import ReportingSession
from netfec.protocol.stats import Stats
from netfec.protocol.wire.datagram import LABEL_SIZE, Kind
from netfec.protocol.wire.fields import FieldReader
from netfec.protocol.wire.frames import INVITATION, Frame, pack_close
from netfec.protocol.wire.limits import IPV6_HEADERS, MIN_MTU
from netfec.protocol.wire.preamble import Preamble, new_sealer
from netfec.protocol.wire.writer import DatagramWriter

_ASSUMED_ROUND_TRIP = 0.1  # a member cannot measure it
_VERDICT_ROUND_TRIP = 1.0  # the sender needs our last words, so they outlast 5 s of silence


class GroupMember(ReportingSession):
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
        total, seats = FieldReader(opener.frames[0][1], 1).fields(INVITATION)
        rates = (member_share(total, max(seats, 1)), options.feedback_budget)
        budget = RateLimiter(min(filter(None, rates), default=None))
        self._stagger = TYPICAL_FEEDBACK * entropy(1)[0] / 256 * (seats > 1)
        sealer = new_sealer(Kind.FROM_MEMBER, opener.prefix[1:LABEL_SIZE], options.key, entropy)
        writer = DatagramWriter(sealer, opener.path, MIN_MTU - IPV6_HEADERS, options.ip_headers)
        scheme, size = preamble.scheme, preamble.symbol_size
        super().__init__(options, writer, opener, scheme, size, budget, _ASSUMED_ROUND_TRIP, now)
        self._round_trip = _VERDICT_ROUND_TRIP
        self._unproven_since = 0, 0  # for good: the sender cannot answer one member alone

    def stats(self) -> Stats:
        return Stats(scheme=self._scheme.name, **self._counters(self._writer, self.opener))

    def abort(self, reason: str) -> None:
        self.ended &= self.done  # until then, the sender still waits for our verdict
        super().abort(reason)

    def transmit(self, now: float, out: Datagrams) -> float:
        if self.closing and not (self.done or self._farewell):
            self._say(pack_close(Frame.CLOSE, 0, self._receiver.window.base))
        if self._farewell is not None:
            return self._part(self._farewell, now, out)
        if self.done or self._silent(now):
            return math.inf
        return min(self._report(now, out), self.heard_at + self._timeout)

    def _hear(self, opener: Opener, now: float) -> None:
        # After a lull each waits a random time, or together they would burst over the budget.
        if self._receiver.feedback_at == math.inf and self._budget.free_at <= now:
            self._budget.spend(self._stagger, now)
        super()._hear(opener, now)

    def _on_frame(self, opener: Opener, number: int, frame: bytes, now: float) -> None:
        match frame[0]:
            case Frame.INVITE:
                self._receiver.prompt()
            case Frame.PING:
                reader = FieldReader(frame, 1)
                reader.position(0)
                if self._kept_up(reader):  # or its horizon would hide what we lack
                    self._receiver.on_ping(frame)
            case Frame.CLOSE:
                self.ended = self._kept_up(FieldReader(frame, 1))
                if self._farewell is not None:
                    self._farewell.renew()
                self._receiver.prompt()
            case Frame.RELEASE:
                if frame[1:] == self._writer.sealer.prefix[1:LABEL_SIZE] and self._farewell:
                    self._farewell, self.done = None, True
            case _:
                super()._on_frame(opener, number, frame, now)

    def _kept_up(self, reader: FieldReader) -> bool:
        """Read a position that every member has confirmed, and fail if we were not counted."""
        base = self._receiver.window.base
        if reader.position(base) <= base:
            return self.error is None
        self.fail(PeerError(f"{self.path} went on without us, and data is missing"))
        return False

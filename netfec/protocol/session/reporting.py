"""What the two kinds of session that give feedback share: a connection, and a member of a group."""

import math
from typing import Any

from netfec._native.datagrams import Datagrams
from netfec._native.framing import Opener
from netfec.errors import PeerError, PeerTimeoutError
from netfec.protocol.congestion.pacing import BATCH_SHARE, LONGEST_BATCH, RateLimiter
from netfec.protocol.options import Options
from netfec.protocol.session.base import Session
from netfec.protocol.session.closing import ClosingFrame
from netfec.protocol.session.states import Event
from netfec.protocol.transfer.inbox import Inbox
from netfec.protocol.transfer.receive_window import ReceiveWindow
from netfec.protocol.transfer.receiver import Receiver
from netfec.protocol.wire.datagram import wire_bytes
from netfec.protocol.wire.fields import MalformedError
from netfec.protocol.wire.frames import Frame, pack_abort, parse_abort
from netfec.protocol.wire.writer import DatagramWriter
from netfec.schemes.base import Scheme

AMPLIFICATION = 3  # the most that an unproven address gets, for each byte that came from it
# Under a small budget, the timeout is stretched to what this many bytes of feedback take.
_PATIENCE_BYTES = 1500
_READ_BATCHES = 1.5  # of the sender's: what waits in our socket adds to nobody's queue


def patience(timeout: float, bytes_per_second: float) -> float:
    return max(timeout, _PATIENCE_BYTES / bytes_per_second)


class ReportingSession(Session):
    def __init__(
        self,
        options: Options,
        writer: DatagramWriter,
        opener: Opener,
        scheme: Scheme,
        symbol_size: int,
        limiter: RateLimiter,
        round_trip: float,
        now: float,
        on_request: bool = False,
    ) -> None:
        super().__init__(options, writer.path, now)
        self.opener = opener
        self.inbox: Inbox = Inbox(options.max_message_size)
        window = ReceiveWindow(scheme, symbol_size, self.inbox, options.ordered)
        self._receiver = Receiver(opener, window, round_trip, on_request, now)
        self._scheme = scheme
        self._writer = writer
        self._limiter = limiter
        self._retime(round_trip, 0.0)
        self._closing_frame: ClosingFrame | None = None
        # While the peer's address is unproven: the bytes received and sent before it appeared.
        self._unproven_since: tuple[int, int] | None = None

    @property
    def timeout(self) -> float:
        return self._timeout

    @property
    def read_pause(self) -> float:
        return _READ_BATCHES * min(BATCH_SHARE * self._round_trip, LONGEST_BATCH)

    @property
    def arrivals(self) -> tuple[int, int]:
        return self.opener.highest, self.opener.datagrams

    def _retime(self, round_trip: float, datagram_time: float) -> None:
        """`datagram_time` is what the link takes for a full one, as far as is known."""
        self._round_trip, self._datagram_time = round_trip, datagram_time
        timeout = self.options.timeout_for(round_trip + datagram_time)
        self._timeout = patience(timeout, self._limiter.bytes_per_second)

    @property
    def _finite_timeout(self) -> float:
        return self.timeout if self.timeout < math.inf else Options.timeout

    @property
    def _taking(self) -> bool:
        """Our closing frame says how much we have. Both ends act on that, so it must stay true."""
        return self._closing_frame is None and not self.done

    @property
    def _allowance(self) -> float:
        """How many bytes of IP packets the peer's address may be sent."""
        if self._unproven_since is None:
            return math.inf
        received, sent = self._unproven_since
        received = wire_bytes(self.opener, self._writer.ip_headers) - received
        return AMPLIFICATION * received - (self._writer.bytes_sent - sent)

    @property
    def _largest_feedback(self) -> int:
        """As an IP packet."""
        return self._writer.packet_size

    @property
    def _behind(self) -> bool:
        return self._receiver.window.behind

    def _make_room(self) -> None:
        if self._receiver.make_room():
            self.wake()

    def _hear(self, opener: Opener, now: float) -> None:
        if self._taking:
            self._receiver.absorb(now)
        super()._hear(opener, now)

    def _on_frame(self, opener: Opener, number: int, frame: bytes, now: float) -> None:
        if frame[0] == Frame.PING:
            if self._taking:
                self._receiver.on_ping(frame)
        elif frame[0] == Frame.ABORT:
            self._on_abort(PeerError(f"{self.path} gave up: {parse_abort(frame)}"))
        else:
            raise MalformedError("an unexpected frame")

    def _on_abort(self, error: PeerError) -> None:
        self.fail(error)

    def _abort(self, reason: str) -> None:
        self._say(pack_abort(reason))

    def _say(self, frame: bytes, persist: bool = False) -> ClosingFrame:
        """To `persist` is to go on for as long as the peer could be waiting, through any outage."""
        timeout = self._finite_timeout if persist else 0.0
        self._closing_frame = ClosingFrame(frame, self._round_trip, self._datagram_time, timeout)
        return self._closing_frame

    def _repeat(self, closing: ClosingFrame, now: float, out: Datagrams) -> float:
        due_at = max(closing.due_at, self._limiter.free_at)
        if now < due_at:
            return due_at
        closing.send(self._writer, self._limiter, now, out, self._allowance)
        if closing.exhausted:
            self._on(Event.FINISHED)
        return closing.due_at

    def _silent(self, now: float) -> bool:
        if now >= self.heard_at + self.timeout:
            self.fail(PeerTimeoutError(f"nothing has come from {self.path} for {self.timeout:g} s"))
        return self.done

    def _report(self, now: float, out: Datagrams) -> float:
        """Send feedback if it is due, and return when the next is."""
        writer, due_at = self._writer, max(self._receiver.feedback_at, self._limiter.free_at)
        if now < due_at:
            return due_at
        around = writer.sealer.overhead + writer.ip_headers
        room = int(min(self._largest_feedback, self._allowance)) - around
        wanted = self._receiver.copies
        frame = self._receiver.feedback(now, room, self._limiter.bytes_per_second)
        if len(frame) <= room:
            size = len(frame) + around
            copies = int(min(self._limiter.copies(size, wanted), self._allowance / size))
            writer.control(out, frame, copies)
            self._limiter.spend(copies * size, now)
        return math.inf

    def _counters(self, writer: DatagramWriter | None, *openers: Opener) -> dict[str, Any]:
        counters = super()._counters(writer, *openers)
        counters["malformed"] += self._receiver.malformed
        counters["symbols_received"] += self._receiver.reassembly.symbols
        counters["feedback_bits"] = self._receiver.feedback_bits
        return counters

"""An established two-way connection: a sender and a receiver on one writer, until it closes."""

import math
from collections.abc import Callable
from dataclasses import replace

from netfec._native.datagrams import Datagrams
from netfec._native.framing import Opener
from netfec.errors import PeerError, PeerTimeoutError
from netfec.protocol.congestion.controller import PathGuess
from netfec.protocol.congestion.pacing import RateLimiter
from netfec.protocol.connection.budget_turns import BudgetTurns
from netfec.protocol.connection.path_mtu import PathMtu
from netfec.protocol.connection.path_validation import FRAME_SIZE, RESPONSE_COPIES, PathValidation
from netfec.protocol.options import Options
from netfec.protocol.session import states
from netfec.protocol.session.closing import TimeWait
from netfec.protocol.session.reporting import ReportingSession
from netfec.protocol.session.states import Event, State
from netfec.protocol.stats import Stats
from netfec.protocol.transfer.outbox import Outbox
from netfec.protocol.transfer.sender import MAX_BATCH, Sender
from netfec.protocol.transfer.stall import stall_reason
from netfec.protocol.transfer.streams.table import Streams
from netfec.protocol.wire.datagram import symbol_size, wire_bytes
from netfec.protocol.wire.fields import FieldReader, MalformedError
from netfec.protocol.wire.frames import Frame, pack_close
from netfec.protocol.wire.limits import MIN_MTU
from netfec.protocol.wire.streams import MESSAGES
from netfec.protocol.wire.terms import Extension, Terms
from netfec.protocol.wire.writer import DatagramWriter

_KEEP_ALIVE_TRIES = 60  # in the last two thirds of the timeout
_BACKLOG = 64 << 10  # bytes that still wait after a turn: the sender is held back by the path
# The sender's PING waits for a pause, and feedback that fills a budget leaves none.
_TURNS_UNASKED = 8


class Connection(ReportingSession):
    two_way = True
    transitions = states.CONNECTION
    keep_alive: float | None = None  # the silence after which it pings, if not the usual

    def __init__(
        self,
        options: Options,
        writer: DatagramWriter,
        opener: Opener,
        terms: Terms,
        limiter: RateLimiter,
        guess: PathGuess,
        entropy: Callable[[int], bytes] | None,
        now: float,
    ) -> None:
        """`terms` are the agreed ones, with the peer's scheme.

        A server passes `entropy`, for the tokens with which it follows a client that moves.
        """
        peer_symbols = symbol_size(terms.scheme, writer.datagram_size, opener)
        asking = Extension.FEEDBACK_ON_REQUEST in terms.extensions
        super().__init__(
            options,
            writer,
            opener,
            terms.scheme,
            peer_symbols,
            limiter,
            guess.round_trip,
            now,
            asking,
        )
        own_symbols = symbol_size(options.scheme, writer.datagram_size, writer.sealer)
        self.outbox: Outbox = Outbox(options.scheme, own_symbols)
        self.max_message_size = terms.max_message_size
        self._terms = terms
        sizing = Extension.PATH_MTU in terms.extensions
        self._sender: Sender = Sender(options, writer, self.outbox, 1, guess, now, sizing)
        halves = self._sender, self._receiver
        self._mtu = PathMtu(options, terms, writer, *halves, now) if sizing else None
        self.streams: Streams | None = None  # until either end opens one
        if self.takes_streams:
            self._receiver.start_streams = self.start_streams
        self._retime(guess.round_trip, self._sender.control.datagram_time)
        self._feedback_gap = guess.feedback_gap
        self._validation = PathValidation(entropy)
        self._turns = BudgetTurns(limiter, writer, self._sender, now)
        self._received_before = 0
        # On a slow link, the first PING waits a moment for data that would make it needless.
        self._probed_at = now - self._probe_wait + self._datagram_time / 16
        # Until then, unless it is woken, a turn only sends and reports. Resting, it only reports.
        self._tended_until, self._resting = -math.inf, False

    @property
    def extensions(self) -> Extension:
        return self._terms.extensions

    @property
    def takes_streams(self) -> bool:
        return Extension.STREAMS | Extension.PATH_MTU in self._terms.extensions

    @property
    def flushed(self) -> bool:
        return self._sender.window.flushed and (self.streams is None or self.streams.delivered)

    @property
    def ping_at(self) -> float:
        return self.heard_at + (self.keep_alive or self.timeout / 3)

    def send(self, message: bytes, expiry: float | None = None) -> None:
        self._turns.spoke_first |= not self.inbox.messages
        if expiry is None and self.outbox.queue.size >= _BACKLOG and not self.options.latency:
            self.outbox.push(message, None)  # a turn now could send nothing more
        else:
            super().send(message, expiry)

    def ping_after(self, silence: float, timeout: float) -> None:
        self.keep_alive, self.options = silence, replace(self.options, timeout=timeout)
        self._retime(self._round_trip, self._datagram_time)
        self.wake()

    def start_streams(self) -> Streams:
        if not self.takes_streams:
            hint = "it runs netfec 1.0.0, or a program that takes only messages"
            raise PeerError(f"{self.path} takes no streams: {hint}")
        if self.streams is None:
            self.streams = Streams(self.options, self._sender, self._receiver, lambda: self.wake())
            if self.done:
                self.streams.detach()
        return self.streams

    def stats(self) -> Stats:
        counters = self._counters(self._writer, self.opener) | self._sender.counters()
        counters["malformed"] += self._sender.window.bad_reports
        if streams := self.streams:
            counters["bytes_sent"] += streams.bytes_sent
            counters["bytes_received"] += streams.bytes_received
            counters["bytes_delivered"] += streams.scheduler.bytes_delivered
        receiving = counters["symbols_received"] > counters["symbols_sent"]
        return Stats(scheme=(self._scheme if receiving else self.options.scheme).name, **counters)

    def revise_guess(self, guess: PathGuess) -> None:
        """More of the handshake has arrived."""
        self._sender.revise_guess(guess)
        self._retime(self._sender.control.round_trip, self._sender.control.datagram_time)
        self.wake()

    def time_wait(self) -> TimeWait:
        """A peer that has missed the ending may go on asking until its timeout."""
        if self._closing_frame is None or self._unproven_since is not None:
            return super().time_wait()
        answer = self._writer, self._limiter, self._closing_frame.frame
        return TimeWait(self.path, self._finite_timeout, answer)

    def on_reset(self, now: float) -> None:
        """Anyone on the path could forge a reset, so it counts only once the peer is quiet."""
        if self._closing_frame is not None:
            self._on(Event.FINISHED)
        elif now - self.heard_at > max(1.0, 4 * self._round_trip):
            self.fail(PeerError(f"{self.path} no longer knows this connection: has it restarted?"))

    def on_too_large(self, datagram_size: int, route_mtu: int | None, now: float) -> None:
        if self._mtu and self._mtu.on_refused(datagram_size, route_mtu, now):
            self.wake()
        else:
            super().on_too_large(datagram_size, route_mtu, now)

    def transmit(self, now: float, out: Datagrams) -> float:
        if now < self._tended_until and not self.woken:
            if self._resting:
                deadline = min(self._report(now, out), self._tended_until)
            else:
                deadline = self._exchange(now, out, self._tended_until)
            self._sender.account(now)
            return deadline
        self.woken, self._tended_until = False, -math.inf
        if (streams := self.streams) and self._taking:
            streams.scheduler.assign(now)
            if streams.bytes_sent and not (streams.bytes_received or self.inbox.messages):
                self._turns.spoke_first = True
        if self.state is State.FLUSHING and self._all_confirmed and self._on(Event.FLUSHED):
            self._say(self._positions(Frame.CLOSE), persist=True)
        if self._closing_frame is not None and not self.done:
            return self._repeat(self._closing_frame, now, out)
        if self.done or self._silent(now):
            return math.inf
        # On a slow link, telling a black hole from loss takes much of the timeout.
        checking = self._mtu is not None and self._mtu.checking
        stalls_at = self._sender.stalls_at(0, self.timeout * (2 if checking else 1))
        if now >= stalls_at and now - self.heard_at < self.timeout / 2:
            self._give_up()
            return now
        deadline = min(
            self._probe(now, out), self._probe_mtu(now, out), self.heard_at + self.timeout
        )
        deadline = min(deadline, stalls_at) if now < stalls_at else deadline
        if self._budgeted:
            self._receiver.spacing = 0.0
            ask_after = self._round_trip + _TURNS_UNASKED * self._probe_wait
            next_turn = self._turns.take(self._report, self._send, ask_after, now, out)
            deadline = min(deadline, next_turn)
        else:
            deadline = self._exchange(now, out, deadline)
        self._sender.account(now)
        return deadline

    @property
    def _all_confirmed(self) -> bool:
        return self._sender.tracks.flushed and not (self.streams and self.streams.scheduler.pending)

    def _on(self, event: Event) -> bool:
        moved = super()._on(event)
        if self.done:  # a cycle would keep the windows until the collector ran
            self._receiver.start_streams = None
            if self.streams:
                self.streams.detach()
        return moved

    def _give_up(self) -> None:
        """Only with a peer that cannot shrink is there anything for the user to set."""
        size = self._writer.packet_size
        advise = self._mtu is None and self._sender.stalls[0].needs_lower_mtu(size)
        reason = stall_reason(self.timeout, size if advise else None)
        if self._mtu and self._mtu.too_small:
            reason += f": the path drops packets of {MIN_MTU} bytes, the least that netfec needs"
        error = PeerTimeoutError(f"{self.path} {reason}")
        hint = ": the path may need a lower mtu" * advise
        self.abort(f"its data does not get through{hint}", error.about("mtu") if advise else error)

    @property
    def _largest_feedback(self) -> int:
        return self._mtu.largest_feedback if self._mtu else super()._largest_feedback

    def _probe_mtu(self, now: float, out: Datagrams) -> float:
        if self._mtu is None or self._unproven_since is not None:
            return math.inf
        budgeted = self._budgeted
        if budgeted and not self._turns.datas_turn and now >= self._receiver.feedback_at:
            return self._limiter.free_at  # or a row of probes would leave feedback no turn
        before = self._writer.bytes_sent
        deadline = self._mtu.transmit(now, self.heard_at, self._limiter, budgeted, out)
        self._turns.datas_turn &= not budgeted or self._writer.bytes_sent == before
        return deadline

    @property
    def _budgeted(self) -> bool:
        """Whether all that this end sends counts as feedback."""
        if not self._terms.feedback_budget:
            return False
        sent, taken = self.outbox.queue.pushed_bytes, self.inbox.bytes_taken
        if streams := self.streams:
            sent, taken = sent + streams.bytes_sent, taken + streams.bytes_received
        return self._turns.is_receiver(sent, taken)

    def _exchange(self, now: float, out: Datagrams, deadline: float) -> float:
        # Feedback that waits behind one datagram arrives all at once, and only crowds out the next.
        crowded = self._sender.tracks.has_symbols
        self._receiver.spacing = min(self._datagram_time, self._round_trip) if crowded else 0.0
        reports_at = self._report(now, out)
        sends_at = self._send(now, out, MAX_BATCH)
        self._resting = not crowded and self._sender.tracks.idle
        if self._resting and self._unproven_since is None:
            self._tended_until = min(deadline, sends_at)
        elif crowded and self._tended_until == -math.inf:
            self._tended_until = min(deadline, now + self._round_trip)
        return min(deadline, sends_at, reports_at)

    def _send(self, now: float, out: Datagrams, limit: int) -> float:
        if self._unproven_since is not None and self._sender.tracks.oversized:
            return math.inf  # fragments might exceed the allowance
        limit = int(min(limit, self._allowance / self._writer.packet_size))
        return self._sender.transmit(now, out, limit) if limit > 0 else math.inf

    @property
    def _probe_wait(self) -> float:
        return max(self._round_trip / 2, self._datagram_time / 4, self._feedback_gap, 0.02)

    def _probe(self, now: float, out: Datagrams) -> float:
        """Check on a server that has not yet spoken, on a new address, or after a silence."""
        validation = self._validation
        if not (validation.response or validation.challenge or self._sender.tracks.idle):
            return math.inf  # the sender asks often enough, and knows when an answer is late
        quick = self._probe_wait
        if validation.response:
            due_at = -math.inf
        elif validation.challenge or not self.opener.datagrams:
            due_at = self._probed_at + max(quick, (now - self.heard_at) / 16)
        else:
            wait = max(self.timeout / 1.5 / _KEEP_ALIVE_TRIES, quick)
            due_at = max(self.ping_at, self._probed_at + wait)
        due_at = max(due_at, self._limiter.free_at)
        if now < due_at:
            return due_at
        if self._allowance < (size := self._writer.size_of(bytes(FRAME_SIZE))):
            return math.inf
        before = self._writer.bytes_sent
        if validation.response:  # all that the server may send is earned by these
            copies = self._limiter.copies(size, RESPONSE_COPIES)
            self._writer.control(out, validation.response, int(min(copies, self._allowance / size)))
            validation.response = b""
        elif validation.challenge:
            self._writer.control(out, validation.challenge)
        else:
            self._sender.ping(now, out)
        self._limiter.spend(self._writer.bytes_sent - before, now)
        self._probed_at = now
        return now + quick

    def _hear(self, opener: Opener, now: float) -> None:
        if opener.path != self.path and self._validation.begin():
            self.path = self._writer.path = opener.path
            self._probed_at = -math.inf
            self._unproven_since = self._received_before, self._writer.bytes_sent
            self.woken = True
        self._received_before = wire_bytes(opener, self._writer.ip_headers)
        super()._hear(opener, now)
        if self.streams:
            self.streams.hear()
        if opener.frames:
            self.woken = True
            self._retime(self._sender.control.round_trip, self._sender.control.datagram_time)

    def _on_frame(self, opener: Opener, number: int, frame: bytes, now: float) -> None:
        match frame[0]:
            case Frame.FEEDBACK | Frame.PARTIAL_FEEDBACK | Frame.TRACK_FEEDBACK:
                self._sender.on_feedback(0, number, frame, now - opener.waited)
            case Frame.CLOSE | Frame.CLOSED:
                self._on_close(frame)
            case Frame.PROBE | Frame.PROBED if self._mtu:
                self._mtu.on_frame(frame, now)
            case Frame.FRAGMENT if self._mtu:
                if self._taking:
                    self._receiver.on_fragment(frame, now)
            case Frame.CHALLENGE | Frame.RESPONSE:
                if self._validation.on_frame(frame):
                    self._unproven_since = None
            case _:
                super()._on_frame(opener, number, frame, now)

    def _on_close(self, frame: bytes) -> None:
        reader = FieldReader(frame, 1)
        sent = reader.position(self._receiver.window.base)
        received = {
            track.window: reader.position(track.window.base)
            for track in self._sender.tracks.all
            if reader.more or track.number == MESSAGES
        }
        if any(base > max(window.end, window.horizon) for window, base in received.items()):
            raise MalformedError("the peer has more than was sent")
        if frame[0] == Frame.CLOSED and self._closing_frame is None:
            raise MalformedError("an answer to no question")
        for window, base in received.items():
            window.advance(0, base)
        whole = sent <= self._receiver.window.base
        confirms = Extension.CONFIRMED_CLOSE in self._terms.extensions
        if frame[0] == Frame.CLOSED:
            assert self._closing_frame is not None
            if self.state is State.ANSWERING and not self._closing_frame.begun:
                self._closing_frame.once()  # the peer waits for ours
            elif self._on(Event.ANSWERED) and not self.done:
                self.ended = whole
                self._say(self._positions(Frame.CLOSED)).once()
        elif self._on(Event.PEER_CLOSED):
            self.ended, self.peer_closed = whole, True
            if not whole:
                self.error = PeerError(f"{self.path} closed before all its data had arrived")
            answer = self._say(self._positions(Frame.CLOSED))
            if not confirms:
                answer.once()
        elif self._closing_frame is not None:
            self._closing_frame.due_at = -math.inf

    def _on_abort(self, error: PeerError) -> None:
        if self._on(Event.PEER_ABORTED):
            self.error, self.peer_aborted = self.error or error, self.error is None
            self._say(self._positions(Frame.CLOSED)).once()

    def _positions(self, kind: Frame) -> bytes:
        """Messages that are still queued count as one more source, which the peer cannot have."""
        window = self._sender.window
        sent = max(window.end, window.horizon) + 1 if self.outbox.queue.size else window.end
        return pack_close(kind, sent, *(each.base for each in self._receiver.windows))

"""The sender of a broadcast whose receivers give feedback.

It invites until enough members have answered, sends to all at the pace of the slowest, and ends
with each member's verdict. All that it sends goes to the group; members answer it alone.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from netfec._native.datagrams import Datagrams
from netfec._native.framing import Opener
from netfec.errors import PeerError, PeerTimeoutError
from netfec.protocol.broadcast.group_member import ANSWER_GAP
from netfec.protocol.congestion.controller import PathGuess
from netfec.protocol.congestion.pacing import TYPICAL_FEEDBACK, RateLimiter, member_share
from netfec.protocol.options import Options
from netfec.protocol.session import states
from netfec.protocol.session.base import Session
from netfec.protocol.session.closing import ClosingFrame
from netfec.protocol.session.reporting import patience
from netfec.protocol.session.states import Event, State
from netfec.protocol.stats import Stats
from netfec.protocol.transfer.outbox import Outbox
from netfec.protocol.transfer.sender import MAX_BATCH, Sender
from netfec.protocol.transfer.stall import stall_reason
from netfec.protocol.wire.datagram import ID_SIZE, LABEL_SIZE
from netfec.protocol.wire.fields import FieldReader, MalformedError
from netfec.protocol.wire.frames import (
    INVITATION,
    TAKES_PATIENCE,
    Frame,
    pack_abort,
    pack_close,
    parse_abort,
)
from netfec.protocol.wire.preamble import start_broadcast
from netfec.protocol.wire.writer import DatagramWriter, Path

_CALL_EVERY = 0.1
_SOONEST_CALL = 0.01  # after the last: a host may take this long to answer
_RELEASES = 8  # copies: we may be gone when a member asks again, and it would wait for its timeout
_SMALL_GROUP, _UNRELEASED = 16, 1e-3
_KEEP_ALIVE = 1.0
_KEEP_ALIVE_BYTES = 500  # between two at least, or on a slow path they would leave no room for data
_GUESSED_ROUND_TRIP = 0.05


@dataclass(slots=True)
class _Member:
    seat: int
    name: str
    heard_at: float
    patience: float = 0.0  # its timeout, once it has told us
    closed_at: int | None = None  # the position that it had reached when it closed
    failure: str | None = None
    needs_lower_mtu: bool = False

    @property
    def present(self) -> bool:
        return self.closed_at is None and self.failure is None


class GroupSender(Session):
    transitions = states.GROUP_SENDER

    def __init__(
        self,
        options: Options,
        path: Path,
        receivers: int,
        entropy: Callable[[int], bytes],
        now: float,
    ) -> None:
        super().__init__(options, path, now)
        size = options.datagram_size
        sealer, symbol_size = start_broadcast(options.scheme, 0, size, options.key, entropy)
        self.identifier = sealer.prefix[1:LABEL_SIZE]
        self.outbox: Outbox = Outbox(options.scheme, symbol_size)
        self._writer = DatagramWriter(sealer, path, size, options.ip_headers)
        budget = int(min(options.feedback_budget or 0, 0xFFFF_FFFF))
        self._invitation = bytes([Frame.INVITE]) + INVITATION.pack(budget, receivers)
        self._invitation += TAKES_PATIENCE
        share = RateLimiter(member_share(budget, receivers)).bytes_per_second
        capacity = 2 * TYPICAL_FEEDBACK / _GUESSED_ROUND_TRIP
        gap = max(TYPICAL_FEEDBACK / share, ANSWER_GAP)
        guess = PathGuess(_GUESSED_ROUND_TRIP, capacity, feedback_gap=gap, assumed=True)
        self._sender: Sender = Sender(options, self._writer, self.outbox, receivers, guess, now)
        self._timeout = patience(options.timeout, share)
        self._seats = receivers
        self._members: dict[Opener, _Member] = {}
        self._releases: dict[bytes, None] = {}  # a set's order would differ from run to run
        self._closing_frame: ClosingFrame | None = None
        self._began = now
        self._calling_since = now  # for members, or for their verdicts
        self._called_at = self._checked_at = -math.inf

    @property
    def timeout(self) -> float:
        return self._timeout

    @property
    def flushed(self) -> bool:
        return self._sender.window.flushed and self.error is None

    def admit(self, opener: Opener, now: float) -> None:
        name = str(opener.path)
        if any(member.name == name for member in self._members.values()):
            name += f" ({len(self._members) + 1})"
        self._members[opener] = _Member(len(self._members), name, now)
        self._calling_since = now
        if len(self._members) == self._seats:
            self._on(Event.ESTABLISHED)

    @property
    def member_paths(self) -> list[Path]:
        return [opener.path for opener in self._members]

    def move(self, path: Path) -> None:
        self.path = self._writer.path = path

    def stats(self) -> Stats:
        counters = self._counters(self._writer, *self._members) | self._sender.counters()
        counters["malformed"] += self._sender.window.bad_reports
        return Stats(scheme=self.options.scheme.name, **counters)

    def transmit(self, now: float, out: Datagrams) -> float:
        for identifier in self._releases:
            self._writer.control(out, bytes([Frame.RELEASE]) + identifier, self._copies)
        self._releases.clear()
        if self._closing_frame is not None and not self.done:
            if now >= self._closing_frame.due_at:
                self._closing_frame.send(self._writer, RateLimiter(None), now, out)
            if self._closing_frame.exhausted:
                self._on(Event.FINISHED)
            return self._closing_frame.due_at
        if self.state is State.FLUSHING and self._sender.window.flushed:
            self._on(Event.FLUSHED)
            self._calling_since, self._called_at = now, -math.inf
        if now >= self._checked_at + _CALL_EVERY and not self.done:
            self._check_members(now)
        if self.established and not self._sender.window.bases and not self.done:
            self._conclude()
        if self.done:
            return math.inf
        # Its idle turns tell the sender that the pace of invitations is not the path's.
        deadline = self._sender.transmit(now, out, MAX_BATCH if self.established else 0)
        deadline = deadline if self.established else math.inf
        deadline = min(deadline, self._call(now, out))
        self._sender.account(now)
        return deadline

    def _call(self, now: float, out: Datagrams) -> float:
        """Invite, ask for verdicts, or keep the members' timeouts and ours from running out."""
        window = self._sender.window
        urgent = not self.established or self.state is State.CLOSING
        if not urgent and window.flushed and now < (rests_until := self._rests_until):
            return rests_until
        if now >= self._next_call(urgent):
            self._called_at = now
            if not self.established:
                self._writer.control(out, self._invitation)
            elif urgent:
                self._writer.control(out, pack_close(Frame.CLOSE, window.end, 0))
            else:
                self._sender.ping(now, out)
        return self._next_call(urgent)

    def _next_call(self, urgent: bool) -> float:
        """In a group some call or answer is likely lost, so the first repeats follow quickly."""
        control, window = self._sender.control, self._sender.window
        round_trip = control.round_trip if self._members else _CALL_EVERY
        soon = max(_SOONEST_CALL, round_trip, (self._called_at - self._calling_since) / 2)
        if urgent:
            return self._called_at + min(soon, _CALL_EVERY)
        wait = min(max(_KEEP_ALIVE, _KEEP_ALIVE_BYTES / control.capacity), self._timeout / 20)
        # Others have confirmed data, and all wait for a member whose pace is still a mere guess.
        if not control.measured and max(window.bases.values(), default=0) > window.base:
            wait = min(wait, soon)
        return self._called_at + wait

    @property
    def _copies(self) -> int:
        """Of a RELEASE. A large group would pay for them all, so it gets what its loss needs."""
        loss = min(max(self._sender.control.cautious_loss, 0.05), 0.9)
        needed = math.ceil(math.log(_UNRELEASED, loss))
        return min(needed, _RELEASES) if self._seats > _SMALL_GROUP else _RELEASES

    @property
    def _rests_until(self) -> float:
        """An idle group needs no PING until a third of some timeout has passed."""
        present = [member for member in self._members.values() if member.present]
        return min(
            (each.heard_at + min(each.patience, self._timeout) / 3 for each in present), default=0.0
        )

    def _check_members(self, now: float) -> None:
        self._checked_at = now
        if not self.established:
            if now >= self._began + self._timeout:
                self._begin_short()
            return
        for member in [each for each in self._members.values() if each.present]:
            if now >= member.heard_at + self._timeout:
                self._dismiss(member, f"fell silent for {self._timeout:g} s")
            elif now >= self._sender.stalls_at(member.seat, 1.5 * self._timeout):
                stall = self._sender.stalls[member.seat]
                member.needs_lower_mtu = stall.needs_lower_mtu(self.options.mtu)
                suspect = self.options.mtu if member.needs_lower_mtu else None
                self._dismiss(member, stall_reason(1.5 * self._timeout, suspect))

    def _begin_short(self) -> None:
        if not self._members:
            hint = "is netfec listening there, with the same key, and on the right interface?"
            silence = f"no answer from {self.path} in {self._timeout:g} s: {hint}"
            self.fail(PeerTimeoutError(silence).about("interface"))
            return
        self._on(Event.ESTABLISHED)
        for seat in range(len(self._members), self._seats):
            self.verdicts[f"receiver {seat + 1} of {self._seats}"] = "never joined"
            self._sender.drop(seat)

    def _dismiss(self, member: _Member, failure: str) -> None:
        member.failure = self.verdicts[member.name] = failure
        self._sender.drop(member.seat)

    def _conclude(self) -> None:
        """Nobody is left. A member that closed is only known to have it all once we close too."""
        closed = [member for member in self._members.values() if member.closed_at is not None]
        whole = math.inf if self.outbox.queue.size else self._sender.window.end
        if not self.closing and any(member.closed_at == whole for member in closed):
            return
        for member in closed:
            early = member.closed_at is not None and member.closed_at < whole
            self.verdicts[member.name] = "closed before it had everything" if early else None
        failures = [f"{name} {why}" for name, why in self.verdicts.items() if why]
        if failures:
            summary = f"{len(failures)} of {self._seats} receivers did not get it all"
            self.error = PeerError(f"{summary}: {'; '.join(failures)}")
            if any(member.needs_lower_mtu for member in self._members.values()):
                self.error.about("mtu")
        self._on(Event.FINISHED)

    def _abort(self, reason: str) -> None:
        # Six round trips of repeats, which must end within the timeout.
        round_trip = min(self._sender.control.round_trip, self._timeout / 6)
        self._closing_frame = ClosingFrame(pack_abort(reason), round_trip)

    def _on_frame(self, opener: Opener, number: int, frame: bytes, now: float) -> None:
        member, window = self._members[opener], self._sender.window
        member.heard_at = now
        if frame[0] in (Frame.CLOSE, Frame.ABORT):
            self._releases[opener.prefix[1 : 1 + ID_SIZE]] = None
        if not member.present:
            return
        match frame[0]:
            case Frame.FEEDBACK | Frame.PARTIAL_FEEDBACK:
                self._sender.on_feedback(member.seat, number, frame, now - opener.waited)
            case Frame.CLOSE:
                reader = FieldReader(frame, 1)
                reader.position(0)
                member.closed_at = min(reader.position(window.base), window.end)
                window.advance(member.seat, member.closed_at)
                self._sender.drop(member.seat)
            case Frame.PATIENCE:
                member.patience = FieldReader(frame, 1).varint()
            case Frame.ABORT:
                self._dismiss(member, f"gave up: {parse_abort(frame)}")
            case _:
                raise MalformedError("an unexpected frame")

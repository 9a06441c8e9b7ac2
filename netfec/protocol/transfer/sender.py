"""The sending half of a connection with feedback: the tracks, driven by the rate control."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

from netfec._native.datagrams import Datagrams
from netfec.protocol.congestion.controller import PathGuess
from netfec.protocol.congestion.pacing import LONGEST_BATCH, QUANTUM
from netfec.protocol.congestion.rate_control import RateControl
from netfec.protocol.options import Options
from netfec.protocol.transfer.outbox import LONG_BLOCK_BYTES, Outbox
from netfec.protocol.transfer.outgoing import RepairPolicy
from netfec.protocol.transfer.probing import PingTimer
from netfec.protocol.transfer.stall import Stall
from netfec.protocol.transfer.symbol_writer import SymbolWriter
from netfec.protocol.transfer.tracks import Track, Tracks
from netfec.protocol.wire.feedback import Arrivals, Feedback
from netfec.protocol.wire.fields import MalformedError
from netfec.protocol.wire.frames import pack_ping
from netfec.protocol.wire.limits import MIN_SYMBOL_SIZE
from netfec.protocol.wire.writer import DatagramWriter

# Enough to pay for a turn of the loop at gigabits a second, and few enough to leave it responsive.
MAX_BATCH, _MAX_BATCH_BYTES = 2048, 2560 << 10
_BLOCK_SECONDS = 0.25  # a longer block would hold up delivery in order until its repair
_MOST_UNCOUNTED = 256  # that wait for feedback
_ASKS_A_TIMEOUT = 4  # at least, or the peer would seem to have fallen silent


class Sender:
    """Receivers are numbered from 0."""

    def __init__(
        self,
        options: Options,
        writer: DatagramWriter,
        outbox: Outbox,
        receivers: int,
        guess: PathGuess,
        now: float,
        sized_blocks: bool = False,
    ) -> None:
        """`resize` needs `sized_blocks`."""
        messages = Track(0, options.scheme, outbox, receivers, options.protection, options.latency)
        self.tracks, self.window = Tracks(messages), messages.window
        self.behind_tracks: Callable[[], int] = int  # the bytes that streams have yet to hand over
        self.written = SymbolWriter(writer, options.scheme, sized_blocks)
        self.stalls = {n: Stall(writer.sealer.next_number, now) for n in range(receivers)}
        self._options = options
        self._writer = writer
        self._guess = guess
        self._uncounted: deque[int] = deque(maxlen=_MOST_UNCOUNTED)  # datagram numbers
        self._uncounted_total = self._large_when_pinged = 0
        self._unmeasured = self._accounted = 0  # of the bytes sent
        self._start_control(now)
        self._feedback_numbers = dict.fromkeys(range(receivers), -1)
        self._ready_at = math.inf  # when the next batch may leave, if it waits only for that
        self._asked = False  # whether what has left since the last `account` asks for feedback

    @property
    def waiting(self) -> int:
        """The bytes that are not yet in any block."""
        return sum([track.outbox.queue.size for track in self.tracks.all]) + self.behind_tracks()

    @property
    def phase(self) -> str:
        """For a trace: what sets its pace."""
        if self.tracks.has_symbols or self.control.starting:
            return self.control.phase
        return "waiting" if self.waiting > self.tracks.all[0].outbox.least else "idle"

    def hurry(self) -> None:
        for track in self.tracks.all:
            track.protection.hurry()

    def revise_guess(self, guess: PathGuess) -> None:
        old = self._guess
        self._guess = guess._replace(feedback_gap=old.feedback_gap, peer_buffer=old.peer_buffer)
        self.control.revise_guess(guess)

    def resize(self, packet_size: int, now: float) -> None:
        writer, shrinking = self._writer, packet_size < self._writer.packet_size
        writer.datagram_size = packet_size - writer.ip_headers
        self.written.resize()
        for track in self.tracks.all:
            track.outbox.resize(max(self.written.fitting, MIN_SYMBOL_SIZE))
            if shrinking:
                track.window.forget_repair()
        if shrinking:  # what was lost for its size has spoilt every estimate
            self._start_control(now)
            for stall in self.stalls.values():
                stall.restart(now)
        else:
            self.control.resize(packet_size, now)

    def send_uncounted(self, out: Datagrams, frame: bytes) -> None:
        """Send a frame that feedback does not count, and whose loss says nothing of the link."""
        self._uncounted.append(self._writer.sealer.next_number)
        self._uncounted_total += 1
        self._writer.control(out, frame)
        if self._options.rate is None:  # it may vanish ahead of the link, and so would flatter it
            self._unmeasured += self._writer.size_of(frame)

    def counters(self) -> dict[str, Any]:
        """The sender's fields of Stats."""
        tallies = [track.window.tally for track in self.tracks.all]
        blocks, rounds = map(sum, zip(*tallies, strict=True))
        return {
            "messages_expired": self.tracks.all[0].outbox.expired + self.window.expired,
            "bytes_delivered": self.window.bytes_delivered,
            "symbols_sent": self.written.symbols,
            "repair_symbols_sent": self.written.repairs,
            "blocks_delivered": blocks,
            "rounds": rounds,
            "loss": self.control.measured_loss,
            "round_trip": self.control.round_trip,
            "rate": 8 * self.control.capacity,
        }

    def on_feedback(self, receiver: int, number: int, frame: bytes, now: float) -> None:
        if number <= self._feedback_numbers[receiver]:
            return
        control, last = self.control, self._writer.sealer.next_number - 1
        parts = Feedback.of_tracks(frame, last, [track.window.base for track in self.tracks.all])
        if parts[0].arrivals.highest > last:
            raise MalformedError("feedback names a datagram that was never sent")
        for track in self.tracks.all:
            track.window.check(parts[track.number])
        self._feedback_numbers[receiver] = number
        arrivals = self._with_uncounted(parts[0].arrivals)
        capacity = control.capacity
        settled = control.on_feedback(receiver, arrivals, now)
        round_trip = control.least_round_trip
        policy = RepairPolicy(
            control.expected_loss(receiver), round_trip, round_trip / control.datagram_time
        )
        gained = False
        for track in self.tracks.all:
            gained |= track.window.hear(receiver, parts[track.number], settled, policy)
            if receiver == 0:
                track.protection.on_feedback(arrivals)
        self._pings.on_feedback(gained)
        self._fit_outboxes()
        timeout = self._options.timeout_for(control.round_trip + control.datagram_time)
        control.longest_interval = timeout / _ASKS_A_TIMEOUT
        self.stalls[receiver].on_feedback(arrivals, self.written.large)
        if gained:
            self.stalls[receiver].on_gain(control.expected_loss(receiver), now)
        elif self._doubts_size:  # symbols that vanish ahead of the link seem to cross it at once
            control.hold_capacity(capacity)

    def drop(self, receiver: int) -> None:
        self.control.drop(receiver)
        self.window.drop(receiver)

    def stalls_at(self, receiver: int, timeout: float) -> float:
        """When a receiver that lacks data will have gained none of it for `timeout`."""
        waiting = any(track.window.bases[receiver] < track.window.end for track in self.tracks.all)
        return self.stalls[receiver].since + timeout if waiting else math.inf

    def transmit(self, now: float, out: Datagrams, limit: int = MAX_BATCH) -> float:
        """Send at most `limit` datagrams, and return when to be called again."""
        tracks, control = self.tracks, self.control
        limit = min(limit, _MAX_BATCH_BYTES // self._writer.datagram_size)
        self.window.expire(now)  # only messages have lifetimes
        for track in tracks.all:
            track.protection.tend(control, now)
        if not tracks.unconfirmed:
            if tracks.idle and not tracks.skipping:
                self._ready_at = math.inf
                control.on_app_limited()
                return min(tracks.retire(control, now), self._protection_at())
            for stall in self.stalls.values():
                stall.restart(now)
            if tracks.has_symbols:
                self._pings.restart()
        if limit and tracks.skipping and now >= self._ping_at(False):
            self.ping(now, out)
            limit -= 1
        if now >= self._ready_at:
            control.on_late(now - self._ready_at)
        ready_at = self._send_symbols(now, out, limit)
        self._ready_at = ready_at if ready_at > now and tracks.has_symbols else math.inf
        self.account(now)
        if ready_at == math.inf or not tracks.has_symbols:
            control.on_app_limited()
        elif ready_at < now + LONGEST_BATCH and now < control.answer_at and not tracks.skipping:
            return min(ready_at, self.window.next_expiry)  # the next batch comes before any ping
        ping_at = self._ping_at(stopped=ready_at == math.inf)
        if limit and now >= ping_at:
            for _ in range(min(limit, self._pings.copies(now))):
                self.ping(now, out)
            self.account(now)
            ping_at = self._ping_at(stopped=ready_at == math.inf)
        return min(ready_at, ping_at, self.window.next_expiry)

    def ping(self, now: float, out: Datagrams) -> None:
        for track in self.tracks.all:
            track.told_horizon = track.window.horizon
        further = [track.told_horizon for track in self.tracks.all[1:]]
        self._writer.control(out, pack_ping(self.window.horizon, self.window.base, *further))
        self._pings.on_ping(now)
        self._large_when_pinged, self._asked = self.written.large, True

    def account(self, now: float) -> None:
        """Note whatever has left since the last call, feedback included."""
        if self._writer.bytes_sent == self._accounted:
            return
        self._accounted = self._writer.bytes_sent
        last, idle = self._writer.sealer.next_number - 1, self.tracks.idle
        total = self._accounted - self._unmeasured
        self.control.on_sent(last, total, now, self._asked and not idle, idle)
        self._asked = False

    @property
    def _doubts_size(self) -> bool:
        return self.written.sized_blocks and self.stalls[0].doubtful

    def _start_control(self, now: float) -> None:
        options, writer, guess = self._options, self._writer, self._guess
        limit, first = options.rate and options.rate / 8, writer.sealer.next_number
        self.control = RateControl(len(self.stalls), writer.packet_size, guess, limit, first, now)
        self._pings = PingTimer(self.control, guess.feedback_gap, options.timeout)
        self._unmeasured = self._accounted = writer.bytes_sent

    def _fit_outboxes(self) -> None:
        """To a fast link. A batch that emptied the outbox would pass for the last."""
        in_a_batch = min(self.control.capacity * LONGEST_BATCH, _MAX_BATCH_BYTES)
        clean = self.written.sized_blocks and not self.control.cautious_loss
        for track in self.tracks.all:
            track.outbox.wanted = int(min(2 * in_a_batch, track.window.room / 6))
            track.outbox.long_blocks = clean and in_a_batch >= LONG_BLOCK_BYTES

    def _with_uncounted(self, arrivals: Arrivals) -> Arrivals:
        """As if all those had arrived."""
        if not self._uncounted_total:
            return arrivals
        while self._uncounted and self._uncounted[0] <= arrivals.highest:
            self._uncounted.popleft()
        passed = self._uncounted_total - len(self._uncounted)
        return arrivals._replace(received=arrivals.received + passed)

    def _send_symbols(self, now: float, out: Datagrams, limit: int) -> float:
        """Returns when more may leave."""
        tracks, sealer, control = self.tracks, self._writer.sealer, self.control
        if not tracks.has_symbols:
            return self._protection_at()
        outbox, written = tracks.all[0].outbox, self.written
        little = max(2 * outbox.symbol_size, control.capacity * (self._options.latency or 0) / 4)
        sparse = self.waiting < little + outbox.least
        count, retry_at, prompt = control.allowance(now, sparse)
        if count <= 0 or now < written.held_until:
            return max(retry_at, written.held_until)
        left, block_size = min(limit, count), int(_BLOCK_SECONDS / control.datagram_time)
        asking = control.asking(left)
        while left > 0 and now >= written.held_until and (track := tracks.next_to_serve()):
            if outgoing := track.window.next_block(left, block_size, now):
                asks = prompt and left <= 2 * asking
                most = left - asking if prompt and not asks else left
                datagrams = written.write(track, outgoing, most, asks, control, now, out)
                left, self._asked = left - datagrams, self._asked or sealer.prompt
                tracks.on_served(track, datagrams, now)
                track.protection.on_sent(now)
        if not tracks.has_symbols:
            return self._protection_at()
        self.account(now)
        if count > limit:
            return max(now, written.held_until)
        more, retry_at, _ = control.allowance(now, sparse)
        if more > 0:  # short datagrams have left some room, and a little of it can wait
            retry_at = now if more > count // 8 else now + max(control.batch, QUANTUM)
        return max(retry_at, written.held_until)

    def _protection_at(self) -> float:
        return min([track.protection.due_at(self.control) for track in self.tracks.all])

    def _ping_at(self, stopped: bool) -> float:
        tracks = self.tracks
        if tracks.skipping:
            return -math.inf if tracks.horizon_untold else self._pings.next_at()
        if self.written.large > self._large_when_pinged and self._doubts_size:
            # Symbols that are too large for the path cannot ask for feedback.
            return self._pings.next_at()
        if tracks.idle:
            return math.inf
        # A receiver that has it all, and is slow to read, tells us when it has room.
        return self._pings.due_at(stopped, urgent=tracks.unconfirmed)

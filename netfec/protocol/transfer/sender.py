"""The sending half of a connection with feedback: the window, driven by the rate control."""

import math
from typing import Any

from netfec._native.datagrams import Datagrams
from netfec.protocol.congestion.pacing import TYPICAL_FEEDBACK, Pacer
from netfec.protocol.congestion.path_model import PathModel
from netfec.protocol.congestion.rate_control import Phase, RateControl
from netfec.protocol.congestion.send_log import SendLog
from netfec.protocol.congestion.window import first_flight, socket_room
from netfec.protocol.options import Options
from netfec.protocol.transfer.outbox import Outbox
from netfec.protocol.transfer.send_window import SendWindow
from netfec.protocol.wire.feedback import Feedback
from netfec.protocol.wire.fields import MalformedError
from netfec.protocol.wire.frames import pack_ping
from netfec.protocol.wire.writer import DatagramWriter

MAX_BATCH = 384  # datagrams: few enough to stay in the cache and to leave the loop responsive
_PROTECT_EVERY = 0.004  # so that a quick succession of small messages shares its repair
_LEAST_PROBE_WAIT = 0.015
_QUICK_PROBES = 256  # outlasts a burst of loss; after these, probes slow down
_SLOWEST_PROBE = 0.25
_RETIRE_AFTER = 2.0


def stall_reason(seconds: float, mtu: int) -> str:
    return (
        f"answers, but none of our data has reached it for {seconds:g} s: "
        f"if the path takes only packets under {mtu} bytes, lower the mtu"
    )


class Sender:
    """Receivers are numbered from 0. `feedback_rate` is what each may send, in bytes a second."""

    def __init__(
        self,
        options: Options,
        writer: DatagramWriter,
        outbox: Outbox,
        receivers: int,
        round_trip: float,
        feedback_rate: float,
        now: float,
    ) -> None:
        self._size = size = writer.datagram_size + options.ip_headers
        self._options = options
        self._writer = writer
        self._outbox = outbox
        self.feedback_gap = TYPICAL_FEEDBACK / feedback_rate
        limit = options.rate and options.rate / 8
        capacity = limit or first_flight(round_trip, self.feedback_gap) * size / max(
            round_trip, 1e-4
        )
        self.paths = {
            receiver: PathModel(round_trip, capacity, size, self.feedback_gap, now)
            for receiver in range(receivers)
        }
        self.window = SendWindow(options.scheme, outbox, receivers)
        self.control = RateControl(list(self.paths.values()), limit, size, now)
        self.symbols = self.repairs = 0
        self._send_log = SendLog(writer.sealer.next_number, now)
        self._pacer = Pacer(size, now)
        self._gained_at = dict.fromkeys(self.paths, now)
        self._feedback_numbers = dict.fromkeys(self.paths, -1)
        self._asked_at = now  # when a symbol or a ping last left
        self._pinged_at = self._protected_at = -math.inf
        self._told_horizon = self.window.horizon
        self._probes = 0
        self._loss = self.control.slowest.losses.cautious  # in a group, the mean
        self._prompted_at = -math.inf

    def counters(self) -> dict[str, Any]:
        """The sender's fields of Stats."""
        blocks, rounds = self.window.tally
        return {
            "messages_expired": self._outbox.expired + self.window.expired,
            "bytes_delivered": self.window.bytes_delivered,
            "symbols_sent": self.symbols,
            "repair_symbols_sent": self.repairs,
            "blocks_delivered": blocks,
            "rounds": rounds,
            "loss": max((path.losses.measured for path in self.paths.values()), default=0.0),
            "round_trip": self.control.slowest.round_trip,
            "rate": 8 * self.control.capacity,
        }

    def on_feedback(self, receiver: int, number: int, frame: bytes, now: float) -> None:
        if number <= self._feedback_numbers[receiver]:
            return
        last = self._writer.sealer.next_number - 1
        feedback = Feedback.parse(frame, last, self.window.base)
        if feedback.arrivals.highest > last:
            raise MalformedError("feedback names a datagram that was never sent")
        self.window.check(feedback)
        self._feedback_numbers[receiver] = number
        path = self.paths[receiver]
        path.observe(feedback.arrivals, self._send_log, now, self.control.phase is Phase.START)
        self._loss = sum([each.losses.cautious for each in self.control.paths]) / len(self.paths)
        self.control.on_feedback(path, self._send_log.last.total, now)
        if self.window.hear(receiver, feedback, path.settled, path.losses.expected):
            self._gained_at[receiver], self._probes = now, 0
        if len(self.paths) == 1:
            self._send_log.forget(path.settled - 2 * feedback.arrivals.reordering)

    def drop(self, receiver: int) -> None:
        self.control.paths.remove(self.paths.pop(receiver))
        self.control.choose_slowest()
        self.window.drop(receiver)

    def stalls_at(self, receiver: int, timeout: float) -> float:
        """When a receiver that lacks data will have gained none of it for `timeout`."""
        waiting = self.window.bases[receiver] < self.window.end
        return self._gained_at[receiver] + timeout if waiting else math.inf

    def transmit(self, now: float, out: Datagrams, limit: int = MAX_BATCH) -> float:
        """Send at most `limit` datagrams, and return when to be called again."""
        window = self.window
        if window.base >= window.end:
            if not self._outbox.queue.size and window.base >= window.horizon:
                return self._rest(now)
            self._gained_at = dict.fromkeys(self.paths, now)
            if window.has_symbols:
                self._probes = 0
        window.expire(now)
        if self.control.advance(self._send_log.last.total, now):
            self._prompted_at = -math.inf
        first = self._writer.sealer.next_number
        limit = min(limit, self._pacer.allowance(now, self.control.rate))
        if limit and window.base < window.horizon and now >= self._ping_at():
            self.ping(now, out)
            limit -= 1
        ready_at = self._send_symbols(now, out, limit)
        if limit and self._asked_at < now and now >= self._ping_at():
            for _ in range(min(limit, math.ceil(0.5 / (1 - self.control.slowest.losses.recent)))):
                self.ping(now, out)
        if self._writer.sealer.next_number > first:
            self.account(now)
        if not window.has_symbols:
            self._pause(now)
        elif self.control.phase in (Phase.DRAIN, Phase.YIELD):
            self._send_log.app_limited_count += 1  # what is sent meanwhile shows no capacity
        if ready_at > now:
            ready_at = min(ready_at, self._ping_at())
        return min(max(ready_at, self._pacer.ready_at), window.next_expiry)

    def ping(self, now: float, out: Datagrams) -> None:
        self._writer.control(out, pack_ping(self.window.horizon, self.window.base))
        self._asked_at = self._pinged_at = now
        self._probes += 1
        self._told_horizon = self.window.horizon

    def account(self, now: float) -> None:
        """Note whatever has left since the last call, feedback included."""
        last, total = self._writer.sealer.next_number - 1, self._writer.bytes_sent
        if last > self._send_log.last.number:
            self._pacer.spend(total - int(self._send_log.last.total))
            self._send_log.record(last, now, total, self.control.rate, idle=self.window.flushed)

    def _pause(self, now: float) -> None:
        self._send_log.app_limited_count += 1
        self.control.on_pause(now)

    def _rest(self, now: float) -> float:
        self._pause(now)
        if not self.window.holds_open_block:
            return math.inf
        if now < self._asked_at + _RETIRE_AFTER:
            return self._asked_at + _RETIRE_AFTER
        self.window.retire_open_block()
        return now

    def _send_symbols(self, now: float, out: Datagrams, limit: int) -> float:
        """Returns when more could leave, but for the pacer."""
        window, sealer = self.window, self._writer.sealer
        if self._protection_at() <= now:
            window.protect(self._loss, self._options.protection)
            self._protected_at = now
        if not window.has_symbols:
            return self._protection_at()
        room, opens_at = self.control.room(self._send_log.last.total, now)
        if room <= 0:
            if opens_at == math.inf:
                self._send_log.app_limited_count += 1  # silence holds us back, and not the path
            return opens_at
        path = self.control.slowest
        most = socket_room(path, self._writer.peer_buffer, self._size)
        in_flight = self._send_log.last.total - path.confirmed
        if in_flight >= most:
            return math.inf
        limit = min(limit, math.ceil(min(room, most - in_flight, most / 2) / self._size))
        crowded = in_flight + limit * self._size >= most / 2
        prompt = crowded or now >= self._prompted_at + self.control.prompt_every
        while limit > 0 and (outgoing := window.next_block(limit, now)):
            repairs = outgoing.repairs
            symbols = outgoing.emit(limit, sealer.next_number)
            window.served(outgoing)
            sealer.prompt = prompt or not window.has_symbols
            sealer.symbols(out, self._writer.path, outgoing.number, outgoing.block.sealed, symbols)
            count = len(symbols)
            limit -= count
            self.symbols += count
            self.repairs += outgoing.repairs - repairs
            self._asked_at, self._prompted_at = now, now if prompt else self._prompted_at
        return now if window.has_symbols else self._protection_at()

    def _protection_at(self) -> float:
        """Repair goes ahead of feedback only when the link would otherwise be idle."""
        if self.window.exposed and self._options.protection and not self.window.has_symbols:
            return self._protected_at + _PROTECT_EVERY if self._loss else math.inf
        return math.inf

    def _ping_at(self) -> float:
        """When to ask for feedback, in case it or the last symbols were lost."""
        window, round_trip = self.window, self.control.slowest.round_trip
        if window.horizon > self._told_horizon:
            return -math.inf
        moved_on = window.base < window.horizon
        if window.flushed and not moved_on:
            return math.inf
        wait = round_trip / 4 if self._loss or moved_on else 1.25 * round_trip + _LEAST_PROBE_WAIT
        wait = max(wait, _LEAST_PROBE_WAIT, self.feedback_gap)
        quick = 2.0  # a receiver that has it all, and is slow to read, tells us when it has room
        if window.base < window.end or moved_on:
            quick = _QUICK_PROBES / (1 - self.control.slowest.losses.recent) ** 2
        slowest = max(wait, min(_SLOWEST_PROBE, self._options.timeout / 16))
        wait = min(wait * math.pow(1.25, min(max(self._probes - quick, 0), 64)), slowest)
        return (self._pinged_at if moved_on else self._asked_at) + wait

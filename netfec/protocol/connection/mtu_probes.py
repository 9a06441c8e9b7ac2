"""Asks the path whether it takes a size.

A trial is a row of pairs: a probe that is padded to the size, and then a bare one. The peer counts
both. One padded probe proves the size. Only bare ones that arrive without it speak against the
size, so neither loss nor an outage does.
"""

import math
from dataclasses import dataclass

from netfec._native.datagrams import Datagrams
from netfec.protocol.connection.mtu_search import PROBES, MtuSearch, Traffic
from netfec.protocol.options import Options
from netfec.protocol.transfer.sender import Sender
from netfec.protocol.wire.limits import MIN_MTU
from netfec.protocol.wire.sizing import ProbeAnswer, pack_probe
from netfec.protocol.wire.writer import DatagramWriter

# Loss that is blind to size gives such a row once in 64 trials at most. A stall has given some.
_BLACK_HOLE_PROBES, _PROBES_AFTER_STALL = 6, 4
_HEAVY_LOSS = 3  # where only one probe in so many arrives, a verdict needs so many times more
_SILENCE = 1 / 4  # of the timeout: an outage, in which more probes would tell nothing
_UNANSWERED = 4  # times the probes that a verdict needs: a larger size is then given up
_LEAST_WAIT = 0.01
_JAMMING, _MOST_STRETCH = 32, 16  # so many unanswered probes add one more wait, up to so many
# Small symbols may go on arriving beside a black hole. Then it shows as a base that stays put for
# longer than repair takes, or as messages that expire.
_STUCK_ROUND_TRIPS, _STUCK_DATAGRAMS, _LEAST_STUCK, _LONGEST_STUCK = 8, 32, 0.5, 600.0


@dataclass(slots=True)
class _Trial:
    size: int  # or 0, only to learn the peer's limit
    needed: int  # bare probes, for a verdict against the size
    ends_with_gain: bool = False
    sent: int = 0
    answered: int = 0  # how many had been sent at the last answer
    due_at: float = -math.inf


class MtuProber:
    """Keeps a sender's datagrams at the size that the path takes."""

    def __init__(
        self, options: Options, writer: DatagramWriter, sender: Sender, peer_buffer: int, now: float
    ) -> None:
        self.too_small = False  # whether the path drops even the least size
        self._options, self._writer, self._sender = options, writer, sender
        self._agreed = writer.packet_size
        self._search = MtuSearch(self._agreed, peer_buffer, now)
        self._route: int | None = None  # looked up when it is first needed
        self._peer_limit: int | None = None
        self._trial: _Trial | None = None
        self._trials = 0
        self._looked_at = self._cleared_at = -math.inf
        self._patience = 1  # doubles with each false alarm
        self._mark = [sender.window.base], 0, 0, now  # bases, large symbols, messages expired, time

    @property
    def checking(self) -> bool:
        """Whether a stall is being looked into, and may yet be mended."""
        size = self._search.size
        return size > MIN_MTU and (
            self._suspicious or bool(self._trial and self._trial.size == size)
        )

    def on_answer(self, frame: bytes, now: float) -> None:
        answer, trial = ProbeAnswer.parse(frame), self._trial
        self._peer_limit = max(answer.limit + self._writer.ip_headers, self._agreed)
        if trial is None or answer.trial != self._trials:
            return
        trial.answered, checking = trial.sent, trial.size == self._search.size
        lossy = checking and trial.sent / 2 > _HEAVY_LOSS * answer.bare
        if answer.padded or not trial.size:
            self._search.on_passed(trial.size)
            if checking:
                self._patience *= 2
                self._cleared_at, self.too_small = now, False
        elif answer.bare >= trial.needed * (_HEAVY_LOSS if lossy else 1):
            self._search.on_failed(trial.size)
            self.too_small = trial.size == MIN_MTU
        else:
            return
        self._conclude(now)

    def on_refused(self, size: int, route: int | None, now: float) -> None:
        """This host would not send a packet of that size."""
        self._route = None
        self._search.on_failed(size, route if route and route < size else None)
        if self._search.size < self._writer.packet_size or (
            self._trial and self._trial.size >= size
        ):
            self._conclude(now)

    def transmit(self, now: float, heard_at: float, out: Datagrams) -> float:
        sender, trial = self._sender, self._trial
        if trial and (sender.tracks.flushed or (trial.ends_with_gain and not self._suspicious)):
            trial = self._trial = None
        if trial is None:
            if sender.tracks.flushed or not (trial := self._next_trial(now)):
                return math.inf
            self._trial, self._trials = trial, (self._trials + 1) & 0xFFFF
        if now < trial.due_at:
            return trial.due_at
        control, growing = sender.control, trial.size != self._search.size
        if trial.sent % 2 == 0:
            if growing and trial.sent >= 2 * _UNANSWERED * trial.needed:
                self._search.on_failed(trial.size or self._search.size + 1)
                self._trial = None
                return math.inf
            silent = now > heard_at + _SILENCE * min(self._options.timeout, Options.timeout)
            if silent and trial.sent >= 2 * trial.needed:
                return math.inf
            if trial.size:
                padding = trial.size - self._writer.size_of(b"")
                sender.send_uncounted(out, pack_probe(self._trials, padding))
            # A link with no queue would drop a bare probe that came sooner.
            wait = trial.size / control.capacity
            wait = wait if control.measured else min(wait, control.round_trip)
            # Silence may mean that the link is slower than it seems, and that probes jam it.
            steps = min((trial.sent - trial.answered) // _JAMMING, _MOST_STRETCH)
            wait += steps * max(wait, control.round_trip / 4)
        else:
            self._writer.control(out, pack_probe(self._trials))
            wait = max(control.round_trip * (1.25 if growing else 0.25), _LEAST_WAIT)
        trial.sent, trial.due_at = trial.sent + 1, now + wait
        return trial.due_at

    @property
    def _suspicious(self) -> bool:
        stall = self._sender.stalls[0]
        return stall.suspicious and stall.since > self._cleared_at

    def _next_trial(self, now: float) -> _Trial | None:
        sender, search, control = self._sender, self._search, self._sender.control
        if not self.too_small and self._suspicious:
            return _Trial(search.size, _PROBES_AFTER_STALL, ends_with_gain=True)
        if now < self._looked_at + max(control.least_round_trip / 2, _LEAST_WAIT):
            return None
        self._looked_at = now
        if search.retreat(control.capacity):
            self._conclude(now)
            return None
        if self._stuck(now):
            return _Trial(search.size, _BLACK_HOLE_PROBES)
        if not sender.waiting or not control.confirmed or sender.stalls[0].doubtful:
            return None
        sent = self._writer.bytes_sent
        traffic = Traffic(sent, sender.waiting, control.capacity, control.measured_loss)
        if (size := search.candidate(self._ceiling, traffic)) is None:
            if search.renew(self._ceiling, sent, now):
                self._route = None
            return None
        return _Trial(size if size <= (self._peer_limit or self._agreed) else 0, PROBES)

    @property
    def _ceiling(self) -> int:
        """A host that cannot tell its route may also fragment, and then any probe would pass."""
        if self._route is None:
            self._route = self._options.route(self._writer.path).mtu or self._agreed
        limit = self._options.largest_mtu
        return max(min(self._route, limit, self._peer_limit or limit), MIN_MTU)

    def _stuck(self, now: float) -> bool:
        sender, window, control = self._sender, self._sender.window, self._sender.control
        bases, large, expired, since = self._mark
        repair = _STUCK_ROUND_TRIPS * control.round_trip + _STUCK_DATAGRAMS * control.datagram_time
        repair /= 1 - control.expected_loss()
        wait = min(max(repair, _LEAST_STUCK) * self._patience, max(_LONGEST_STUCK, repair))
        if now < since + wait:
            return False
        windows = [track.window for track in sender.tracks.all]
        self._mark = [each.base for each in windows], sender.written.large, window.expired, now
        stuck = any(w.base == old and not w.flushed for w, old in zip(windows, bases, strict=False))
        return sender.written.large > large and (stuck or window.expired > expired)

    def _conclude(self, now: float) -> None:
        self._trial, self._looked_at = None, -math.inf
        if self._search.size != self._writer.packet_size:
            self._patience = 1
            self._sender.resize(self._search.size, now)

"""A sender's tracks: one for messages and, once it has streams, two for those."""

# Each turn asks most of these questions, and only a plain loop compiles to one.
# ruff: noqa: SIM110

import math

from netfec.protocol.congestion.rate_control import RateControl
from netfec.protocol.transfer.outbox import Outbox
from netfec.protocol.transfer.protection import Protection, TimelyProtection
from netfec.protocol.transfer.send_window import SendWindow
from netfec.schemes.base import Scheme

_HEAD_START = 32  # datagrams that a track may send first, after it has had nothing to send
_RETIRE_AFTER = 2.0


class Track:
    def __init__(
        self,
        number: int,
        scheme: Scheme,
        outbox: Outbox,
        receivers: int,
        protection: float,
        latency: float | None,
        open_blocks: bool = True,
    ) -> None:
        self.number = number
        self.outbox = outbox
        open_blocks &= scheme.open_blocks
        self.window = window = SendWindow(scheme, outbox, receivers, open_blocks)
        self.protection = Protection(window, protection)
        if latency is not None:
            unit = 1 if open_blocks else scheme.block_symbols
            self.protection = TimelyProtection(window, protection, outbox, latency, unit)
        self.served = 0  # datagrams, as if it had always had some to send
        self.told_horizon = window.horizon
        self.active_at = -math.inf  # when a symbol last left


class Tracks:
    """They share the link equally, as in start-time fair queueing, so an idle one goes first."""

    def __init__(self, first: Track) -> None:
        self.all = [first]

    @property
    def flushed(self) -> bool:
        return all(track.window.flushed for track in self.all)

    @property
    def has_symbols(self) -> bool:
        for track in self.all:
            if track.window.has_symbols:
                return True
        return False

    @property
    def unconfirmed(self) -> bool:
        for track in self.all:
            if track.window.base < track.window.end:
                return True
        return False

    @property
    def idle(self) -> bool:
        """Whether all is confirmed, but for what is kept back to fill a source."""
        for track in self.all:
            if (
                track.window.base < track.window.end
                or track.outbox.queue.size >= track.outbox.least
            ):
                return False
        return True

    @property
    def skipping(self) -> bool:
        """Whether the receiver has yet to confirm a horizon."""
        for track in self.all:
            if track.window.base < track.window.horizon:
                return True
        return False

    @property
    def horizon_untold(self) -> bool:
        return any(track.window.horizon > track.told_horizon for track in self.all)

    @property
    def oversized(self) -> bool:
        return any(track.window.oversized for track in self.all)

    def next_to_serve(self) -> Track | None:
        chosen = None
        for track in reversed(self.all):
            if track.window.has_symbols and (chosen is None or track.served < chosen.served):
                chosen = track
        return chosen

    def on_served(self, served: Track, datagrams: int, now: float) -> None:
        served.served, served.active_at = served.served + datagrams, now
        for track in self.all:
            if track is not served and not track.window.has_symbols:
                track.served = max(track.served, served.served - _HEAD_START)

    def retire(self, control: RateControl, now: float) -> float:
        """Let go of open blocks that have long been idle, and return when to look again."""
        due_at = math.inf
        for track in self.all:
            if track.window.holds_open_block:
                retire_at = track.active_at + _RETIRE_AFTER + 4 * control.round_trip
                if now >= retire_at:
                    track.window.retire_open_block()
                due_at = min(due_at, retire_at)
        return due_at

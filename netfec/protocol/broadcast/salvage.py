"""Offers unreadable packets to the schemes that can use damaged ones."""

import math

from netfec.protocol.wire.writer import Path
from netfec.schemes.envelope import Job, Salvager
from netfec.schemes.table import SCHEMES

_IDLE_AFTER = 0.05


class Salvage:
    """One job runs at a time, so a flood of noise can take no more than one thread."""

    def __init__(self) -> None:
        self.path: Path = None  # of the latest packet that was taken
        self.running = False
        self._salvagers: list[Salvager] | None = None
        self._offered_at = -math.inf
        self._drained = True

    @property
    def deadline(self) -> float:
        return math.inf if self._drained or self.running else self._offered_at + _IDLE_AFTER

    def counts(self) -> tuple[int, int]:
        """The groups decoded, and the packets that they needed."""
        salvagers = self._salvagers or []
        return sum(each.groups for each in salvagers), sum(each.packets_used for each in salvagers)

    def offer(self, packet: bytes, path: Path, now: float) -> bool:
        if self._salvagers is None:  # most ports never see a damaged packet
            self._salvagers = [made for kind in SCHEMES.values() if (made := kind.salvager())]
        if not any(salvager.offer(packet) for salvager in self._salvagers):
            return False
        self.path, self._offered_at, self._drained = path, now, False
        return True

    def next_job(self, now: float) -> Job | None:
        if self.running or self._drained:
            return None
        idle = now >= self._offered_at + _IDLE_AFTER
        for salvager in self._salvagers or []:
            if job := salvager.next_job(idle):
                self.running = True
                return job
        self._drained = idle
        return None

"""A model of a serial line: bytes go in at one end, and come out of the other late and damaged."""

import math
import random
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from netfec.errors import require_range
from netfec.line.line import BITS_A_BYTE

_PIECE_SECONDS = 0.004  # bytes come out this often, about as from a USB adapter
_LEAST_PIECE = 8  # or so many at once, as from a UART


@dataclass(frozen=True, kw_only=True)
class Wire:
    """One direction."""

    baud: float = 115_200  # what it really carries, with ten bits to a byte; 0 is nothing
    delay: float = 0.0
    ber: float = 0.0
    slip: float = 0.0  # the chance that a byte vanishes
    extra: float = 0.0  # that one appears
    bursts: float = 0.0  # that a run of garbled bytes begins
    burst: float = 20.0  # the mean length of such a run
    buffer: float = math.inf  # bytes that may wait in a modem; it drops any more
    turnaround: float | None = None  # half duplex: a modem waits for the channel, and keys up
    collides: bool = False  # half duplex with nothing that waits: bytes that cross are garbled

    def __post_init__(self) -> None:
        require_range("baud", self.baud, 0.0, 1e9)
        require_range("delay", self.delay, 0.0, 3600.0)
        require_range("burst", self.burst, 1.0, 1e6)
        require_range("turnaround", self.turnaround or 0.0, 0.0, 3600.0)
        for name in ("ber", "slip", "extra", "bursts"):
            require_range(name, getattr(self, name), 0.0, 0.5)


class _Piece(NamedTuple):
    starts_at: float
    ends_at: float
    data: bytes


class Strand:
    """One direction at work. `wire` may be replaced at any time."""

    def __init__(self, wire: Wire, seed: int) -> None:
        self.wire = wire
        self.opposite = self
        self.free_at = -math.inf  # when all that was written will have left
        self.counters = {"bytes": 0, "flipped": 0, "lost": 0, "garbled": 0}
        self._chance = random.Random(seed)
        self._flying: deque[_Piece] = deque()
        self._on_air: deque[_Piece] = deque()  # for as long as the other way may have met them
        self._garbling = 0  # bytes of a burst that are yet to come

    @property
    def next_due(self) -> float:
        return self._flying[0].ends_at + self.wire.delay if self._flying else math.inf

    def write(self, data: bytes, now: float) -> None:
        wire, at = self.wire, max(self.free_at, now)
        self.counters["bytes"] += len(data)
        if not (wire.baud and data):
            return
        if wire.turnaround is not None and self.opposite.free_at > self.free_at:
            at = max(at, self.opposite.free_at) + wire.turnaround
        byte_time = BITS_A_BYTE / wire.baud
        if (room := wire.buffer - (at - now) / byte_time) < len(data):
            self.counters["lost"] += len(data) - max(int(room), 0)
            data = data[: max(int(room), 0)]
        step = max(math.ceil(_PIECE_SECONDS / byte_time), _LEAST_PIECE)
        for start in range(0, len(data), step):
            part = data[start : start + step]
            piece = _Piece(at, at := at + len(part) * byte_time, part)
            self._flying.append(piece)
            if wire.collides:
                self._on_air.append(piece)
        self.free_at = at

    def read(self, now: float) -> bytes:
        arrived = bytearray()
        while self.next_due <= now:
            piece = self._flying.popleft()
            if self._collided(piece):
                self._garbling = max(self._garbling, len(piece.data))
            arrived += self._damaged(bytearray(piece.data))
        return bytes(arrived)

    def _collided(self, piece: _Piece) -> bool:
        others = self.opposite._on_air
        while others and others[0].ends_at <= piece.starts_at:
            others.popleft()
        return bool(others) and others[0].starts_at < piece.ends_at

    def _damaged(self, data: bytearray) -> bytearray:
        wire, chance, counters = self.wire, self._chance, self.counters
        for bit in self._hits(wire.ber, 8 * len(data)):
            data[bit // 8] ^= 1 << bit % 8
            counters["flipped"] += 1
        self._garble(data, 0)
        for at in self._hits(wire.bursts, len(data)):
            self._garbling = math.ceil(chance.expovariate(1 / wire.burst))
            self._garble(data, at)
        for at in reversed(list(self._hits(wire.slip, len(data)))):
            del data[at]
            counters["lost"] += 1
        for at in self._hits(wire.extra, len(data)):
            data.insert(at, chance.randrange(256))
        return data

    def _garble(self, data: bytearray, at: int) -> None:
        if count := min(self._garbling, len(data) - at):
            data[at : at + count] = self._chance.randbytes(count)
            self._garbling -= count
            self.counters["garbled"] += count

    def _hits(self, rate: float, count: int) -> Iterator[int]:
        """The places, out of `count`, that independent events of this rate strike."""
        place = -1
        while rate:
            place += 1 + int(math.log1p(-self._chance.random()) / math.log1p(-rate))
            if place >= count:
                return
            yield place


def strand_pair(forward: Wire, back: Wire, seed: int) -> tuple[Strand, Strand]:
    there, returning = Strand(forward, 2 * seed), Strand(back, 2 * seed + 1)
    there.opposite, returning.opposite = returning, there
    return there, returning

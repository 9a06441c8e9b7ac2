"""Gathers packets into groups, and decides which group to decode, when and how hard.

A group gets a quick attempt once its packets reach the cutoff rate, and another for each packet
that follows. One that is still undecoded when its packets have stopped coming gets a thorough one.
First attempts go ahead of further ones, and those ahead of thorough ones, so a hopeless group takes
one quick attempt from the good ones and otherwise only time that nothing else wants.
"""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from netfec._native.jrc_header import PARTS
from netfec.codes.jrc.noise import Sample
from netfec.codes.jrc.rates import CUTOFF, worth
from netfec.codes.jrc.reconstruction import Reconstruction, SearchLimits
from netfec.errors import DecodeError
from netfec.schemes.envelope import Job
from netfec.schemes.jrc.packets import MAX_PACKETS, NEEDED, TRELLIS, Piece, read_packet

# A failed quick attempt costs about as much as five that succeed.
QUICK = SearchLimits(width=16, memory=64 << 20)
THOROUGH = SearchLimits(width=128, memory=64 << 20)
# The paper's c_min for a bidirectional search. Below it, a search rarely ends.
_LAST_C = 0.25
# Several seconds of a fast broadcast, should decoding fall behind.
MAX_HELD_BYTES = 32 << 20
MAX_GROUPS = 4096
# What Python spends on holding a packet, beside its bytes.
_PIECE_OVERHEAD = 300
# A group is taken to be whole once this many packets have come since its last.
_PATIENCE = 2 * MAX_PACKETS
# A late job takes the packets as they came, one more each time, until it has failed this often.
_STEPWISE_ATTEMPTS = 3
_HEADER_BITS = sum(bits for bits, _ in PARTS)

_Key = tuple[int, int]


@dataclass(slots=True)
class _Group:
    pieces: dict[int, Piece] = field(default_factory=dict)  # in order of arrival
    held_bytes: int = 0
    tried: int = 0  # the most packets that a quick attempt has been considered for
    failures: int = 0
    busy: bool = False


class JrcSalvager:
    def __init__(self) -> None:
        self.groups = 0
        self.packets_used = 0
        self._open: OrderedDict[_Key, _Group] = OrderedDict()
        self._decoded: OrderedDict[_Key, None] = OrderedDict()
        # Groups with packets that no quick attempt has used: before their first, and after it.
        self._fresh: OrderedDict[_Key, None] = OrderedDict()
        self._failed: OrderedDict[_Key, None] = OrderedDict()
        # Groups that are owed a thorough attempt, by the count of packets when they last grew.
        self._waiting: OrderedDict[_Key, int] = OrderedDict()
        self._packets = 0
        self.held_bytes = 0

    def offer(self, packet: bytes) -> bool:
        if (piece := read_packet(packet)) is None:
            return False
        self._packets += 1
        key = piece.group
        if key in self._decoded:
            return True
        group = self._open.get(key) or self._open.setdefault(key, _Group())
        if piece.position in group.pieces:
            return True
        group.pieces[piece.position] = piece
        group.held_bytes += len(packet) + _PIECE_OVERHEAD
        self.held_bytes += len(packet) + _PIECE_OVERHEAD
        if len(group.pieces) >= NEEDED:
            self._waiting[key] = self._packets
            self._waiting.move_to_end(key)
            self._queue(key, group)
        while self.held_bytes > MAX_HELD_BYTES or len(self._open) > MAX_GROUPS:
            self._forget(next(iter(self._open)))
        return True

    def next_job(self, idle: bool) -> Job | None:
        for queue in self._fresh, self._failed:
            while queue:
                key, _ = queue.popitem(last=False)
                if job := self._quick_job(key, self._open[key]):
                    return job
        while self._waiting:
            key, since = next(iter(self._waiting.items()))
            group = self._open[key]
            if group.busy or not (idle or self._packets - since >= _PATIENCE):
                break
            del self._waiting[key]
            pieces = list(group.pieces.values())
            if _reaches(pieces, _LAST_C):
                return self._job(key, pieces, len(pieces), THOROUGH)
        return None

    def _quick_job(self, key: _Key, group: _Group) -> Job | None:
        pieces = list(group.pieces.values())
        first = len(pieces) if group.failures >= _STEPWISE_ATTEMPTS else group.tried + 1
        for count in range(max(first, NEEDED), len(pieces) + 1):
            group.tried = count
            if _reaches(pieces[:count], CUTOFF) or _is_clean_run(pieces[:count]):
                # Spare packets make the search faster, which matters once groups are piling up.
                hurried = self.held_bytes > MAX_HELD_BYTES // 2
                return self._job(key, pieces if hurried else pieces[:count], count, QUICK)
        return None

    def _job(self, key: _Key, pieces: list[Piece], needed: int, budget: SearchLimits) -> Job:
        group = self._open[key]
        group.busy, group.tried = True, len(pieces)

        def work() -> Callable[[], bytes | None]:
            return partial(self._finish, key, group, decode_group(pieces, budget), needed)

        return work

    def _finish(self, key: _Key, group: _Group, datagram: bytes | None, used: int) -> bytes | None:
        group.busy = False
        if datagram is None:
            group.failures += 1
            if self._open.get(key) is group:
                self._queue(key, group)
            return None
        if key in self._decoded:
            return None
        if key in self._open:
            self._forget(key)
        self._decoded[key] = None
        if len(self._decoded) > MAX_GROUPS:
            self._decoded.popitem(last=False)
        self.groups += 1
        self.packets_used += used
        return datagram

    def _queue(self, key: _Key, group: _Group) -> None:
        if not group.busy and len(group.pieces) > group.tried:
            (self._failed if group.failures else self._fresh)[key] = None

    def _forget(self, key: _Key) -> None:
        self.held_bytes -= self._open.pop(key).held_bytes
        self._fresh.pop(key, None)
        self._failed.pop(key, None)
        self._waiting.pop(key, None)


def decode_group(pieces: Sequence[Piece], budget: SearchLimits) -> bytes | None:
    _, size = pieces[0].group
    bodies = {piece.position: piece.body for piece in pieces}
    try:
        return Reconstruction(TRELLIS, bodies, size, {}, _sample(pieces)).run(budget)
    except DecodeError:
        return None


def _is_clean_run(pieces: Sequence[Piece]) -> bool:
    """Whether these may be the undamaged packets of one permutation, which decode directly."""
    runs = {piece.position // NEEDED for piece in pieces}
    return len(runs) == 1 and not any(piece.header_errors for piece in pieces)


def _reaches(pieces: Sequence[Piece], c: float) -> bool:
    return worth(_sample(pieces).estimates(), c) >= NEEDED


def _sample(pieces: Sequence[Piece]) -> Sample:
    return Sample([piece.header_errors for piece in pieces], _HEADER_BITS)

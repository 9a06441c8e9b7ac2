"""Carries the symbols of blocks that were cut before the path turned out to be smaller."""

import math

from netfec._native.block import Symbols
from netfec.protocol.wire.fields import MalformedError
from netfec.protocol.wire.limits import MAX_MTU
from netfec.protocol.wire.sizing import FRAGMENT_HEADER, Fragment, WholeSymbol
from netfec.protocol.wire.writer import DatagramWriter

_MOST_COPIES = 16
_REMEMBERED = 64  # symbols: a fragment that so many others have passed counts as lost


def best_copies(parts: int, loss: float) -> int:
    """A symbol needs all its fragments. So many copies of each deliver most for their cost."""
    return max(range(1, _MOST_COPIES + 1), key=lambda n: (1 - loss**n) ** parts / n)


def fitted(writer: DatagramWriter, symbol: WholeSymbol, loss: float) -> tuple[list[bytes], float]:
    """The bodies that carry a symbol in as few parts as will hold it, and its chance of loss."""
    body, room = symbol.pack(), writer.datagram_size - writer.sealer.overhead
    if len(body) <= room:
        return [body], loss
    parts, serial = math.ceil(len(body) / (room - FRAGMENT_HEADER)), writer.sealer.next_number
    each, copies = math.ceil(len(body) / parts), best_copies(parts, loss)
    frames = [Fragment(serial, n, parts, body[n * each :][:each]).pack() for n in range(parts)]
    return frames * copies, 1 - (1 - loss**copies) ** parts


class Reassembled(Symbols):
    """One symbol, as a run of the opener's would hold it."""

    def __init__(self, symbol: WholeSymbol) -> None:
        super().__init__([(symbol.symbol_id, symbol.content)], symbol.cover)
        self.block, self.sealed, self.prompt = symbol.block, symbol.sealed, symbol.prompt


class Reassembly:
    def __init__(self) -> None:
        self.symbols = 0
        self._bodies: dict[int, list[bytes | None]] = {}  # oldest first; empty once delivered

    def add(self, frame: bytes) -> Reassembled | None:
        """The symbol that this fragment completes."""
        serial, place, parts, piece = Fragment.parse(frame)
        pieces = self._bodies.setdefault(serial, [None] * parts)
        if len(self._bodies) > _REMEMBERED:
            del self._bodies[next(iter(self._bodies))]
        if not pieces:
            return None
        if parts != len(pieces):
            raise MalformedError("a fragment contradicts the others")
        if pieces[place] is None:
            if len(piece) + sum(map(len, filter(None, pieces))) > MAX_MTU:
                raise MalformedError("fragments make up more than any datagram")
            pieces[place] = piece
        if None in pieces:
            return None
        body = b"".join(filter(None, pieces))
        pieces.clear()
        self.symbols += 1
        return Reassembled(WholeSymbol.parse(body))

"""Keeps blocks of a one-way broadcast in a temporary file, whose space is used again once free."""

import contextlib
import io
import marshal
import os
import tempfile
from collections.abc import Callable, Iterator
from typing import BinaryIO, Self

from netfec._native.block import Symbols

SPOOL_BYTES = 256 << 30
SPOOL_PIECES = 1 << 20  # each takes about 200 bytes of index in memory
_BLOCK_PARCELS = 256  # one for each pass; it bounds the work of fetching a block

_Piece = tuple[int, int]  # offset and size


class FileSpool:
    """The file is made on first use, and holds only what we wrote.

    Each `put` is a parcel, which fills the holes that others have left before the file grows. So
    the file is never larger than the most that it has had to hold at once.
    """

    def __init__(self, make_file: Callable[[], BinaryIO]) -> None:
        self._make_file = make_file
        self._file: BinaryIO | None = None
        self._parcels: dict[int, list[list[_Piece]]] = {}
        self._hole_ends: dict[int, int] = {}  # by start
        self._hole_starts: dict[int, int] = {}  # by end
        self._end = self._held = self._pieces = 0

    @classmethod
    def on_disk(cls, folder: str | os.PathLike[str] | None = None) -> Self:
        return cls(lambda: tempfile.TemporaryFile(dir=folder))

    @classmethod
    def in_memory(cls) -> Self:
        return cls(io.BytesIO)

    def first(self, default: int) -> int:
        return min(self._parcels, default=default)

    def put(self, number: int, cover: int, symbols: list[tuple[int, bytes]]) -> None:
        if len(self._parcels.get(number, ())) == _BLOCK_PARCELS:
            return
        rest = memoryview(marshal.dumps((cover, symbols)))
        if self._held + len(rest) > SPOOL_BYTES or self._pieces >= SPOOL_PIECES:
            raise OSError("the spool is at its limit")
        self._file = file = self._file or self._make_file()
        pieces = []
        while rest:
            offset, size = self._claim(len(rest))
            file.seek(offset)
            file.write(rest[:size])
            pieces.append((offset, size))
            rest = rest[size:]
        file.flush()
        self._parcels.setdefault(number, []).append(pieces)

    def get(self, number: int) -> Iterator[Symbols]:
        for pieces in self._parcels.get(number, []):
            cover, symbols = marshal.loads(b"".join(map(self._read, pieces)))
            yield Symbols(symbols, cover)

    def discard(self, number: int) -> None:
        end = self._end
        for pieces in self._parcels.pop(number, []):
            for piece in pieces:
                self._free(*piece)
        if not self._parcels:
            self.close()
        elif self._end < end and self._file is not None:
            with contextlib.suppress(OSError):  # the space will be used again anyway
                self._file.truncate(self._end)

    def close(self) -> None:
        file, self._file = self._file, None
        self._parcels, self._hole_ends, self._hole_starts = {}, {}, {}
        self._end = self._held = self._pieces = 0
        if file is not None:
            with contextlib.suppress(OSError):  # what it failed to write is wanted no more
                file.close()

    def _read(self, piece: _Piece) -> bytes:
        assert self._file is not None
        self._file.seek(piece[0])
        return self._file.read(piece[1])

    def _claim(self, size: int) -> _Piece:
        """Room for `size` bytes, or for as many of them as a hole takes."""
        if self._hole_ends:
            start, end = self._hole_ends.popitem()
            del self._hole_starts[end]
            size = min(size, end - start)
            if start + size < end:
                self._hole_ends[start + size], self._hole_starts[end] = end, start + size
        else:
            start, self._end = self._end, self._end + size
        self._held, self._pieces = self._held + size, self._pieces + 1
        return start, size

    def _free(self, start: int, size: int) -> None:
        self._held, self._pieces, end = self._held - size, self._pieces - 1, start + size
        if start in self._hole_starts:
            start = self._hole_starts.pop(start)
            del self._hole_ends[start]
        if end in self._hole_ends:
            end = self._hole_ends.pop(end)
            del self._hole_starts[end]
        if end == self._end:
            self._end = start
        else:
            self._hole_ends[start], self._hole_starts[end] = end, start

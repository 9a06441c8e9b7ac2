"""Keeps blocks of a one-way broadcast out of memory, in a store that the driver supplies."""

import contextlib
import marshal
from collections.abc import Callable, Iterator
from typing import BinaryIO

from netfec._native.block import Symbols

SpoolFile = Callable[[], BinaryIO]  # makes an empty temporary file

SPOOL_BYTES = 256 << 30
SPOOL_PARCELS = 1 << 20  # each takes about 200 bytes of index in memory
_BLOCK_PARCELS = 256  # one for each pass; it bounds the work of fetching a block


class Spool:
    """Symbols by block number. The file is made on first use, and holds only what we wrote."""

    def __init__(self, store: SpoolFile) -> None:
        self._store = store
        self._file: BinaryIO | None = None
        self._index: dict[int, list[tuple[int, int]]] = {}  # (offset, size)
        self._size = self._parcels = 0

    def first(self, default: int) -> int:
        return min(self._index, default=default)

    def put(self, number: int, cover: int, symbols: list[tuple[int, bytes]]) -> None:
        """Raises OSError if the store cannot take them."""
        if len(self._index.get(number, ())) == _BLOCK_PARCELS:
            return
        parcel = marshal.dumps((cover, symbols))
        if self._size + len(parcel) > SPOOL_BYTES or self._parcels == SPOOL_PARCELS:
            raise OSError("the spool is at its limit")
        self._file = self._file or self._store()
        self._file.seek(self._size)
        self._file.write(parcel)
        self._file.flush()
        self._index.setdefault(number, []).append((self._size, len(parcel)))
        self._size += len(parcel)
        self._parcels += 1

    def get(self, number: int) -> Iterator[Symbols]:
        for offset, size in self._index.get(number, []):
            assert self._file is not None
            self._file.seek(offset)
            cover, symbols = marshal.loads(self._file.read(size))
            yield Symbols(symbols, cover)

    def discard(self, number: int) -> None:
        self._parcels -= len(self._index.pop(number, []))
        if not self._index:
            self.close()

    def close(self) -> None:
        file, self._file, self._size, self._parcels = self._file, None, 0, 0
        self._index.clear()
        if file is not None:
            with contextlib.suppress(OSError):  # what it failed to write is wanted no more
                file.close()

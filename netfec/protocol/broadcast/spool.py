"""Where a one-way broadcast keeps the blocks that do not fit in memory. The driver supplies it."""

from collections.abc import Callable, Iterator
from typing import Protocol

from netfec._native.block import Symbols


class Spool(Protocol):
    """Symbols by block number. `put` and `get` raise OSError if the storage fails or is full."""

    def put(self, number: int, cover: int, symbols: list[tuple[int, bytes]]) -> None: ...

    def get(self, number: int) -> Iterator[Symbols]: ...

    def first(self, default: int) -> int:
        """The lowest block that it holds anything of."""

    def discard(self, number: int) -> None: ...

    def close(self) -> None: ...


SpoolFactory = Callable[[], Spool]

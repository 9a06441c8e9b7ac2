"""A fuzzer's input, read as a row of decisions. Any bytes make sense, and zeros follow the end."""

import contextlib
import dataclasses
import random
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache
from typing import TypeVar

from netfec.errors import UsageError
from netfec.schemes.base import Scheme

T = TypeVar("T")

_SCHEME_CHOICES = 10  # bytes
_EDGES = (0, 1, 2, 0x7F, 0x80, 0xFF, 0xFFFF, 0x10000, 0x7FFF_FFFF, 0x8000_0000, 0xFFFF_FFFF)


def seeded_inputs(count: int) -> Iterator[bytes]:
    for seed in range(count):
        yield random.Random(seed).randbytes(100 + 40 * (seed % 16))


@cache
def _noise(seed: int) -> bytes:
    return random.Random(seed).randbytes(1 << 16) if seed else bytes(1 << 16)


class Tape:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

    def __len__(self) -> int:
        return len(self._data)

    @property
    def is_long(self) -> bool:
        """Whether it may ask for what takes long."""
        return len(self._data) > 64

    @property
    def left(self) -> int:
        return max(len(self._data) - self._at, 0)

    def take(self, size: int) -> bytes:
        self._at += size
        return self._data[self._at - size : self._at].ljust(size, b"\0")

    def below(self, limit: int) -> int:
        if 1 < limit <= 256 and self._at < len(self._data):  # most calls, and most of their time
            self._at += 1
            return self._data[self._at - 1] % limit
        return int.from_bytes(self.take(((limit - 1).bit_length() + 7) // 8)) % limit

    def one_in(self, chances: int) -> bool:
        return self.below(chances) == chances - 1

    def pick(self, choices: Sequence[T]) -> T:
        return choices[self.below(len(choices))]

    def number(self) -> int:
        """Of 32 bits: mostly small, or at an edge."""
        if self.one_in(3):
            return self.take(1)[0] % 16
        return self.below(1 << 32) if self.one_in(4) else self.pick(_EDGES)

    def chunk(self) -> bytes:
        """A few bytes, and now and then very many."""
        return self.take(self.below(24)) * (self.below(200) if self.one_in(16) else 1)

    def filler(self, size: int) -> bytes:
        """Bytes whose values matter little, so that they do not use up the tape."""
        return _noise(self.below(16))[:size]

    def mutate(self, data: bytes) -> bytes:
        """Overwrite, insert or cut; most often near the start, where the headers are."""
        at = self.below(min(len(data), self.pick((24, 48, len(data)))) + 1)
        match self.below(6):
            case 0:
                return data[:at]
            case 1:
                return data[:at] + self.chunk() + data[at:]
            case 2:
                return data[:at] + self.number().to_bytes(4) + data[at + 4 :]
            case _:
                return data[:at] + self.take(1) + data[at + 1 :]

    def play(self, moves: Sequence[Callable[[], object]], most: int) -> None:
        for _ in range(most):
            if self._at >= len(self._data):
                return
            self.pick(moves)()

    def scheme(self, kinds: Sequence[type[Scheme]], longest: int) -> Scheme:
        """With any parameters that a peer could name, and any of the sender's own switches."""
        kind, length = self.pick(kinds), 1 + self.below(longest)
        return _scheme(kind, length, self.take(_SCHEME_CHOICES * self.below(2)))


@lru_cache(maxsize=1 << 14)  # making one takes longer than most of what is done with it
def _scheme(kind: type[Scheme], length: int, choices: bytes) -> Scheme:
    scheme, tape = kind(), Tape(choices)
    changes: dict[str, object] = {"block_symbols": length}
    flips = tape.below(256)
    for field in dataclasses.fields(scheme):
        if isinstance(field.default, bool):
            changes[field.name], flips = field.default ^ bool(flips & 1), flips >> 1
        elif field.name == "field":
            changes[field.name] = tape.pick((256, 16, 2))
    for _ in range(tape.below(3)):
        with contextlib.suppress(UsageError):
            scheme = scheme.unpack(tape.mutate(scheme.pack()))
    for name, value in changes.items():
        with contextlib.suppress(UsageError):
            scheme = dataclasses.replace(scheme, **{name: value})
    return scheme

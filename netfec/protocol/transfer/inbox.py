"""Joins sources back into messages, and holds them for the application."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from typing import NoReturn

from netfec._native.block import Block
from netfec._native.records import unpack
from netfec.errors import GapError, PeerError
from netfec.protocol.wire.fields import position

_ENOUGH = 4 << 20
_MESSAGE_OVERHEAD = 64  # about what Python spends on holding one
_SMALL_PART = 256  # shorter ones are joined at once, or a peer could make a list of millions


@dataclass(slots=True)
class _Fragment:
    """Part of a message. `start` is None if it has the beginning, and `end` if it has the end."""

    start: int | None
    end: int | None
    parts: list[bytes]
    size: int


class _Index(dict[int, _Fragment]):
    """Fragments by position. Finding the earliest takes no look at the rest, however many."""

    def __init__(self) -> None:
        self._heap: list[int] = []  # the keys, and some that have been deleted

    def add(self, key: int, fragment: _Fragment) -> None:
        if len(self._heap) > 2 * len(self):
            self._heap = sorted(self)
        self[key] = fragment
        heappush(self._heap, key)

    def before(self, stop: int) -> Iterator[_Fragment]:
        """The caller deletes each."""
        while self._heap and self._heap[0] < stop:
            if fragment := self.get(heappop(self._heap)):
                yield fragment


class Inbox:
    """Sources may be read in any order: a message is delivered as soon as it is whole."""

    def __init__(self, max_message_size: int) -> None:
        self.items: deque[bytes | GapError] = deque()
        self.messages = self.bytes = self.bytes_taken = self.gaps = 0
        self._limit = max_message_size
        self._broken = False
        self._by_start = _Index()
        self._by_end = _Index()

    @property
    def full(self) -> bool:
        """Also true for good after a PeerError, so that nothing is delivered past the hole."""
        held = self.bytes - self.bytes_taken + _MESSAGE_OVERHEAD * len(self.items)
        return held >= _ENOUGH or self._broken

    def read(self, block: Block, number: int, first: int, count: int) -> None:
        """Take consecutive sources of a block. Raises PeerError if they make no messages."""
        try:
            head, messages, tail, ended = unpack(block, first, count)
        except ValueError as error:
            self._refuse(f"broke the protocol: {error}")
        at_end = block.sealed and first + count == block.count
        end = position(number + 1) if at_end else position(number, first + count)
        if head is not None:
            self._join(
                _Fragment(position(number, first), None if ended else end, [head], len(head))
            )
        if messages:
            self._deliver(messages)
        if tail is not None:
            self._join(_Fragment(None, end, [tail], len(tail)))

    def report_gap(self, description: str) -> None:
        """Tell of lost data, unless the last thing told was a gap as well."""
        if not self.items or not isinstance(self.items[-1], GapError):
            self.items.append(GapError(description))
            self.gaps += 1

    def forget(self, cursor: int) -> None:
        """Drop the fragments that can no longer be completed: all before `cursor` has been read."""
        for fragment in self._by_start.before(cursor + 1):
            self._unlist(fragment)
        for fragment in self._by_end.before(cursor):
            self._unlist(fragment)

    def _join(self, fragment: _Fragment) -> None:
        if fragment.start is not None and fragment.start in self._by_end:
            fragment = _merge(self._unlist(self._by_end[fragment.start]), fragment)
        if fragment.end is not None and fragment.end in self._by_start:
            fragment = _merge(fragment, self._unlist(self._by_start[fragment.end]))
        self._check(fragment.size)
        if fragment.start is not None:
            self._by_start.add(fragment.start, fragment)
        if fragment.end is not None:
            self._by_end.add(fragment.end, fragment)
        if fragment.start is None and fragment.end is None:
            self._deliver([b"".join(fragment.parts)])

    def _unlist(self, fragment: _Fragment) -> _Fragment:
        if fragment.start is not None:
            del self._by_start[fragment.start]
        if fragment.end is not None:
            del self._by_end[fragment.end]
        return fragment

    def _deliver(self, messages: list[bytes]) -> None:
        size = sum(map(len, messages))
        if size > self._limit:
            self._check(max(map(len, messages)))
        self.items.extend(messages)
        self.messages += len(messages)
        self.bytes += size

    def _check(self, size: int) -> None:
        if size > self._limit:
            self._refuse(f"sent a message over max_message_size, {self._limit} bytes")

    def _refuse(self, reason: str) -> NoReturn:
        self._broken = True
        raise PeerError(f"the peer {reason}") from None


def _merge(first: _Fragment, second: _Fragment) -> _Fragment:
    if len(first.parts[-1]) < _SMALL_PART:
        first.parts[-1] += second.parts.pop(0)
    first.parts += second.parts
    first.end, first.size = second.end, first.size + second.size
    return first

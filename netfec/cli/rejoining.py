"""What a receiver keeps of a one-way broadcast from one of its sessions to the next."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Generic, TypeVar

import netfec
from netfec.aio.sessions import session_of
from netfec.errors import GapError
from netfec.protocol.broadcast.one_way_receiver import OneWayReceiver

T = TypeVar("T")

_MOST_ABSENT = 8  # broadcasts that may come back; each may hold a large list of files


def one_way_receiver(connection: netfec.Connection) -> OneWayReceiver | None:
    session = session_of(connection)
    return session if isinstance(session, OneWayReceiver) else None


async def next_item(message: Awaitable[bytes]) -> bytes | GapError:
    try:
        return await message
    except GapError as gap:
        return gap


class Broadcasts(Generic[T]):
    """By the broadcast's label, since behind a relay a restarted sender has the same address."""

    def __init__(self, make: Callable[[], T], discard: Callable[[T], object]) -> None:
        self._make = make
        self._discard = discard
        self._known: dict[int, tuple[T, asyncio.Lock]] = {}  # the last used last

    @contextlib.asynccontextmanager
    async def state_of(self, session: OneWayReceiver) -> AsyncIterator[T]:
        """Waits until the earlier session has been read to its end."""
        label = session.opener.label
        known = self._known.pop(label) if label in self._known else (self._make(), asyncio.Lock())
        state, lock = self._known[label] = known
        async with lock:
            absent = [each for each, (_, its) in self._known.items() if not its.locked()]
            for each in absent[:-_MOST_ABSENT]:
                self._discard(self._known.pop(each)[0])
            try:
                yield state
            finally:
                if session.bookmark is None and label in self._known:
                    self._discard(self._known.pop(label)[0])

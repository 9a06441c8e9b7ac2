"""`listen`: the receiving end of broadcasts."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable
from types import TracebackType
from typing import Self, Unpack

from netfec.aio.connection import Connection
from netfec.aio.driver import Driver
from netfec.aio.keywords import EndKeywords, options_from, spelled_out
from netfec.aio.lines import (
    portless_on_a_line,
)
from netfec.aio.opening import Opening
from netfec.aio.server import BoundSocket, Folder, open_port
from netfec.errors import ConnectionClosedError, GapError, NetfecError, require_callable
from netfec.protocol.broadcast.one_way_receiver import OneWayReceiver
from netfec.protocol.session.base import Session

_MAX_WAITING = 64  # broadcasts that the application has not yet read to their end
_VERDICT_PATIENCE = 2.0


class Listener(BoundSocket):
    """Either read the messages of all broadcasts with `recv`, or take each one with `accept`."""

    def __init__(self, driver: Driver, on_gap: Callable[[GapError], object] | None) -> None:
        super().__init__(driver)
        self._on_gap = on_gap
        self._sessions: deque[Session] = deque()
        self._missed = 0
        self._news = asyncio.Event()
        self._closed = False
        driver.on_arrival = self._arrive

    async def recv(self) -> bytes:
        """The next message of any broadcast. If cancelled, nothing is lost.

        Where data was lost, or a broadcast broke off, calls `on_gap`. Without that it raises
        GapError, and the next call goes on after the gap.
        """
        while True:
            item = self._take()
            if isinstance(item, bytes):
                return item
            if item is None:
                await self._wait()
            elif self._on_gap is None:
                raise item
            else:
                self._on_gap(item)

    async def accept(self) -> Connection:
        """The next broadcast, to be read and closed by the caller."""
        while not self._sessions:
            await self._wait()
        return Connection(self._sessions.popleft(), self._driver)

    async def close(self) -> None:
        """Stop listening. A sender that takes feedback learns how much we have."""
        self._closed = True
        self._news.set()
        live = list(self._driver.endpoint.live)
        try:
            for session in self._sessions:
                session.close()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_VERDICT_PATIENCE):
                    while any(isinstance(s, Session) and s.closing and not s.done for s in live):
                        self._news.clear()
                        await self._news.wait()
        finally:
            self._driver.close()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> bytes:
        try:
            return await self.recv()
        except ConnectionClosedError:
            raise StopAsyncIteration from None

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is not None:
            for session in self._sessions:
                session.abort("its program failed")
        await self.close()

    def _arrive(self, session: Session) -> None:
        if self._closed or len(self._sessions) >= _MAX_WAITING:
            if isinstance(session, OneWayReceiver):  # unlike an abort, this lets it come back
                session.fail(NetfecError("it is not reading"))
            session.abort("it is not reading")
            self._missed += 1
        else:
            session.changed = self._news.set
            self._sessions.append(session)
        self._news.set()

    def _take(self) -> bytes | GapError | None:
        """From the oldest broadcast that has anything."""
        for session in list(self._sessions):
            if session.inbox and session.inbox.items:
                return session.take()
            if session.done or session.ended or session.error:
                self._sessions.remove(session)
                session.close()
                if session.error and not self._closed:
                    return GapError(f"a broadcast broke off: {session.error}")
        if self._missed:
            missed, self._missed = self._missed, 0
            return GapError(f"{missed} broadcasts were missed while {_MAX_WAITING} waited unread")
        return None

    async def _wait(self) -> None:
        if self._closed:
            raise ConnectionClosedError("the listener is closed")
        self._news.clear()
        await self._news.wait()


@portless_on_a_line
@spelled_out
def listen(
    host: str,
    port: int,
    *,
    on_gap: Callable[[GapError], object] | None = None,
    interface: str | None = None,
    spool: Folder | None = None,
    **keywords: Unpack[EndKeywords],
) -> Opening[Listener]:
    """Receive broadcasts on an address of this host, in a multicast group, or on a serial line.

    To a one-way broadcast it sends nothing at all. Blocks that come before their turn wait in an
    unnamed file in `spool`. Raises NetworkError if the port cannot be bound.
    """
    if on_gap is not None:
        require_callable("on_gap", on_gap)
    options = options_from(keywords)

    async def start() -> Listener:
        return Listener(await open_port(options, host, port, interface, spool, True), on_gap)

    return Opening(start)

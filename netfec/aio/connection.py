"""What the application holds: a connection, or one end of a broadcast."""

import asyncio
import contextlib
import copy
import math
from collections.abc import Callable
from time import monotonic
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self, cast

from netfec.aio.addresses import LinePath, SocketPath, source_for
from netfec.aio.driver import Driver
from netfec.aio.streams.pairs import Pair, reader_and_writer, require_limit
from netfec.aio.streams.transport import Transports
from netfec.errors import (
    ConnectionClosedError,
    GapError,
    NetfecError,
    PeerError,
    UsageError,
    require_range,
)
from netfec.protocol.connection.connection import Connection as TwoWaySession
from netfec.protocol.session.base import Session
from netfec.protocol.stats import Stats
from netfec.protocol.transfer.streams.stream import Stream

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

STREAM_LIMIT = 64 << 10  # of a reader's buffer, as in asyncio
_ABORT_PATIENCE = 1.0  # how long leaving on an error waits for the peer to hear of it


class Connection:
    """Carries messages whole, once and in order. `connect`, `broadcast` and servers make them."""

    def __init__(self, session: Session, driver: Driver, owns_driver: bool = False) -> None:
        self._session = session
        self._driver = driver
        self._owns_driver = owns_driver
        self._told = False  # whether the application has had the session's error
        self._waiters: dict[asyncio.Future[None], Callable[[], object]] = {}
        self._transports: Transports | None = None
        session.changed = self._changed
        self._changed()

    @property
    def remote_address(self) -> tuple[str, int]:
        path = cast(SocketPath, self._session.path)
        return path.host, path.port

    @property
    def two_way(self) -> bool:
        """False at both ends of a broadcast, where messages go only from the broadcaster."""
        return self._session.two_way

    @property
    def receivers(self) -> dict[str, str | None]:
        """For a broadcast with feedback: each receiver that has finished, and why if it failed."""
        return dict(self._session.verdicts)

    @property
    def stats(self) -> Stats:
        return self._driver.carrier.amend(self._session.stats())

    async def send(self, message: "ReadableBuffer", *, lifetime: float | None = None) -> None:
        """Queue a message, after waiting for room if the peer is slow.

        Once `lifetime` seconds have passed, the message is given up if the peer still lacks it.
        If cancelled, nothing is sent. Raises UsageError for a message over `max_message_size`,
        ConnectionClosedError after either side has closed, and PeerError after a failure.
        """
        session, outbox = self._session, self._session.outbox
        if outbox is None:
            raise UsageError("the receiver of a broadcast cannot send")
        data = message if type(message) is bytes else _snapshot(message)
        if len(data) > session.max_message_size:
            raise UsageError(
                f"a message of {len(data)} bytes is over max_message_size, "
                f"which is {session.max_message_size} bytes: send it in parts"
            )
        expiry = None
        if lifetime is not None:
            require_range("lifetime", lifetime, 0.001, math.inf)
            expiry = monotonic() + lifetime
        if outbox.full:
            await self._until(lambda: not outbox.full or session.closing or session.over)
        if session.closing or session.over:
            raise self._reason()
        session.send(data, expiry)

    async def recv(self) -> bytes:
        """The next message. If cancelled, nothing is lost.

        Once all that arrived has been returned, raises ConnectionClosedError if the connection
        ended in good order, and PeerError if not, or if closing it has cut the peer short. In a
        one-way broadcast, raises GapError where data was lost; the next call goes on after the gap.
        """
        session, inbox = self._session, self._session.inbox
        if inbox is None:
            raise UsageError("the sender of a broadcast cannot receive")
        if not inbox.items:
            await self._until(lambda: inbox.items or session.over)
            if not inbox.items:
                if session.ended or session.error:
                    raise self._reason()
                raise PeerError(f"this end closed while {session.path} may have had more to send")
        item = session.take()
        if isinstance(item, GapError):
            raise item
        return item

    async def open_stream(self, *, limit: int = STREAM_LIMIT) -> Pair:
        """A new byte stream, which the peer gets from `accept_stream`.

        Waits while 1024 that this end has opened are still in use. Raises PeerError if the peer
        takes no streams, and otherwise as `send` does.
        """
        require_limit(limit)
        return reader_and_writer(*await self._open_stream(), limit)

    async def accept_stream(self, *, limit: int = STREAM_LIMIT) -> Pair:
        """The next stream that the peer has opened. If cancelled, none is lost.

        Once the connection has ended and all have been taken, raises as `recv` does.
        """
        require_limit(limit)
        return reader_and_writer(*await self._accept_stream(), limit)

    async def flush(self) -> None:
        """Wait until the peer has every message; with no feedback, until they have left.

        Raises PeerError if that cannot happen any more.
        """
        session = self._session
        session.hurry()
        await self._until(lambda: session.flushed or session.over)
        await self._left()
        self._require_flushed()
        if shortfall := session.take_shortfall():
            raise copy.copy(shortfall)

    async def close(self) -> None:
        """Flush, and end the connection in good order. If cancelled, the connection is aborted.

        Raises PeerError if our messages did not all arrive, or if the peer has aborted and no other
        call has said so. To leave while the peer is still sending is no error.
        """
        self._session.close()
        try:
            await self._until(lambda: self._session.done)
            await self._left()
        finally:
            self.abort("it was interrupted while closing")
            self._release()
        if self._session.peer_aborted and not self._told:
            raise self._reason()
        self._require_flushed()

    def abort(self, reason: str = "it was aborted") -> None:
        """End the connection now. What was not delivered is dropped, and the peer is told why."""
        self._session.abort(str(reason))

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> bytes:
        try:
            return await self.recv()
        except ConnectionClosedError:
            raise StopAsyncIteration from None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is None:
            return await self.close()
        # Only netfec's own errors are worded for a peer: others may hold what it should not see.
        failure = "it was interrupted" if not isinstance(error, Exception) else "its program failed"
        self.abort(str(error) if isinstance(error, NetfecError) else failure)
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_ABORT_PATIENCE):
                    await self._until(lambda: self._session.done)
        finally:
            self._release()
        return None

    async def _open_stream(self) -> tuple[Transports, Stream]:
        session, transports = self._session, self._stream_transports()
        await self._until(lambda: transports.streams.may_open or session.closing or session.over)
        if session.closing or session.over:
            raise self._reason()
        return transports, transports.streams.open()

    async def _accept_stream(self) -> tuple[Transports, Stream]:
        transports = self._stream_transports()
        arrivals = transports.streams.arrivals
        await self._until(lambda: arrivals or self._session.over)
        if not arrivals:
            raise self._reason()
        return transports, arrivals.popleft()

    def _stream_transports(self) -> Transports:
        if self._transports is None:
            if not isinstance(self._session, TwoWaySession):
                raise UsageError("a broadcast has no streams")
            self._transports = Transports(self._session, self._addresses(), self)
        return self._transports

    def _addresses(self) -> dict[str, Any]:
        """What a stream's `get_extra_info` tells."""
        peer, here = cast(SocketPath, self._session.path), self._driver.address
        anywhere = not isinstance(here, LinePath) and here.ip.is_unspecified
        if anywhere and (source := peer.local or (source_for(peer) or here).remote):
            here = here._replace(remote=source)
        return {"peername": peer.address, "sockname": here.address}

    def _reason(self) -> NetfecError:
        session = self._session
        if session.error is not None:
            self._told = True
            return copy.copy(session.error)
        who = session.path if session.peer_closed else "this end"
        return ConnectionClosedError(f"{who} has closed the connection")

    def _require_flushed(self) -> None:
        session = self._session
        if not session.flushed:
            early = PeerError(f"{session.path} closed before it had all our messages")
            raise self._reason() if session.error else early

    async def _left(self) -> None:
        """With no feedback, only the socket can say that the last datagrams have gone."""
        if self._owns_driver and not self.two_way:
            await self._driver.drain()

    def _release(self) -> None:
        if self._owns_driver:
            self._driver.close()

    async def _until(self, condition: Callable[[], object]) -> None:
        while not condition():
            waiter = self._driver.loop.create_future()
            self._waiters[waiter] = condition
            try:
                await waiter
            finally:
                del self._waiters[waiter]

    def _changed(self) -> None:
        if self._transports is not None:
            self._transports.refresh()
        for waiter, condition in self._waiters.items():
            if not waiter.done() and condition():
                waiter.set_result(None)
        if self._session.done:
            # A cycle would keep its window until the collector ran, which cannot see its size.
            self._session.changed = self._session.wake = lambda: None
            if self._owns_driver:
                self._driver.finish()


def _snapshot(message: "ReadableBuffer") -> bytes:
    try:
        return memoryview(message).tobytes()
    except TypeError:
        raise TypeError(
            f"a message is bytes or another buffer, not {type(message).__name__}"
        ) from None

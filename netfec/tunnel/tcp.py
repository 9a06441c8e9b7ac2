"""The two ends of a tunnel that carries TCP connections as streams: see docs/wire/tunnel.md."""

import asyncio
import contextlib
import math
import os
import resource
import socket
from collections.abc import Coroutine
from time import monotonic
from typing import Any, cast

from netfec.aio.addresses import NEXT_ADDRESS_AFTER, NO_HOST, SocketPath, is_line, resolve
from netfec.aio.client import connect
from netfec.aio.connection import Connection
from netfec.aio.server import serve
from netfec.aio.sessions import session_of
from netfec.aio.streams.transport import StreamTransport
from netfec.errors import NetfecError, NetworkError, PeerError, PeerTimeoutError
from netfec.protocol.options import Options
from netfec.protocol.session.base import Session
from netfec.protocol.wire.streams import MAX_STREAMS
from netfec.tunnel.end import (
    KEEP_ALIVE_SIZE,
    REDIAL,
    SERVERS_WAIT,
    TunnelEnd,
    keep_alive_message,
    next_redial,
    ping_after,
)
from netfec.tunnel.splice import BY_PROGRAM, Splice, reset_on_close


class TcpEnd(TunnelEnd):
    """`taken` counts the programs' connections, and `dropped` those that ended in a reset."""

    async def _open(self) -> None:
        _allow_many_sockets()
        self._splices: set[Splice] = set()
        self._tasks: set[asyncio.Task[None]] = set()
        self._cleanup.push_async_callback(self._stop)

    @property
    def open_flows(self) -> int:
        return len(self._splices)

    def _tick(self, now: float) -> None:
        pass

    def _start(self, work: Coroutine[Any, Any, None]) -> "asyncio.Task[None]":
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)
        return task

    def _carry(self, splice: Splice, joining: Coroutine[Any, Any, None]) -> None:
        """`joining` gives the splice its second transport."""

        async def carry() -> None:
            with contextlib.suppress(asyncio.CancelledError):
                await splice.over.wait()
            if not splice.whole:
                self.dropped += 1
            if not splice.over.is_set():
                splice.reset("the tunnel is shutting down")
            if splice.error and not splice.stream.received and BY_PROGRAM not in str(splice.error):
                self._say("reset", None, f"a connection was reset: {self._describe(splice.error)}")
            self._splices.remove(splice)
            join.cancel()

        self.taken += 1
        self._splices.add(splice)
        join = self._start(joining)
        self._start(carry())

    async def _stop(self) -> None:
        await asyncio.sleep(0)  # a task that has not begun could not reset its connection
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)


class TcpClient(TcpEnd):
    """Takes the connections of programs at `listen`, for the tunnel's server at `target`."""

    async def _open(self) -> None:
        await super()._open()
        loop = asyncio.get_running_loop()
        self._link: Connection | None = None
        self._dialled: asyncio.Future[bool] = loop.create_future()
        self._wanted = asyncio.Event()
        await self._check_target()
        sock = _listening_socket(await resolve(*self._listen, listening=True))
        reset_on_close(sock)  # which each connection inherits, from before it is accepted
        server = await loop.create_server(self._take, sock=sock, backlog=MAX_STREAMS)
        self._cleanup.callback(server.close)
        host, port = sock.getsockname()[:2]
        self.address = host if self._listen[0] else "0.0.0.0", port
        self._start(self._stay_connected())

    async def _check_target(self) -> None:
        """A mistake in the options or the name is for the user to mend, and no outage."""
        connect(*self._target, **self._options)
        if not is_line(self._target[0]):
            await resolve(*self._target)

    def _take(self) -> asyncio.Protocol:
        splice = Splice()
        self._carry(splice, self._join(splice))
        return splice.tcp

    async def _join(self, splice: Splice) -> None:
        while True:
            if self._link is None:
                self._wanted.set()
                if not await asyncio.shield(self._dialled):
                    return splice.reset("the tunnel is down")
            if (link := self._link) and await self._answers(link):
                with contextlib.suppress(NetfecError):
                    transports, stream = await link._open_stream()
                    return StreamTransport(transports, stream, splice.stream).start()
            await asyncio.sleep(0)

    async def _answers(self, link: Connection) -> bool:
        """After a quiet spell the server may have restarted, and a stream cannot be sent twice."""
        session, asked_at = cast(Session, session_of(link)), monotonic()
        if asked_at > session.heard_at + link.stats.round_trip and not session.closing:
            session.send(b"")
            try:
                async with asyncio.timeout(min(session.timeout, 4 * Options.timeout)):
                    await link._until(lambda: session.heard_at > asked_at or session.over)
            except TimeoutError:
                session.fail(PeerTimeoutError(f"{session.path} does not answer"))
        return not session.over

    async def _stay_connected(self) -> None:
        pause = 0.0
        while True:
            connected_at = math.inf
            try:
                async with connect(*self._target, **self._options) as link:
                    _require_streams(link)
                    connected_at = monotonic()
                    await self._use(link)
                    cause = f"{self._target_name} has closed"
            except NetfecError as error:
                cause = self._describe(error)
            self._say(self._target_name, "down", cause)
            lasted = monotonic() > connected_at + REDIAL
            pause = 0.0 if lasted else next_redial(pause)
            if connected_at == math.inf:
                self._wanted.clear()
                self._settle_dial(False)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._wanted.wait(), pause)

    async def _use(self, link: Connection) -> None:
        session = cast(Session, session_of(link))
        self._sessions.add(session)
        if self._keep_alive is not None:
            ping_after(session, self._keep_alive)
            session.send(keep_alive_message(self._keep_alive))
        self._link = link
        self._wanted.clear()
        self._settle_dial(True)
        self._say(self._target_name, "connected", f"connected to {session.path}")
        try:
            async for _ in link:
                pass
        finally:
            self._link = None
            self._retire(session)

    def _settle_dial(self, connected: bool) -> None:
        self._dialled.set_result(connected)
        self._dialled = asyncio.get_running_loop().create_future()


class TcpServer(TcpEnd):
    """Takes the tunnel's clients at `listen`, and connects each of their streams to `target`."""

    async def _open(self) -> None:
        await resolve(*self._target)
        self.port = server = await serve(self._attend, *self._listen, **self._options)
        self._cleanup.push_async_callback(server.close)
        self.address = server.address
        await super()._open()

    async def _attend(self, link: Connection) -> None:
        session, cause = cast(Session, session_of(link)), ""
        name = str(session.path)
        self._sessions.add(session)
        self._say(name, "connected", f"{name} has connected")
        listening = self._start(self._hear_keep_alives(link, session))
        try:
            while True:
                transports, stream = await link._accept_stream()
                splice = Splice()
                self._carry(splice, self._join(splice))
                StreamTransport(transports, stream, splice.stream).start()
        except NetfecError as error:
            if not session.over:
                link.abort("its tunnel carries TCP: the client needs --tcp too")
            cause = "" if session.ended else f": {self._describe(error)}"
        finally:
            listening.cancel()
            self._retire(session)
            self._say(name, None, f"{name} has gone{cause}")

    async def _hear_keep_alives(self, link: Connection, session: Session) -> None:
        if self._keep_alive is not None:
            ping_after(session, SERVERS_WAIT * self._keep_alive)
        with contextlib.suppress(NetfecError):
            async for message in link:
                if len(message) == KEEP_ALIVE_SIZE and self._keep_alive is None:
                    ping_after(session, SERVERS_WAIT * max(int.from_bytes(message), 1))

    async def _join(self, splice: Splice) -> None:
        loop, (host, port) = asyncio.get_running_loop(), self._target
        try:
            async with asyncio.timeout(Options.timeout):
                sock = await _call(await resolve(host, port))
            await loop.create_connection(lambda: splice.tcp, sock=sock)
        except OSError as error:
            why = _reason(error)
            self._say("target", None, f"cannot connect to {self._target_name}: {why}")
            splice.reset(f"it cannot connect to its target: {why}")


def _require_streams(link: Connection) -> None:
    try:
        link._stream_transports()
    except PeerError as error:
        raise PeerError(f"{error}. Does it have --tcp?") from None


def _reason(error: OSError) -> str:
    number = error.errno or 0
    return os.strerror(number) if number > 0 else str(error) or "no answer"


def _allow_many_sockets() -> None:
    """The usual 1024 descriptors are fewer than one client's streams."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def _listening_socket(places: list[SocketPath]) -> socket.socket:
    place = places[0]
    try:
        if place.remote == NO_HOST and socket.has_dualstack_ipv6():
            return socket.create_server(
                ("", place.port), family=socket.AF_INET6, dualstack_ipv6=True
            )
        return socket.create_server(place.address, family=place.family)
    except OSError as error:
        raise NetworkError(f"cannot listen on {place}: {_reason(error)}") from None


async def _call(places: list[SocketPath]) -> socket.socket:
    """The first address that answers: a short try at each, then a long one at the first."""
    loop, failure = asyncio.get_running_loop(), OSError()
    tries = [(place, 4 * NEXT_ADDRESS_AFTER) for place in places if len(places) > 1]
    for place, patience in [*tries, (places[0], None)]:
        with contextlib.ExitStack() as cleanup:
            sock = cleanup.enter_context(socket.socket(place.family))
            sock.setblocking(False)
            reset_on_close(sock)
            try:
                await asyncio.wait_for(loop.sock_connect(sock, place.address), patience)
            except OSError as error:
                failure = error
            else:
                cleanup.pop_all()
                return sock
    raise failure

"""`serve`: many clients on one port, each with a task of its own."""

import asyncio
import contextlib
import logging
import os
from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import Self, Unpack

from netfec.aio.addresses import resolve
from netfec.aio.carriers.sockets import bind_first, listening_socket
from netfec.aio.carriers.udp import UdpCarrier
from netfec.aio.connection import Connection
from netfec.aio.driver import Driver
from netfec.aio.keywords import ConnectionKeywords, options_from, spelled_out
from netfec.aio.lines import (
    keywords_for,
    line_at,
    open_line,
    portless_on_a_line,
)
from netfec.aio.opening import Opening, for_family
from netfec.aio.spool import FileSpool
from netfec.errors import (
    ConnectionClosedError,
    NetfecError,
    UsageError,
    require_callable,
    require_range,
)
from netfec.protocol.connection.agreement import offer
from netfec.protocol.endpoint import Endpoint
from netfec.protocol.options import Options
from netfec.protocol.session.base import Session
from netfec.protocol.stats import ServerStats

Handler = Callable[[Connection], Awaitable[object]]
Folder = str | os.PathLike[str]

MAX_CONNECTIONS = 4096
_log = logging.getLogger("netfec")


class BoundSocket:
    """A socket on which peers start sessions."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver

    @property
    def address(self) -> tuple[str, int]:
        """The host and port that it is bound to."""
        return self._driver.address.host, self._driver.address.port

    @property
    def stats(self) -> ServerStats:
        return self._driver.endpoint.stats(self._driver.carrier.kernel_drops)

    async def __aenter__(self) -> Self:
        return self


class Server(BoundSocket):
    def __init__(self, driver: Driver, handler: Handler) -> None:
        super().__init__(driver)
        self._handler = handler
        self._tasks: set[asyncio.Task[None]] = set()
        self._handling: set[asyncio.Task[None]] = set()  # those whose handler has not returned
        self._stopping = asyncio.Event()
        driver.on_arrival = self._accept

    async def serve_forever(self) -> None:
        """Wait until the server is closed."""
        await self._stopping.wait()

    async def close(self) -> None:
        """Cancel the handlers that still run, and abort their connections.

        The connections of handlers that have returned get up to `timeout` to flush.
        """
        await self._stop(self._driver.endpoint.options.timeout)

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        await (self.close() if error is None else self._stop(0))

    async def _stop(self, patience: float) -> None:
        self._stopping.set()
        self._driver.endpoint.max_connections = 0
        try:
            await asyncio.sleep(0)  # a task that has not begun could not abort its connection
            tasks = self._tasks - {asyncio.current_task()}
            for task in tasks & self._handling:
                task.cancel()
            if tasks:
                _, late = await asyncio.wait(tasks, timeout=patience or 0.1)
                for task in late:
                    task.cancel()
                await asyncio.gather(*late, return_exceptions=True)
        finally:
            self._driver.close()

    def _accept(self, session: Session) -> None:
        if self._stopping.is_set():
            return session.abort("it is shutting down")
        task = self._driver.loop.create_task(self._run(session))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return None

    async def _run(self, session: Session) -> None:
        connection = Connection(session, self._driver)
        task = asyncio.current_task()
        assert task is not None
        try:
            async with connection:
                # Noted here, as an eager task can be past its handler when `create_task` returns.
                self._handling.add(task)
                try:
                    await self._handler(connection)
                except ConnectionClosedError:
                    if not (session.ended or session.closing):  # some other connection closed
                        raise
                except asyncio.CancelledError:
                    connection.abort("it is shutting down")
                    raise
                finally:
                    self._handling.remove(task)
        except Exception as error:
            if isinstance(error, NetfecError) and not isinstance(error, UsageError):
                _log.info("the connection from %s ended: %s", session.path, error)
            else:
                context = {"message": "a netfec connection's handler failed", "exception": error}
                self._driver.loop.call_exception_handler(context)


def refuse_streams(server: Server) -> None:
    """For a new server whose handler would accept none, so that a client is told."""
    endpoint = server._driver.endpoint
    endpoint.options = replace(endpoint.options, streams=False)
    endpoint.accept_connections(endpoint.max_connections)


def connection_limit(asked: int | None) -> int:
    limit = MAX_CONNECTIONS if asked is None else asked
    require_range("max_connections", limit, 1, 1 << 24)
    return limit


async def open_port(
    options: Options,
    host: str,
    port: int,
    interface: str | None,
    spool: Folder | None,
    broadcasts: bool,
    max_connections: int = 0,
) -> Driver:
    """A socket or a line that takes so many connections and, if `broadcasts`, broadcasts."""
    if spool is not None and not (isinstance(spool, str | os.PathLike) and Path(spool).is_dir()):
        raise UsageError(f"spool must be a folder that exists, not {spool!r}")
    if line := line_at(host, port, interface=interface):
        driver = open_line(line, options)
    else:
        places = await resolve(host, port, listening=True)
        if places[0].is_multicast and not broadcasts:
            reason = f"{host} is a multicast group: use listen, or serve with broadcasts=True"
            raise UsageError(reason)
        bind = partial(listening_socket, interface=interface, damaged=broadcasts)
        sock, place = bind_first(places, bind)
        driver = Driver(UdpCarrier(sock, place), Endpoint(for_family(options, place)))
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(driver.close)
        if max_connections:
            driver.endpoint.accept_connections(max_connections)
        if broadcasts:
            driver.endpoint.accept_broadcasts(lambda: FileSpool.on_disk(spool))
        cleanup.pop_all()
    return driver


@portless_on_a_line
@spelled_out
def serve(
    handler: Handler,
    host: str,
    port: int,
    *,
    max_connections: int | None = None,
    broadcasts: bool = False,
    interface: str | None = None,
    spool: Folder | None = None,
    **keywords: Unpack[ConnectionKeywords],
) -> Opening[Server]:
    """Call `handler` with each connection to a port, and with each broadcast if `broadcasts`.

    A broadcast has no handshake, so taking them must be asked for. When the handler returns, its
    connection is flushed and closed. If it raises, the connection is aborted and the others carry
    on. `host` may be `serial:DEVICE@BAUD`, which needs no port. Raises NetworkError if the port
    cannot be bound, or the device does not open.
    """
    require_callable("handler", handler)
    max_connections = connection_limit(max_connections)
    options = options_from(keywords_for(line_at(host, port), keywords))
    offer(options)  # refuses a scheme that does not fit the mtu before any socket is open

    async def start() -> Server:
        driver = await open_port(options, host, port, interface, spool, broadcasts, max_connections)
        return Server(driver, handler)

    return Opening(start)

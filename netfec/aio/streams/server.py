"""What `start_server` gives."""

import asyncio
import sys
from asyncio.trsock import TransportSocket
from functools import partial

from netfec.aio.carriers.udp import UdpCarrier
from netfec.aio.connection import Connection
from netfec.aio.driver import Driver
from netfec.aio.streams.keeper import Keeper
from netfec.aio.streams.pairs import Callback, Tls, call_with
from netfec.aio.streams.transport import Transports
from netfec.errors import PeerError
from netfec.protocol.session.base import Session

_WAITS_FOR_CLIENTS = sys.version_info >= (3, 12, 1)  # as asyncio's `wait_closed` does


class StreamServer(asyncio.AbstractServer):
    """Closing it leaves open streams alone, and the port stays bound until they have ended."""

    def __init__(
        self, drivers: list[Driver], callback: Callback, limit: int, tls: Tls | None, serving: bool
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._drivers = {driver: driver.endpoint.max_connections for driver in drivers}
        self._call = partial(call_with, callback, limit=limit, tls=tls)
        self._keepers: dict[Keeper, Transports] = {}
        self._closed = asyncio.Event()
        self._forever: asyncio.Future[None] | None = None
        for driver in drivers:
            driver.on_arrival = partial(self._accept, driver)
        self._serve(serving)

    @property
    def sockets(self) -> tuple[TransportSocket, ...]:
        carriers = [] if self._closed.is_set() else [driver.carrier for driver in self._drivers]
        return tuple(TransportSocket(c.socket) for c in carriers if isinstance(c, UdpCarrier))

    def get_loop(self) -> asyncio.AbstractEventLoop:
        return self._loop

    def is_serving(self) -> bool:
        return self._serving

    async def start_serving(self) -> None:
        if self._closed.is_set():
            raise RuntimeError(f"server {self!r} is closed")
        self._serve(True)

    async def serve_forever(self) -> None:
        if self._forever is not None:
            raise RuntimeError(f"server {self!r} is already being awaited on serve_forever()")
        await self.start_serving()
        self._forever = self._loop.create_future()
        try:
            await self._forever
        finally:
            self._forever = None
            self.close()
            await self._wait_for_endings()

    def close(self) -> None:
        self._closed.set()
        self._serve(False)
        if self._forever is not None:
            self._forever.cancel()
        for keeper in self._keepers:
            keeper.release()
        self._unbind()

    def close_clients(self) -> None:
        for transports in self._keepers.values():
            for transport in list(transports.live.values()):
                transport.close()

    def abort_clients(self) -> None:
        for keeper in self._keepers:
            keeper.abort_streams("it is shutting down", closed_too=True)

    async def wait_closed(self) -> None:
        await self._closed.wait()
        await self._wait_for_endings(_WAITS_FOR_CLIENTS)

    async def _wait_for_endings(self, in_use_too: bool = False) -> None:
        for keeper in list(self._keepers):
            if in_use_too:
                await asyncio.wait([keeper.task])
            elif keeper.finishing:
                await keeper.wait()

    def _serve(self, serving: bool) -> None:
        self._serving = serving
        for driver, limit in self._drivers.items():
            driver.endpoint.max_connections = limit * serving

    def _accept(self, driver: Driver, session: Session) -> None:
        connection = Connection(session, driver)
        try:
            transports = connection._stream_transports()
        except PeerError:
            return session.abort("it takes only streams")
        keeper = Keeper(connection, transports, wanted=self._serving)
        self._keepers[keeper] = transports
        keeper.task.add_done_callback(lambda _: self._forget(keeper))
        transports.on_refresh.append(partial(self._take_streams, transports))
        return self._take_streams(transports)

    def _take_streams(self, transports: Transports) -> None:
        streams = transports.streams
        while streams.arrivals:
            if self._serving:
                self._call(transports, streams.arrivals.popleft())
            else:
                streams.reset(streams.arrivals.popleft(), "it is shutting down")

    def _forget(self, keeper: Keeper) -> None:
        del self._keepers[keeper]
        self._unbind()

    def _unbind(self) -> None:
        if self._closed.is_set() and not self._keepers:
            for driver in self._drivers:
                driver.close()

"""Closes a connection that the application knows only by its streams."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable

from netfec.aio.connection import Connection
from netfec.aio.streams.transport import Transports, tell_at_once
from netfec.errors import NetfecError

_READER_PATIENCE = 1.0  # how long a program that is leaving waits for a peer that reads nothing
_keepers: set["asyncio.Task[None]"] = set()  # the loop holds tasks only weakly


class Keeper:
    """Once `wanted` is false, the connection ends with its last stream.

    A program may close a writer and exit, trusting the system to deliver. So when `asyncio.run`
    cancels the keeper's task, that goes on until the peer has what closed streams have written.
    """

    def __init__(self, connection: Connection, transports: Transports, wanted: bool) -> None:
        self._connection, self._transports, self._wanted = connection, transports, wanted
        self._news = asyncio.Event()
        self._last: list[Callable[[], None]] = []  # to be told once the connection has ended
        transports.on_lost = self._on_lost
        transports.on_refresh.append(self._on_refresh)
        self.task = transports.loop.create_task(self._keep())
        _keepers.add(self.task)
        self.task.add_done_callback(self._on_done)

    @property
    def finishing(self) -> bool:
        closing = all(each.is_closing() for each in self._transports.live.values())
        return self._transports.session.over or (closing and not self._wanted)

    def release(self) -> None:
        self._wanted = False
        self._news.set()

    def abort_streams(self, reason: str, closed_too: bool) -> None:
        for transport in list(self._transports.live.values()):
            if closed_too or not transport.is_closing():
                transport.abort(reason)

    async def wait(self) -> None:
        """Until the connection has ended, or for as long as the peer takes data."""
        await self._while_delivering(lambda: asyncio.wait([self.task]))

    def _on_refresh(self) -> None:
        if self._transports.session.over:
            self._news.set()

    def _on_lost(self, tell: Callable[[], None], in_good_order: bool) -> None:
        self._news.set()
        if self._wanted or self._transports.live:
            tell_at_once(tell, in_good_order)
            return
        self._last.append(tell)
        if in_good_order:
            self._transports.session.close()
        else:
            self._connection.abort("its stream was reset")

    async def _keep(self) -> None:
        with contextlib.suppress(NetfecError):  # each stream has had it
            async with self._connection:
                try:
                    await asyncio.sleep(0)  # an eager task begins before the first stream
                    await self._until_unused()
                except asyncio.CancelledError:
                    self.release()
                    await asyncio.sleep(0)  # the other tasks may yet close their writers
                    self.abort_streams("its program has ended", closed_too=False)
                    await self._while_delivering(self._until_unused)
                    self.abort_streams("its program has ended", closed_too=True)

    async def _until_unused(self) -> None:
        """What has arrived can still be read once the connection is over."""
        while (self._wanted or self._transports.live) and not self._transports.session.over:
            self._news.clear()
            await self._news.wait()

    async def _while_delivering(self, done: Callable[[], Awaitable[object]]) -> None:
        scheduler, delivered = self._transports.streams.scheduler, -1
        while scheduler.bytes_delivered > delivered or not scheduler.held_by_reader:
            delivered = scheduler.bytes_delivered
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(done(), _READER_PATIENCE + 4 * self._round_trip)
                return

    @property
    def _round_trip(self) -> float:
        return self._connection.stats.round_trip

    def _on_done(self, task: "asyncio.Task[None]") -> None:
        _keepers.discard(task)
        self._transports.on_lost = tell_at_once
        self._transports.on_refresh.clear()
        while self._last:
            self._last.pop()()

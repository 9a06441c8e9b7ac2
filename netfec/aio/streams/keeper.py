"""Closes a connection that the application knows only by its streams."""

import asyncio
import contextlib
from collections.abc import Callable

from netfec.aio.connection import Connection
from netfec.aio.streams.transport import Transports, tell_at_once
from netfec.errors import NetfecError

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
        self.task = transports.loop.create_task(self._keep())
        _keepers.add(self.task)
        self.task.add_done_callback(self._on_done)

    @property
    def finishing(self) -> bool:
        return not self._wanted and all(t.is_closing() for t in self._transports.live.values())

    def release(self) -> None:
        self._wanted = False
        self._news.set()

    def abort_streams(self, reason: str, closed_too: bool) -> None:
        for transport in list(self._transports.live.values()):
            if closed_too or not transport.is_closing():
                transport.abort(reason)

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
                    await self._until_unused()
                except asyncio.CancelledError:
                    self.release()
                    await asyncio.sleep(0)  # the other tasks may yet close their writers
                    self.abort_streams("its program has ended", closed_too=False)
                    await self._linger()

    async def _until_unused(self) -> None:
        while self._wanted or self._transports.live:
            self._news.clear()
            await self._news.wait()

    async def _linger(self) -> None:
        """For as long as the peer takes data."""
        scheduler, delivered = self._transports.streams.scheduler, -1
        while self._transports.live and scheduler.bytes_delivered > delivered:
            delivered = scheduler.bytes_delivered
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._until_unused(), self._transports.session.timeout)
        self.abort_streams("its program has ended", closed_too=True)

    def _on_done(self, task: "asyncio.Task[None]") -> None:
        _keepers.discard(task)
        self._transports.on_lost = tell_at_once
        while self._last:
            self._last.pop()()

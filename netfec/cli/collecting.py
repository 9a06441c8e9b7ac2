"""How `recv` takes a feed, and with `--keep-going` any one-way broadcast, into a folder."""

import asyncio
from collections.abc import Awaitable, Callable

import netfec
from netfec.cli import summary
from netfec.cli.progress import Display
from netfec.cli.rejoining import Broadcasts, next_item, one_way_receiver
from netfec.cli.terminal import say
from netfec.errors import ConnectionClosedError, GapError, NetfecError
from netfec.files import feed, wire
from netfec.files.collector import Collector, Outcome
from netfec.files.worker import Worker

Report = Callable[[Outcome, bool], None]
"""Called with each outcome, and whether it ends the broadcast's only transfer."""


class Collecting:
    def __init__(self, out: bytes, *, overwrite: bool, keep_going: bool) -> None:
        self._keep_going = keep_going
        self._collectors = Broadcasts(
            lambda: Collector(out, overwrite=overwrite, keep_going=keep_going), Collector.close
        )

    def takes(
        self, connection: netfec.Connection, first: "asyncio.Future[bytes]", *, once: bool
    ) -> bool:
        """A broadcast that begins with a gap may turn out to be a feed."""
        if one_way_receiver(connection) is None:
            return False
        if error := first.exception():
            return isinstance(error, GapError) and (self._keep_going or not once)
        greeting = wire.MAGIC + bytes([wire.VERSION])
        return first.result().startswith((feed.MAGIC, greeting) if self._keep_going else feed.MAGIC)

    async def collect(
        self,
        connection: netfec.Connection,
        first: Awaitable[bytes],
        report: Report,
        display: Display,
    ) -> NetfecError | None:
        """Until the session or its only transfer ends. For a feed, gives what has ended it."""
        session = one_way_receiver(connection)
        assert session is not None
        async with self._collectors.state_of(session) as collector:
            worker, cause = Worker(), "the receiver was stopped"

            ending: NetfecError | None = None

            def tell(is_last: bool) -> None:
                while collector.outcomes:
                    each = collector.outcomes.popleft()
                    report(each, is_last and not collector.outcomes and not collector.is_feed)

            try:
                with display.bar(summary.peer(connection), None) as bar:
                    item = await next_item(first)
                    while True:
                        if isinstance(item, GapError) and (self._keep_going or collector.is_feed):
                            say(f"gap from {summary.peer(connection)}: {item}")
                        await worker.run(collector.take, item)
                        tell(collector.finished)
                        if collector.finished:
                            break
                        bar.update(connection.stats.bytes_received, None)
                        item = await next_item(connection.recv())
            except NetfecError as error:
                ending, is_closed = error, isinstance(error, ConnectionClosedError)
                cause = "the broadcast ended without it" if is_closed else str(error)
            finally:
                await worker.stop(lambda: collector.pause(cause), wait=True)
                tell(True)
            return ending if collector.is_feed else None

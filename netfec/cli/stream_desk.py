"""`netfec recv --out - --keep-going`: one output, fed by one sender after another."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from time import monotonic
from typing import BinaryIO

import netfec
from netfec.aio.health import Health
from netfec.aio.sessions import session_of
from netfec.cli import summary
from netfec.cli.health import Monitor
from netfec.cli.rejoining import Broadcasts, next_item, one_way_receiver
from netfec.cli.running import FailedError, describe
from netfec.cli.terminal import say
from netfec.errors import ConnectionClosedError, GapError, NetfecError, PeerError, TransferError
from netfec.files import Transfer
from netfec.files.joiner import Joiner
from netfec.files.receiving import receive_content, receive_manifest
from netfec.files.sinks import StreamSink
from netfec.files.wire import NotATransferError
from netfec.files.worker import Worker

_CHECK_EVERY = 0.1


class StreamDesk:
    """It is over only if the output breaks, or with `once`, when a stream ends in any way."""

    def __init__(self, stream: BinaryIO, monitor: Monitor, *, once: bool, as_json: bool) -> None:
        self.over = asyncio.Event()
        self.last: netfec.Connection | None = None
        self._stream = stream
        self._monitor = monitor
        self._once = once
        self._as_json = as_json
        self._joiners = Broadcasts(lambda: Joiner(stream), self._write_off)
        self._worker = Worker()
        self._writer: netfec.Connection | None = None
        self._began_at: float | None = None
        self._verified: tuple[Transfer, float] | None = None  # and the seconds it took
        self._first_loss: str | None = None
        self._unfinished: dict[Joiner, str] = {}  # cut off or in a gap, and why: they may go on
        self._losses = monitor.counter("stream_losses", "Places where the output lacks bytes.")
        self._lost = monitor.counter("stream_bytes_lost", "Bytes known to be missing from it.")

    async def attend(self, connection: netfec.Connection) -> None:
        try:
            with self._monitor.counting(connection):
                async with connection:
                    await self._receive(connection)
        except NotATransferError as error:
            say(f"ignored {summary.peer(connection)}: {error}")
        finally:
            if connection is self.last:
                self.over.set()

    def conclude(self) -> None:
        """Report the whole run. Raises if the output lacks anything."""
        for joiner in list(self._unfinished):
            self._write_off(joiner)
        if self._first_loss is not None:
            others = f", and {self._losses.value - 1:,.0f} more" * (self._losses.value > 1)
            error = TransferError(f"{self._first_loss}{others}")
            raise FailedError(error, self._fields(self.last))
        if self._verified is not None:
            self._report(*self._verified, self.last)

    def _on_end(self, connection: netfec.Connection, verified: Transfer | None) -> None:
        """A sender that is restarted may end in good order, and nobody is here to restart us."""
        seconds = monotonic() - (self._began_at or monotonic())
        if self._once:
            self.last = connection
            self._verified = None if verified is None else (verified, seconds)
            return
        if verified is not None:
            self._report(verified, seconds, connection)
        say(f"the stream from {summary.peer(connection)} has ended: waiting for the next")

    def _report(
        self, transfer: Transfer, seconds: float, connection: netfec.Connection | None
    ) -> None:
        fields = self._fields(connection)
        summary.report("received", transfer, seconds, fields, as_json=self._as_json)

    def _fields(self, connection: netfec.Connection | None) -> dict[str, object]:
        losses = {"losses": int(self._losses.value), "lost_bytes": int(self._lost.value)}
        return {**losses, **(summary.connection_fields(connection) if connection else {})}

    async def _receive(self, connection: netfec.Connection) -> None:
        try:
            if (session := one_way_receiver(connection)) is not None:
                async with self._joiners.state_of(session) as joiner:
                    await self._join(connection, joiner)
            else:
                manifest = await receive_manifest(connection)
                sink = StreamSink(manifest, self._stream)
                try:
                    sink.prepare()
                except TransferError as error:
                    raise NotATransferError(str(error)) from None
                async with self._output(connection):
                    transfer = await receive_content(connection, manifest, sink, None)
                    self._on_end(connection, transfer)
        except NotATransferError:
            raise
        except NetfecError as error:
            self._lose(describe(error), connection)
            is_output_broken = isinstance(error.__cause__, OSError) and not isinstance(
                error.__cause__, NetfecError
            )
            if self._once or is_output_broken:
                self.last = self.last or connection
            raise

    async def _join(self, connection: netfec.Connection, joiner: Joiner) -> None:
        async with contextlib.AsyncExitStack() as stack:
            try:
                while not joiner.ended:
                    item = await next_item(connection.recv())
                    if isinstance(item, GapError):
                        say(f"gap from {summary.peer(connection)}: {item}")
                        if not joiner.is_complete:  # the next byte will show what it took
                            self._unfinished.setdefault(joiner, f"{_rest(joiner)}: {item}")
                    elif self._writer is not connection:
                        await stack.enter_async_context(self._output(connection))
                    await self._pass_on(connection, joiner, item)
            except PeerError as error:
                if not joiner.is_complete:
                    return self._on_cut(connection, joiner, error)
            except ConnectionClosedError:
                if not joiner.began and not connection.stats.gaps:
                    raise NotATransferError("no transfer began") from None
            self._unfinished.pop(joiner, None)
            if not joiner.is_complete:
                self._lose(_rest(joiner), connection)
            self._on_end(connection, joiner.tally.result() if joiner.verified else None)
        return None

    def _on_cut(self, connection: netfec.Connection, joiner: Joiner, error: PeerError) -> None:
        """It is a loss only if the broadcast does not come back with the very next byte."""
        if joiner.began:
            self._unfinished[joiner] = cause = f"{_rest(joiner)}: {describe(error)}"
            say(f"netfec: from {summary.peer(connection)}: {cause}")
            if self._once:
                self.last = connection

    async def _pass_on(
        self, connection: netfec.Connection, joiner: Joiner, item: bytes | GapError
    ) -> None:
        def take() -> list[str] | NetfecError:
            try:
                return joiner.take(item)
            except NetfecError as error:  # raised here, it would stop the worker for good
                return error

        lost, written = joiner.lost, joiner.tally.carried
        result = await self._worker.run(take)
        if isinstance(result, NetfecError):
            if written and isinstance(result, NotATransferError):
                raise TransferError(f"{written:,} bytes were passed on before this: {result}")
            self._unfinished.pop(joiner, None)
            raise result
        self._lost.add(joiner.lost - lost)
        if joiner.tally.carried > written:
            self._unfinished.pop(joiner, None)
        for loss in result:
            self._lose(loss, connection)

    @contextlib.asynccontextmanager
    async def _output(self, connection: netfec.Connection) -> AsyncIterator[None]:
        """Two senders never mix. One that has restarted takes over once its old self is silent."""
        waiting_since = monotonic()
        while (writer := self._writer) is not None or self.last is not None:
            session = session_of(writer)
            if session is None or writer is None:
                raise NotATransferError("the output has ended")
            is_silent = getattr(session, "health", None) is Health.SILENT
            if is_silent or monotonic() >= session.heard_at + session.timeout / 2:
                session.fail(PeerError(f"it fell silent, and {summary.peer(connection)} follows"))
            elif session.heard_at >= waiting_since + session.timeout / 2:
                raise NotATransferError("another sender is still writing to the output")
            await asyncio.sleep(_CHECK_EVERY)
        self._writer = connection
        if self._began_at is None or not self._unfinished:  # or a stream may be going on
            self._began_at = monotonic()
        try:
            yield
        except asyncio.CancelledError:
            if connection.two_way:
                self._lose("the stream was stopped before its end")
            raise
        finally:
            self._writer = None

    def _write_off(self, joiner: Joiner) -> None:
        if cause := self._unfinished.pop(joiner, None):
            self._lose(cause)

    def _lose(self, what: str, connection: netfec.Connection | None = None) -> None:
        self._losses.add()
        self._first_loss = self._first_loss or what
        if connection is not None:
            say(f"netfec: from {summary.peer(connection)}: {what}")


def _rest(joiner: Joiner) -> str:
    return f"missing whatever followed byte {joiner.tally.done:,}"

"""Where `recv` takes its transfers: who gets a place, what is reported, and when it is over."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Iterator

import netfec
from netfec.cli import summary
from netfec.cli.collecting import Collecting
from netfec.cli.health import Monitor
from netfec.cli.progress import Display
from netfec.cli.running import FailedError, describe, with_flags
from netfec.cli.terminal import print_json, say
from netfec.errors import ConnectionClosedError, NetfecError, TransferError
from netfec.files import Transfer
from netfec.files.collector import Outcome
from netfec.files.manifest import Manifest
from netfec.files.receiving import receive_content, receive_manifest
from netfec.files.sinks import Sink
from netfec.files.transfer import IncompleteError
from netfec.files.wire import NotATransferError

QUIET, LONGEST_TAIL = 0.1, 3.0  # seconds, after a broadcast has ended `--once`
_FULL = "the receiver takes no more transfers now"

SinkMaker = Callable[[Manifest, netfec.Connection], Sink]


def _for_sender(error: BaseException) -> str:
    return with_flags(error, prefix="recv ")


async def _outlast(connection: netfec.Connection) -> None:
    """Take a broadcast's last redundancy, which a closed port would answer with ICMP."""
    heard, ends_at = -1, time.monotonic() + (0 if connection.two_way else LONGEST_TAIL)
    while time.monotonic() < ends_at and heard < (heard := connection.stats.datagrams_received):
        await asyncio.sleep(QUIET)


class Desk:
    """Takes each connection's transfer, reports it, and decides when `--once` is over."""

    def __init__(
        self,
        make_sink: SinkMaker,
        *,
        once: bool,
        capacity: int,
        as_json: bool,
        monitor: Monitor | None = None,
        collecting: Collecting | None = None,
    ) -> None:
        self.last: netfec.Connection | None = None  # the one whose transfer decided `--once`
        self._make_sink = make_sink
        self._once = once
        self._capacity = capacity
        self._as_json = as_json
        self._display = Display()
        self._under_way = 0
        self._beginning: list[netfec.Connection] = []  # in mid-manifest, the quietest first
        self.over = asyncio.Event()
        self.failure: Exception | None = None
        self.failures = 0  # that were reported, and count against the exit code
        self._collecting = collecting
        self._monitor = monitor = monitor or Monitor()
        self._files = monitor.counter("files_received", "Files that verified and are stored.")
        self._lost = monitor.counter("files_failed", "Files that are named as not stored.")
        self._failed = monitor.counter("transfers_failed", "Transfers that lost something.")

    async def attend(self, connection: netfec.Connection) -> None:
        first = asyncio.ensure_future(connection.recv())
        try:
            with self._monitor.counting(connection):
                async with connection:  # leaving waits until the sender has heard the outcome
                    await asyncio.wait([first])
                    await self._dispatch(connection, first)
        finally:
            first.cancel()
            if connection is self.last:
                await _outlast(connection)
                self.over.set()

    async def _dispatch(
        self, connection: netfec.Connection, first: "asyncio.Future[bytes]"
    ) -> None:
        try:
            if self._collecting and self._collecting.takes(connection, first, once=self._once):
                await self._collect(self._collecting, connection, first)
            else:
                await self._receive(connection, first)
        except NotATransferError as error:
            say(f"ignored {summary.peer(connection)}: {error}")
            raise
        except Exception as error:
            self._report_failure(connection, error)
            if not isinstance(error, IncompleteError):  # which has aborted if it needs to
                raise

    async def _collect(
        self, collecting: Collecting, connection: netfec.Connection, first: Awaitable[bytes]
    ) -> None:
        """To `--once`, a whole feed is one transfer."""

        def report(outcome: Outcome, is_last: bool) -> None:
            if is_last:
                under_way.close()
            if isinstance(outcome.result, Transfer):
                self._report_success(connection, outcome.result, outcome.seconds, is_last=is_last)
            else:
                self._report_failure(connection, outcome.result, is_last=is_last)

        if self.last is not None:
            raise TransferError(_FULL)
        with contextlib.ExitStack() as under_way:
            under_way.enter_context(self._transferring())
            ending = await collecting.collect(connection, first, report, self._display)
        if self._once and ending is not None:
            if not isinstance(ending, ConnectionClosedError):
                raise ending
            self.last = self.last or connection

    @contextlib.contextmanager
    def _transferring(self) -> Iterator[None]:
        self._under_way += 1
        try:
            yield
        finally:
            self._under_way -= 1

    async def _take_manifest(
        self, connection: netfec.Connection, first: Awaitable[bytes]
    ) -> Manifest:
        """A manifest can be large, so it takes a transfer's place from its first message on."""
        admitted = False

        def hold_place() -> None:
            nonlocal admitted
            if not admitted:
                self._make_room()
                admitted = True
            elif connection in self._beginning:
                self._beginning.remove(connection)
            else:
                raise TransferError(_FULL)
            self._beginning.append(connection)

        try:
            manifest = await receive_manifest(connection, hold_place, first)
            hold_place()
        except NetfecError as error:
            if admitted and connection not in self._beginning:  # which must not end `--once`
                raise NotATransferError("another transfer took its place") from error
            raise
        finally:
            if connection in self._beginning:
                self._beginning.remove(connection)
        if self.last is not None:
            raise TransferError(_FULL)
        return manifest

    def _make_room(self) -> None:
        """An unfinished manifest gives way, or peers that stop in one could lock all others out."""
        if self._under_way >= self._capacity or self.last is not None:
            raise TransferError(_FULL)
        if self._under_way + len(self._beginning) >= self._capacity:
            self._beginning.pop(0).abort(_FULL)

    async def _receive(self, connection: netfec.Connection, first: Awaitable[bytes]) -> None:
        started = time.monotonic()
        manifest = await self._take_manifest(connection, first)
        with self._transferring(), self._display.bar(summary.label(manifest), manifest.size) as bar:
            sink = self._make_sink(manifest, connection)
            transfer = await receive_content(connection, manifest, sink, bar.update, _for_sender)
        self._report_success(connection, transfer, time.monotonic() - started)

    def _report_success(
        self,
        connection: netfec.Connection,
        transfer: Transfer,
        seconds: float,
        is_last: bool = True,
    ) -> None:
        self._files.add(transfer.files)
        as_json = self._as_json and self.last is None
        if self._once and is_last and self.last is None:
            self.last = connection
        fields = summary.connection_fields(connection)
        summary.report("received", transfer, seconds, fields, as_json=as_json)

    def _report_failure(
        self, connection: netfec.Connection, error: Exception, is_last: bool = True
    ) -> None:
        if self.last is not None:
            return
        self._failed.add()
        if isinstance(error, IncompleteError):
            self._files.add(error.transfer.files)
            self._lost.add(len(error.failed))
        fields = summary.connection_fields(connection) | summary.failure_fields(error)
        prefix = f"netfec: from {summary.peer(connection)}: "
        error = summary.itemized(error, "received", prefix)
        # A sender that was killed and restarted times out while its successor is under way.
        if self._once and is_last and not self._under_way:
            self.last, self.failure = connection, FailedError(error, fields)
            return
        say(prefix + describe(error))
        if not (self._once and is_last):
            self.failures += 1
            if self._as_json:
                print_json({**fields, "ok": False, "error": describe(error)})

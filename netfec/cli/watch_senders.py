"""How `send --watch` gets its files across, with feedback and without."""

import asyncio
import contextlib
import math
import os
from collections.abc import Callable
from time import monotonic
from typing import NamedTuple

import netfec
from netfec.aio.opening import Opening
from netfec.cli import summary
from netfec.cli.health import Monitor
from netfec.cli.quantities import Address
from netfec.cli.running import describe
from netfec.cli.terminal import print_json
from netfec.errors import NetfecError, PeerError, PeerTimeoutError
from netfec.files import Transfer
from netfec.files.feed import Ledger
from netfec.files.manifest import Manifest, shown
from netfec.files.packer import CannotWithdrawError
from netfec.files.sending import send_source
from netfec.files.sources import FileSource
from netfec.files.transfer import IncompleteError, message_limit
from netfec.files.watching import WatchedFiles

_CONFIRM_EVERY = 1.0  # seconds, in which small files share their repair
_GOODBYE = 3.0  # seconds for a feed's last recalls and its end
_RECALLS_SIZE = 8192  # over the longest name, and small, so that a gap costs few of them

Opener = Callable[[], Opening[netfec.Connection]]


class WatchLog:
    """What becomes of each file, for the watched folder, the log and the metrics."""

    def __init__(
        self, files: WatchedFiles, address: Address, monitor: Monitor, *, as_json: bool
    ) -> None:
        self.files = files
        self.address = address
        self.monitor = monitor
        self._as_json = as_json
        self._is_down = False
        self._sent = monitor.counter("files_sent", "Files delivered, or one-way, sent.")
        self._failures = monitor.counter("files_failed", "Attempts at a file that failed.")
        meaning = "Files and folders that are not yet sent."
        monitor.expose("files_waiting", meaning, lambda: self.files.waiting, gauge=True)

    def go_down(self, error: NetfecError) -> None:
        if not self._is_down:  # the causes vary, and the state does not
            self.monitor.change(str(self.address), "down", describe(error))
        self._is_down = True

    def come_up(self) -> None:
        self.monitor.change(str(self.address), "up")
        if self._is_down:  # it may have been mended meanwhile
            self.files.retry_now()
        self._is_down = False

    def account(self, names: list[bytes], manifest: Manifest, transfer: Transfer | None) -> None:
        listed = {entry.name for entry in manifest.folders + manifest.files}
        for name in names:
            if name in manifest.failed:
                self.fail(name, manifest.failed[name])
            elif name in listed and transfer is not None:
                self.files.on_sent(name)
            else:  # it has changed again
                self.files.on_failed(name, "", monotonic())

    def fail(self, name: bytes, reason: str) -> None:
        self._failures.add()
        if self.files.on_failed(name, f"netfec: {reason}", monotonic()) and self._as_json:
            print_json({"ok": False, "error": reason, "failed": {os.fsdecode(name): reason}})

    def report(
        self, transfer: Transfer, manifest: Manifest, seconds: float, connection: netfec.Connection
    ) -> None:
        self._sent.add(transfer.files)
        if transfer.files or not manifest.failed:
            fields = summary.connection_fields(connection)
            verb = "delivered" if connection.two_way or connection.receivers else "sent"
            summary.report(verb, transfer, seconds, fields, as_json=self._as_json)


class BatchSender:
    """With feedback. Each batch has a connection of its own, so idleness costs nothing."""

    def __init__(self, log: WatchLog, opener: Opener) -> None:
        self._log = log
        self._opener = opener

    async def send(self, names: list[bytes]) -> None:
        """Raises if a receiver is absent. A batch that one refuses is halved, to find the file."""
        if not names:
            return None
        source = await asyncio.to_thread(self._log.files.source, names)
        if not source.manifest.top_names:
            return self._log.account(names, source.manifest, None)
        connection = await self._opener()
        if not _lacks_a_member(connection):
            self._log.come_up()
        started, transfer = monotonic(), None
        try:
            with self._log.monitor.counting(connection):
                async with connection:
                    arrived = await _what_arrives(connection, source)
                    transfer = arrived if connection.two_way else None
            transfer = arrived
        except (PeerError, CannotWithdrawError) as error:
            if transfer is None:  # otherwise only the goodbye was lost
                if isinstance(error, PeerTimeoutError) or _lacks_a_member(connection):
                    raise
                return await self._on_refusal(names, error)
        self._log.account(names, source.manifest, transfer)
        self._log.report(transfer, source.manifest, monotonic() - started, connection)
        return None

    async def _on_refusal(self, names: list[bytes], error: NetfecError) -> None:
        if len(names) == 1:
            self._log.fail(names[0], f"{shown(names[0])} is not delivered: {describe(error)}")
        else:
            await self.send(names[: len(names) // 2])
            await self.send(names[len(names) // 2 :])

    async def aclose(self) -> None:
        """There is no connection between batches."""


def _lacks_a_member(connection: netfec.Connection) -> bool:
    """Whether a group has failed by absence alone, for which no file is to blame."""
    failures = [why for why in connection.receivers.values() if why]
    return bool(failures) and not any(why.startswith("gave up") for why in failures)


class _Queued(NamedTuple):
    name: bytes
    manifest: Manifest
    transfer: Transfer | None  # None if it was not sent
    started: float


class FeedSender:
    """One-way. One broadcast stays open, so that a receiver can tell quiet from a dead link."""

    def __init__(self, log: WatchLog, opener: Opener, *, repeats: bool) -> None:
        self._log = log
        self._opener = opener
        self._repeats = repeats
        self._connection: netfec.Connection | None = None
        self._open = contextlib.AsyncExitStack()
        self._ledger = Ledger()
        self._is_between_files = True

    async def send(self, names: list[bytes]) -> None:
        try:
            connection = self._connection or await self._begin()
            await self._send_each(connection, names)
        except NetfecError as error:
            self._connection = None
            await self._open.__aexit__(type(error), error, None)
            raise

    async def _begin(self) -> netfec.Connection:
        connection = self._connection = await self._open.enter_async_context(self._opener())
        self._open.enter_context(self._log.monitor.counting(connection))
        self._ledger, self._is_between_files = Ledger(), True
        await connection.send(self._ledger.header)
        await connection.flush()
        self._log.come_up()
        return connection

    async def _send_each(self, connection: netfec.Connection, names: list[bytes]) -> None:
        sent: list[_Queued] = []
        parents = {name.rpartition(b"/")[0] for name in names}
        for name in names:
            source = await asyncio.to_thread(self._log.files.source, [name])
            manifest, started, transfer = source.manifest, monotonic(), None
            if name in parents:  # it arrives with what is in it
                self._log.files.on_sent(name)
                continue
            if manifest.top_names and not manifest.failed:
                self._is_between_files = False
                transfer = await _what_arrives(connection, source, self._ledger.header)
                self._ledger.add((manifest.folders + manifest.files)[-1], monotonic())
                self._is_between_files = True
            sent.append(_Queued(name, manifest, transfer, started))
            await self._recall(connection, monotonic())
            if not self._repeats and monotonic() >= sent[0].started + _CONFIRM_EVERY:
                await self._confirm(connection, sent)
        await self._recall(connection, monotonic())
        await self._confirm(connection, sent)

    async def _confirm(self, connection: netfec.Connection, sent: list[_Queued]) -> None:
        """A file counts as sent once it has left this host."""
        await connection.flush()
        if sent and self._repeats:  # further passes follow a broadcast's end
            await self._end(connection)
        for name, manifest, transfer, started in sent:
            self._log.account([name], manifest, transfer)
            if transfer is not None:
                self._log.report(transfer, manifest, monotonic() - started, connection)
        sent.clear()

    async def _recall(self, connection: netfec.Connection, now: float) -> None:
        for message in self._ledger.recalls(now, min(message_limit(connection), _RECALLS_SIZE)):
            await connection.send(message)

    async def _end(self, connection: netfec.Connection) -> None:
        self._connection = None
        async with self._open:
            await self._recall(connection, math.inf)

    async def aclose(self) -> None:
        if (connection := self._connection) is not None:
            if not self._is_between_files:
                connection.abort("it was stopped")
            with contextlib.suppress(NetfecError, TimeoutError):
                async with asyncio.timeout(_GOODBYE):
                    await self._end(connection)


async def _what_arrives(
    connection: netfec.Connection, source: FileSource, header: bytes = b""
) -> Transfer:
    """The files that fail are in the source's manifest."""
    try:
        return await send_source(connection, source, None, header)
    except IncompleteError as error:
        return error.transfer

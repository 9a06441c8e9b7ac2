"""`netfec recv`"""

import asyncio
import os
import time
from collections.abc import Callable
from typing import Annotated, Any

import typer

import netfec
from netfec.cli import summary
from netfec.cli.access import listening_key
from netfec.cli.options import FeedbackBudget, Interface, Json, KeyFile, NoKey, Timeout
from netfec.cli.pipes import take_stdout
from netfec.cli.progress import Display
from netfec.cli.quantities import Address, listening_argument
from netfec.cli.running import FailedError, StoppedError, describe, run, with_flags
from netfec.cli.terminal import print_json, say
from netfec.errors import NetfecError, TransferError, UsageError
from netfec.files.folder_sink import FolderSink
from netfec.files.manifest import Manifest
from netfec.files.receiving import receive_content, receive_manifest
from netfec.files.sinks import Sink, StreamSink
from netfec.files.tree import make_folder
from netfec.files.wire import NotATransferError

MOST_TRANSFERS = 128  # at once: each has a thread and a few of the usual 1024 descriptors
QUIET, LONGEST_TAIL = 0.1, 3.0  # seconds, after a broadcast has ended `--once`
_FULL = "the receiver takes no more transfers now"

Option = typer.Option
SinkMaker = Callable[[Manifest, netfec.Connection], Sink]


def recv(
    address: Annotated[Address, listening_argument("HOST:PORT", "Where to listen, or a group.")],
    out: Annotated[
        str, Option(metavar="DIR|-", help="The folder to write to, or - for standard output.")
    ],
    once: Annotated[
        bool, Option("--once", help="Exit after one transfer, as --out - always does.")
    ] = False,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace files that exist with other content.")
    ] = False,
    key_file: KeyFile = None,
    no_key: NoKey = False,
    interface: Interface = None,
    feedback_budget: FeedbackBudget = None,
    timeout: Timeout = None,
    json: Json = False,
) -> None:
    """Receive files, folders or a stream.

    The sender chooses the scheme. Off loopback, give --key-file or --no-key.
    """
    stdout = take_stdout() if out == "-" else None
    key = listening_key(address, key_file, no_key, "could write here")
    if stdout is None:
        _prepare_folder(out)

    def make_sink(manifest: Manifest, connection: netfec.Connection) -> Sink:
        if stdout is not None:
            return StreamSink(manifest, stdout)
        return FolderSink(
            manifest, os.fsencode(out), overwrite=overwrite, two_way=connection.two_way
        )

    once = once or stdout is not None
    desk = _Desk(make_sink, once=once, capacity=1 if stdout else MOST_TRANSFERS, as_json=json)
    options = {"interface": interface, "feedback_budget": feedback_budget, "timeout": timeout}
    try:
        run(desk.serve(address, key=key, spool=None if stdout else out, **options))
    except StoppedError:
        if once and desk.last is None:
            raise
    if desk.failure is not None:
        raise desk.failure


def _prepare_folder(out: str) -> None:
    try:
        make_folder(os.fsencode(out))
    except FileExistsError:
        raise UsageError(f"--out {out} is not a folder") from None
    except OSError as error:
        raise UsageError(f"cannot create --out {out}: {error.strerror}") from error
    if not os.access(out, os.R_OK | os.W_OK | os.X_OK):
        raise UsageError(f"--out {out} is not a folder that you may read and write")


def _for_sender(error: BaseException) -> str:
    return with_flags(error, prefix="recv ")


async def _outlast(connection: netfec.Connection) -> None:
    """Take a broadcast's last redundancy, which a closed port would answer with ICMP."""
    heard, ends_at = -1, time.monotonic() + (0 if connection.two_way else LONGEST_TAIL)
    while time.monotonic() < ends_at and heard < (heard := connection.stats.datagrams_received):
        await asyncio.sleep(QUIET)


class _Desk:
    """Takes each connection's transfer, reports it, and decides when `--once` is over."""

    def __init__(self, make_sink: SinkMaker, *, once: bool, capacity: int, as_json: bool) -> None:
        self.last: netfec.Connection | None = None  # the one whose transfer decided `--once`
        self._make_sink = make_sink
        self._once = once
        self._capacity = capacity
        self._as_json = as_json
        self._display = Display()
        self._under_way = 0
        self._beginning: list[netfec.Connection] = []  # in mid-manifest, the quietest first
        self._over = asyncio.Event()
        self.failure: Exception | None = None

    async def serve(self, address: Address, **options: Any) -> None:
        async with netfec.serve(self._attend, *address, broadcasts=True, **options) as server:
            say(f"listening on {Address(*server.address[:2])}")
            await self._over.wait()

    async def _attend(self, connection: netfec.Connection) -> None:
        try:
            async with connection:  # leaving waits until the sender has heard the outcome
                try:
                    await self._receive(connection)
                except NotATransferError as error:
                    say(f"ignored {summary.peer(connection)}: {error}")
                    raise
                except Exception as error:
                    self._report_failure(connection, error)
                    raise
        finally:
            if connection is self.last:
                await _outlast(connection)
                self._over.set()

    async def _take_manifest(self, connection: netfec.Connection) -> Manifest:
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
            manifest = await receive_manifest(connection, hold_place)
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

    async def _receive(self, connection: netfec.Connection) -> None:
        started = time.monotonic()
        manifest = await self._take_manifest(connection)
        self._under_way += 1
        try:
            with self._display.bar(summary.label(manifest), manifest.size) as bar:
                sink = self._make_sink(manifest, connection)
                transfer = await receive_content(
                    connection, manifest, sink, bar.update, _for_sender
                )
        finally:
            self._under_way -= 1
        as_json = self._as_json and self.last is None
        if self._once and self.last is None:
            self.last = connection
        fields = summary.connection_fields(connection)
        summary.report("received", transfer, time.monotonic() - started, fields, as_json=as_json)

    def _report_failure(self, connection: netfec.Connection, error: Exception) -> None:
        if self.last is not None:
            return
        fields = summary.connection_fields(connection)
        # A sender that was killed and restarted times out while its successor is under way.
        if self._once and not self._under_way:
            self.last, self.failure = connection, FailedError(error, fields)
            return
        say(f"netfec: from {summary.peer(connection)}: {describe(error)}")
        if self._as_json and not self._once:
            print_json({**fields, "ok": False, "error": describe(error)})

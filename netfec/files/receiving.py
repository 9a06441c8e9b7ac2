"""The receiver's side of a transfer. `sending` describes the exchange."""

import asyncio
import contextlib
import os
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from typing import BinaryIO

from netfec.errors import ConnectionClosedError, GapError, NetfecError, PeerError, TransferError
from netfec.files import wire
from netfec.files.folder_sink import FolderSink
from netfec.files.manifest import Manifest
from netfec.files.roots import AnyPath
from netfec.files.sinks import Sink, StreamSink
from netfec.files.sources import require_binary
from netfec.files.transfer import (
    Describe,
    Messages,
    Progress,
    Tally,
    Transfer,
    aborting_on_failure,
    message_limit,
    settled,
)
from netfec.files.unpacker import Unpacker
from netfec.files.worker import JOBS_AHEAD, Worker, outcome

# A second round mends copies that proved wrong, and a third what another transfer took meanwhile.
MOST_ROUNDS = 3


async def receive_files(
    connection: Messages, out: AnyPath, *, overwrite: bool = False, progress: Progress | None = None
) -> Transfer:
    """Receive one transfer into the folder `out`, and return once it is verified and synced.

    Nothing is written outside `out`, and no file has its real name before it is verified. A file
    that exists with other content is replaced only with `overwrite`. What a two-way transfer leaves
    unfinished is kept, and the next transfer of the same files continues from it.

    Raises TransferError if the files are refused, cannot be written or are incomplete, and
    PeerError if the sender fails. Failing or being cancelled aborts the connection. If the sender
    withdraws a file, the rest are stored, and then TransferError names it.
    """
    folder = os.fsencode(out)
    manifest = await receive_manifest(connection)
    store = FolderSink(manifest, folder, overwrite=overwrite, two_way=connection.two_way)
    return await receive_content(connection, manifest, store, progress)


async def receive_stream(
    connection: Messages, stream: BinaryIO, *, progress: Progress | None = None
) -> Transfer:
    """Receive one file or stream into a blocking binary stream. Otherwise like `receive_files`.

    Bytes are written as they arrive, so they are known to be whole and right only on return.
    """
    require_binary(stream)
    manifest = await receive_manifest(connection)
    return await receive_content(connection, manifest, StreamSink(manifest, stream), progress)


async def receive_manifest(
    connection: Messages,
    admit: Callable[[], None] = lambda: None,
    first: Awaitable[bytes] | None = None,
) -> Manifest:
    """Raises NotATransferError if the peer never began one.

    `admit` is called before each message of the manifest is parsed, and refuses by raising.
    `first` gives the first message, if the caller has asked for it already.
    """
    parser = wire.ManifestParser()
    with aborting_on_failure(connection):
        try:
            while True:
                message, first = await (first or connection.recv()), None
                if not parser.greeted:
                    wire.require_greeting(message)
                admit()
                if await asyncio.to_thread(parser.take, message):
                    return parser.manifest
        except (ConnectionClosedError, GapError, PeerError) as error:
            is_loss = not connection.two_way and not isinstance(error, ConnectionClosedError)
            if not (parser.greeted or is_loss):
                reason = f"no transfer began: {error}"
                raise wire.NotATransferError(reason).about(*error.options) from error
            raise _incomplete("the list of files", error) from error


async def receive_content(
    connection: Messages,
    manifest: Manifest,
    sink: Sink,
    progress: Progress | None,
    describe: Describe = str,
) -> Transfer:
    """`describe` words a failure for the sender."""
    with aborting_on_failure(connection, describe):
        tally = await _Receiver(connection, manifest, sink, progress).run()
        if sink.refused:
            tally.result()  # which raises, so that the sender hears of it in place of DONE
    return await settled(connection, tally)


def _incomplete(missing: str, cause: NetfecError) -> NetfecError:
    """The error for a transfer that was cut off. A failure of the peer stays one."""
    kind = type(cause) if isinstance(cause, PeerError) else TransferError
    return kind(f"missing {missing}: {cause}").about(*cause.options)


class _Receiver:
    def __init__(
        self, connection: Messages, manifest: Manifest, sink: Sink, progress: Progress | None
    ) -> None:
        self._connection = connection
        self._manifest = manifest
        self._sink = sink
        self._progress = progress
        self._worker = Worker()
        self._unpacker = Unpacker(manifest, sink, self._worker.check, message_limit(connection))

    async def run(self) -> Tally:
        try:
            await self._reply(await self._worker.run(self._unpacker.prepare))
            self._report()
            for _ in range(MOST_ROUNDS):
                if cut := await self._take_round():
                    if self._sink.keep_going:
                        await self._worker.run(self._unpacker.give_up, str(cut))
                        self._unpacker.tally.result()  # which raises if a file is missing
                    raise _incomplete(self._unpacker.missing(), cut) from cut
                again = await self._worker.run(self._unpacker.end_round)
                if again or not self._sink.refused:
                    await self._reply(wire.pack_verdict(again, self._manifest))
                if not again:
                    return self._unpacker.tally
            raise TransferError(f"something else keeps removing {self._unpacker.missing()}")
        finally:
            await self._worker.stop(self._sink.close, wait=not self._sink.may_hang)

    def _report(self) -> None:
        if self._progress is not None:
            self._progress(self._unpacker.tally.done, self._manifest.size)

    async def _reply(self, message: bytes) -> None:
        """If the sender is gone, what did arrive still counts, and `recv` will tell the rest."""
        if self._connection.two_way:
            with contextlib.suppress(ConnectionClosedError, PeerError):
                await self._connection.send(message)

    async def _take_round(self) -> NetfecError | None:
        """Gives what has cut it short, if anything.

        It listens and writes at once, so a failure to write is told while the sender is idle.
        """
        jobs: asyncio.Queue[Future[None] | Exception | None] = asyncio.Queue(JOBS_AHEAD)
        listening = asyncio.create_task(self._listen(jobs))
        try:
            while isinstance(job := await jobs.get(), Future):
                await outcome(job)
                self._report()
        finally:
            listening.cancel()
        if job is None or isinstance(job, NetfecError):
            return job
        raise job

    async def _listen(self, jobs: asyncio.Queue[Future[None] | Exception | None]) -> None:
        """An error waits its turn in the queue, so all that arrived before it gets written."""
        try:
            while (message := await self._connection.recv()) != wire.END:
                await jobs.put(self._worker.submit(self._unpacker.take, message))
        except Exception as error:
            await jobs.put(error)
        else:
            await jobs.put(None)

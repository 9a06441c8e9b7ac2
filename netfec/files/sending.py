"""The sender's side of a transfer.

The manifest and the data leave at once. The receiver answers the manifest with an offer of what it
already holds, which the sender then leaves out, and answers the end with a verdict: done, or some
files again because the copy that it held proved wrong. On a broadcast there are no answers.
"""

import asyncio
from collections import deque
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from netfec.aio.sessions import session_of
from netfec.errors import ConnectionClosedError, PeerTimeoutError, TransferError
from netfec.files import wire
from netfec.files.manifest import Manifest
from netfec.files.offer_wait import CHECK_EVERY, OfferWait
from netfec.files.packer import Packer
from netfec.files.roots import AnyPath, Patterns, Roots
from netfec.files.sources import FileSource, Source, StreamSource
from netfec.files.transfer import (
    Messages,
    Progress,
    Tally,
    Transfer,
    aborting_on_failure,
    message_limit,
    settled,
)
from netfec.files.worker import JOBS_AHEAD, Worker, outcome
from netfec.protocol.connection.connection import Connection
from netfec.protocol.wire.terms import Extension


async def send_files(
    connection: Messages,
    paths: AnyPath | Iterable[AnyPath],
    *,
    exclude: Patterns = (),
    progress: Progress | None = None,
) -> Transfer:
    """Send files and folders to `receive_files`. What the receiver already holds is left out.

    On a two-way connection this returns once the receiver has verified and synced everything. On a
    broadcast it returns once all is queued, and closing the broadcast completes the transfer.
    `exclude` takes the patterns of .gitignore. A file that grows is sent as it was at the start.

    If a file cannot be read or is rewritten meanwhile, the rest are sent, and then TransferError
    names it. Raises UsageError for a path that cannot be sent, PeerError with the receiver's reason
    if that fails, and PeerTimeoutError if the peer does not answer as a receiver within the
    connection's timeout. A transfer that is cut short or cancelled aborts the connection.
    """
    source = await asyncio.to_thread(lambda: FileSource(Roots(paths, exclude)))
    return await send_source(connection, source, progress)


async def send_stream(
    connection: Messages, stream: BinaryIO, *, name: str = "stdin", progress: Progress | None = None
) -> Transfer:
    """Send all that a blocking binary stream yields, as it comes. Otherwise like `send_files`.

    `receive_files` stores it as `name`. After a failure, one read of the stream may be under way.
    """
    return await send_source(connection, StreamSource(stream, name), progress)


async def send_source(
    connection: Messages, source: Source, progress: Progress | None, header: bytes = b""
) -> Transfer:
    """`header` goes before the first message."""
    with aborting_on_failure(connection):
        try:
            if source.manifest.failed and not source.manifest.top_names:
                Tally(source.manifest).result()  # which raises: nothing is left to send
            tally = await _Sender(connection, source, progress, header).run()
        except ConnectionClosedError as error:
            raise TransferError("the receiver closed before it confirmed the transfer") from error
    return await settled(connection, tally)


async def repeat_manifest(connection: Messages, manifest: Manifest) -> None:
    """End a one-way broadcast of several files so that a lost manifest does not cost them all."""
    if len(manifest.files) > 1:
        for message in wire.pack_manifest(manifest, message_limit(connection), wire.AGAIN):
            await connection.send(message)


class _Sender:
    def __init__(
        self, connection: Messages, source: Source, progress: Progress | None, header: bytes
    ) -> None:
        self._header = header
        self._connection = connection
        self._manifest = source.manifest
        self._progress = progress
        self._worker = Worker()
        self._limit = message_limit(connection)
        session = session_of(connection)
        # A broadcast cannot ask. An older receiver of one fails, as it would have anyway.
        may_withdraw = (
            not isinstance(session, Connection) or Extension.WITHDRAW in session.extensions
        )
        self._packer = Packer(source, self._worker.check, self._limit, may_withdraw)
        self._wait = OfferWait(session, self._manifest) if session and session.two_way else None
        self._round = self._packer.messages(range(len(self._manifest.files)))

    async def run(self) -> Tally:
        try:
            if self._connection.two_way:
                await self._converse()
            else:
                self._packer.take_offer({})
                await self._send_round(is_first=True)
        finally:
            await self._worker.stop(self._round.close, wait=False)
            self._packer.take_offer({})  # wakes the worker if it still waits for one
        return self._packer.tally

    async def _converse(self) -> None:
        again = await self._play_round(is_first=True)
        while again:
            self._packer.take_offer({})
            self._packer.tally.start_again(again)
            self._round = self._packer.messages(again)
            again = await self._play_round(is_first=False)

    async def _play_round(self, *, is_first: bool) -> list[int]:
        """Send and listen at once, so a receiver's failure is heard while the source is idle."""
        sending = asyncio.create_task(self._send_round(is_first=is_first))
        hearing = asyncio.create_task(self._hear(is_first))
        try:
            return (await asyncio.gather(sending, hearing))[1]
        finally:
            sending.cancel()
            hearing.cancel()

    async def _hear(self, is_first: bool) -> list[int]:
        if is_first:
            offer = await self._hear_offer()
            self._packer.take_offer(wire.unpack_offer(offer, self._manifest))
        return wire.unpack_verdict(await self._connection.recv(), self._manifest)

    async def _hear_offer(self) -> bytes:
        if self._wait is None:
            return await self._connection.recv()
        while True:
            self._packer.set_head_start(self._wait.head_start())
            try:
                async with asyncio.timeout(CHECK_EVERY):
                    return await self._connection.recv()
            except TimeoutError as error:
                if isinstance(error, PeerTimeoutError):
                    raise
            self._wait.check()

    async def _send_round(self, *, is_first: bool) -> None:
        if is_first:
            await self._send(wire.pack_manifest(self._manifest, self._limit, self._header))
            if self._wait is not None:
                self._wait.on_manifest_queued()
                self._packer.set_head_start(self._wait.head_start())
        await self._send(self._round)

    async def _send(self, messages: Iterator[bytes]) -> None:
        def prepare() -> tuple[bytes | None, int]:
            return next(messages, None), self._packer.tally.done  # the tally runs ahead of us

        ahead = deque(self._worker.submit(prepare) for _ in range(JOBS_AHEAD))
        while True:
            message, done = await outcome(ahead.popleft())
            if message is None:
                return
            ahead.append(self._worker.submit(prepare))
            await self._connection.send(message)
            if self._progress is not None:
                self._progress(done, self._manifest.size)

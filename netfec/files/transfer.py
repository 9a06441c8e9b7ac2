"""What the two ends of a transfer share: the connection they need and the result they give."""

import contextlib
import itertools
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from netfec.aio.connection import Connection
from netfec.aio.sessions import session_of
from netfec.errors import NetfecError, TransferError
from netfec.files.manifest import Manifest, shown
from netfec.files.wire import NO_LIMIT

Progress = Callable[[int, int | None], None]
"""Called on the event loop with the bytes done and the total, which is None for a stream."""

Describe = Callable[[BaseException], str]

# A broadcast cannot learn its receivers' limits, so it stays within one that they may well set.
BROADCAST_LIMIT = 64 * 1024
_MOST_REASONS = 3  # in the words of one error


class Messages(Protocol):
    """The part of `netfec.Connection` that a transfer uses."""

    @property
    def two_way(self) -> bool: ...

    async def send(self, message: bytes, /) -> None: ...

    async def recv(self) -> bytes: ...

    def abort(self, reason: str, /) -> None: ...


def message_limit(connection: Messages) -> int:
    """The largest message to send."""
    session = session_of(connection)
    if session is None:
        return NO_LIMIT
    return min(session.max_message_size, NO_LIMIT if connection.two_way else BROADCAST_LIMIT)


@dataclass(frozen=True, kw_only=True)
class Transfer:
    """A finished transfer.

    Attributes:
        names: The files and folders at its top, as the receiver names them.
        files: The number of files, at any depth. A stream counts as one.
        folders: The number of folders.
        size: The bytes in all its files.
        reused: The bytes that were not sent, because the receiver had them.
        sha256: The digest in hexadecimal if there is exactly one file, and otherwise None.
        skipped: For the sender, each path that was left out, with the reason.
        path: If there is exactly one file, its whole name, with the folders that it is in.
    """

    names: tuple[str, ...]
    files: int
    folders: int
    size: int
    reused: int
    sha256: str | None
    skipped: Mapping[str, str] = field(default_factory=dict)
    path: str | None = None


class IncompleteError(TransferError):
    """The transfer went on without some files. `transfer` counts those that arrived."""

    def __init__(self, transfer: Transfer, failed: Mapping[bytes, str]) -> None:
        reasons = list(itertools.islice(failed.values(), _MOST_REASONS))
        if others := len(failed) - len(reasons):
            reasons.append(f"and {others:,} more did not arrive")
        super().__init__("; ".join(reasons))
        self.transfer = transfer
        self.failed = {os.fsdecode(name): reason for name, reason in failed.items()}

    def __reduce__(self) -> tuple[type[TransferError], tuple[str]]:
        return TransferError, (str(self),)


@dataclass
class Tally:
    """The running count of a transfer. Its worker writes it and the event loop reads it."""

    manifest: Manifest
    done: int = 0  # bytes of files that are behind us, sent or not
    carried: int = 0  # bytes of files that were sent
    last_digest: bytes = b""
    first: int = 0  # the files before this one are another report's

    def start_again(self, numbers: list[int]) -> None:
        self.done -= sum(self.manifest.files[number].size or 0 for number in numbers)

    def result(self) -> Transfer:
        """Raises IncompleteError if a file has failed."""
        transfer = self.arrived()
        if self.manifest.failed:
            raise IncompleteError(transfer, self.manifest.failed)
        return transfer

    def arrived(self) -> Transfer:
        manifest, failed = self.manifest, self.manifest.failed
        files = [each for each in manifest.files[self.first :] if each.name not in failed]
        size = sum(self.carried if each.size is None else each.size for each in files)
        size = min(size, self.carried) if manifest.size is None else size
        return Transfer(
            names=tuple(os.fsdecode(name) for name in manifest.top_names if name not in failed),
            files=len(files),
            folders=len(manifest.folders),
            size=size,
            reused=max(0, size - self.carried),
            sha256=self.last_digest.hex() if len(manifest.files) == len(files) == 1 else None,
            skipped=manifest.skipped,
            path=os.fsdecode(files[0].name) if len(files) == 1 else None,
        )


@contextlib.contextmanager
def aborting_on_failure(connection: Messages, describe: Describe = str) -> Iterator[None]:
    """Tell the peer why the transfer ends, so that it neither waits nor takes it for a success."""
    try:
        yield
    except BaseException as error:
        connection.abort(describe(error) or "the transfer was stopped")
        raise


@contextlib.contextmanager
def naming_failure(action: str, name: bytes) -> Iterator[None]:
    """Turn an error of the operating system into one that says what failed."""
    try:
        yield
    except OSError as error:
        raise failure(action, name, error) from error


def failure(action: str, name: bytes, error: OSError) -> TransferError:
    return TransferError(f"cannot {action} {shown(name)}: {error.strerror or error}")


async def settled(connection: Messages, tally: Tally) -> Transfer:
    """The result. Before an error, which may abort the connection, the last message gets out."""
    if tally.manifest.failed and isinstance(connection, Connection):
        with contextlib.suppress(NetfecError):
            await connection.flush()
    return tally.result()

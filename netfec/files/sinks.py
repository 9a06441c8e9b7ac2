"""Where the receiver's bytes go: the interface, and the stream. `folder_sink` has the folder."""

import io
import os
import select
import stat
from collections.abc import Iterable
from typing import BinaryIO, Protocol

from netfec.errors import TransferError
from netfec.files import disks
from netfec.files.manifest import Manifest
from netfec.files.transfer import naming_failure

ONE_FILE_ONLY = (
    "the receiver writes to a stream, which takes one file: "
    "receive into a folder, or pipe the files through tar"
)


class Sink(Protocol):
    """Takes one file at a time: `open`, `write`, then `accept`, `reject` or `drop`. Calls block."""

    may_hang: bool  # a call can wait for ever, so a transfer that fails must not wait for it
    keep_going: bool  # a file that fails costs no other
    refused: bool  # one has failed at this end, which the sender has yet to hear

    def prepare(self) -> dict[int, int]:
        """Refuse the transfer, or say by file number how many bytes are already held."""

    def open(self, number: int, held: int) -> Iterable[bytes]:
        """Begin a file, and give back its first `held` bytes."""

    def write(self, data: memoryview) -> None: ...

    def accept(self, digest: bytes) -> None: ...

    def reject(self) -> None: ...

    def drop(self) -> None:
        """Give up the open file for good."""

    def settle(self) -> list[int]:
        """Make what was accepted last, and name the files that must come again."""

    def close(self) -> None: ...


class StreamSink:
    """A pipe, or any binary file object. It takes one file, and passes its bytes on at once."""

    may_hang = True
    keep_going = refused = False

    def __init__(self, manifest: Manifest, stream: BinaryIO) -> None:
        self._manifest = manifest
        self._stream = stream

    def prepare(self) -> dict[int, int]:
        if self._manifest.folders or len(self._manifest.files) != 1:
            raise TransferError(ONE_FILE_ONLY)
        return {}

    def open(self, number: int, held: int) -> Iterable[bytes]:
        return ()

    def write(self, data: memoryview) -> None:
        with naming_failure("write", self._manifest.files[0].name):
            while data:
                written: int | None = self._stream.write(data)
                if written is None:  # whoever shares the pipe has made it non-blocking
                    select.select([], [self._stream], [])
                else:
                    data = data[written:]
            self._stream.flush()

    def accept(self, digest: bytes) -> None:
        """The bytes have left already."""

    def reject(self) -> None:
        """The bytes cannot be called back: the error that follows is all the reader gets."""

    drop = reject

    def settle(self) -> list[int]:
        with naming_failure("sync", self._manifest.files[0].name):
            _sync_if_on_disk(self._stream)
        return []

    def close(self) -> None:
        """The stream is the caller's."""


def _sync_if_on_disk(stream: BinaryIO) -> None:
    try:
        descriptor = stream.fileno()
    except (io.UnsupportedOperation, AttributeError):
        return
    if stat.S_ISREG(os.fstat(descriptor).st_mode):
        disks.sync(descriptor)

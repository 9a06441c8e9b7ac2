"""Where the sender's bytes come from: files and folders on disk, or a stream."""

import hashlib
import io
import os
import select
import stat
import time
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import BinaryIO, Protocol

from netfec.errors import TransferError, UsageError
from netfec.files.growth import Mark, Marker
from netfec.files.manifest import Entry, Manifest, shown
from netfec.files.roots import Roots, unsendable
from netfec.files.transfer import failure, naming_failure
from netfec.files.wire import MESSAGE_SIZE

Found = Iterable[tuple[bytes, os.stat_result | OSError]]

_LATEST = 2**63 - 1  # the wire's times are 64-bit nanoseconds: the years 1678 to 2262
_APPEND_TIME = 0.02  # a write sets a file's time first, and its size within this many seconds


class Source(Protocol):
    manifest: Manifest

    def read(self, entry: Entry, digest: Callable[[], bytes]) -> Generator[bytes, None, None]:
        """The whole of one file, in chunks. Blocks. `digest` gives the SHA-256 of those so far."""


class FileSource:
    """Files and folders: all under `roots`, or those `found` there. Creating it blocks."""

    def __init__(self, roots: Roots, found: Found | None = None) -> None:
        self.manifest = Manifest()
        self._roots = roots
        self._marker = Marker()
        self._marks: dict[bytes, Mark | None] = {}
        if found is None:
            found = (each for top in roots.tops for each in roots.walk(top))
        for name, status in found:
            try:
                self._add(name, status)
            except OSError as error:
                self.manifest.failed[name] = str(failure("read", name, error))

    def leave_out_failed(self) -> None:
        """For another attempt, with a receiver that cannot have a file withdrawn."""
        old = self.manifest
        self.manifest = Manifest(skipped=old.skipped, failed=old.failed)
        for folder in old.folders:
            self.manifest.add(folder, is_folder=True)
        for file in old.files:
            if file.name not in old.failed:
                self.manifest.add(file)

    def read(self, entry: Entry, digest: Callable[[], bytes]) -> Generator[bytes, None, None]:
        """The file as it was when it was listed. It may have grown since, as a log does."""
        with naming_failure("read", entry.name), self._open(entry.name) as file:
            descriptor, size = file.fileno(), entry.size or 0
            opened = self._require_same(entry, descriptor)
            yield from _chunks(descriptor, entry)
            has_more = bool(os.pread(descriptor, 1, size))
            now = self._require_same(entry, descriptor)
            if has_more and now.st_size == size:  # as in /proc, where sizes mean nothing
                raise _changed(entry)
            if now.st_size != size or now.st_ctime_ns != opened.st_ctime_ns:
                again, checksum = hashlib.sha256(), 0
                for chunk in _chunks(descriptor, entry):
                    again.update(chunk)
                    checksum = zlib.crc32(chunk, checksum)
                    yield b""
                is_as_listed = self._marks[entry.name] == Mark(now.st_ino, checksum)
                if again.digest() != digest() or (now.st_size != size and not is_as_listed):
                    raise _changed(entry)

    def _add(self, name: bytes, status: os.stat_result | OSError) -> None:
        if isinstance(status, OSError):
            raise status
        if what := unsendable(status):
            self.manifest.skipped[os.fsdecode(self._roots.path(name))] = what
        elif stat.S_ISDIR(status.st_mode):
            self.manifest.add(_entry(name, status)._replace(size=0), is_folder=True)
        else:
            with self._open(name) as file:
                self._marks[name] = self._marker.mark(self._roots.path(name), file.fileno(), status)
            self.manifest.add(_entry(name, status))

    def _open(self, name: bytes) -> io.FileIO:
        # If the file has become a link or a pipe since the walk, neither follow it nor wait on it.
        extra = os.O_NONBLOCK | (0 if name in self._roots.tops else os.O_NOFOLLOW)
        path = self._roots.path(name)
        return io.FileIO(path, opener=lambda path, flags: os.open(path, flags | extra))

    def _require_same(self, entry: Entry, descriptor: int) -> os.stat_result:
        """Raises unless the file is as it was listed, or may prove to have only grown."""
        status = os.fstat(descriptor)
        if _entry(entry.name, status)._replace(mode=entry.mode) == entry:
            return status
        if status.st_size == entry.size:
            time.sleep(_APPEND_TIME)
            status = os.fstat(descriptor)
        mark = self._marks[entry.name]
        if status.st_size <= (entry.size or 0) or mark is None or mark.inode != status.st_ino:
            raise _changed(entry)
        return status


def _chunks(descriptor: int, entry: Entry) -> Iterator[bytes]:
    offset, size = 0, entry.size or 0
    while offset < size:
        if not (chunk := os.pread(descriptor, min(size - offset, MESSAGE_SIZE), offset)):
            raise _changed(entry)
        offset += len(chunk)
        yield chunk


def _changed(entry: Entry) -> TransferError:
    return TransferError(f"{shown(entry.name)} changed while it was being sent")


def _entry(name: bytes, status: os.stat_result) -> Entry:
    modified = max(-_LATEST, min(status.st_mtime_ns, _LATEST))
    return Entry(name, status.st_size, status.st_mode & 0o777, modified)


def require_binary(stream: object) -> None:
    if isinstance(stream, io.TextIOBase) or not (
        hasattr(stream, "read") or hasattr(stream, "write")
    ):
        raise UsageError(
            "stream must be a binary file object, such as sys.stdin.buffer or io.BytesIO, "
            f"not {type(stream).__name__}"
        )


class StreamSource:
    """A pipe, or any binary file object, read to its end."""

    def __init__(self, stream: BinaryIO, name: str) -> None:
        require_binary(stream)
        self._stream = stream
        self.manifest = Manifest()
        try:
            self.manifest.add(Entry(os.fsencode(name), None, 0o666, time.time_ns()))
        except TransferError as error:
            raise UsageError(str(error)) from None

    def read(self, entry: Entry, digest: Callable[[], bytes]) -> Generator[bytes, None, None]:
        # A buffered stream's `read` would wait for a full chunk, and hold back a slow pipe.
        read_some = getattr(self._stream, "read1", self._stream.read)
        with naming_failure("read", entry.name):
            while (chunk := read_some(MESSAGE_SIZE)) != b"":
                if chunk is None:  # whoever shares the pipe has made it non-blocking
                    select.select([self._stream], [], [])
                else:
                    yield chunk

"""Messages and gaps that wait on disk, in a file with no name, for the list of files."""

import contextlib
import struct
import tempfile
from collections.abc import Iterator
from typing import IO

from netfec.errors import GapError, TransferError
from netfec.files.transfer import naming_failure

_HEAD = struct.Struct(">?I")  # whether it is a gap, and its length


class Backlog:
    def __init__(self, folder: bytes) -> None:
        self._folder = folder
        self._file: IO[bytes] | None = None

    def __bool__(self) -> bool:
        return self._file is not None

    def add(self, item: bytes | GapError) -> None:
        body = item if isinstance(item, bytes) else str(item).encode()
        try:
            with naming_failure("keep files that have no name yet in", self._folder):
                self._file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
                self._file.write(_HEAD.pack(isinstance(item, GapError), len(body)) + body)
                self._file.flush()
        except TransferError:
            self.clear()
            raise

    def drain(self) -> Iterator[bytes | GapError]:
        file, self._file = self._file, None
        if file is not None:
            with naming_failure("read what was kept in", self._folder), file:
                file.seek(0)
                while head := file.read(_HEAD.size):
                    is_gap, length = _HEAD.unpack(head)
                    yield GapError(file.read(length).decode()) if is_gap else file.read(length)

    def clear(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with contextlib.suppress(OSError):
                file.close()

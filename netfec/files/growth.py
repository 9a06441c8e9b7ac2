"""Tells a file that was only appended to, as a log is, from one that was also changed within.

Only a checksum of all that was listed can show that. Taking one of every file would read them all
before anything is sent, so it is taken of those that are cheap or likely to grow. Any other file
must stay as it is. Every call blocks.
"""

import os
import time
import zlib
from typing import NamedTuple

from netfec.files import disks

_SMALL = 16 << 10  # bytes that cost no more to read than the file did to open
_RECENT = 60.0  # seconds since a file was written
_RECENT_BYTES, _OLDER_BYTES = 256 << 20, 64 << 20  # in all: a third of a second, when cached
_CHUNK = 1 << 18


class Mark(NamedTuple):
    inode: int
    checksum: int  # the CRC-32 of the bytes that were listed


class Marker:
    """Marks the files of one transfer."""

    def __init__(self) -> None:
        self._bytes_left = {True: _RECENT_BYTES, False: _OLDER_BYTES}  # by whether it is recent

    def mark(self, path: bytes, descriptor: int, listed: os.stat_result) -> Mark | None:
        if listed.st_size > _SMALL and not self._is_worth_reading(path, descriptor, listed):
            return None
        checksum = 0
        for offset in range(0, listed.st_size, _CHUNK):
            chunk = os.pread(descriptor, min(listed.st_size - offset, _CHUNK), offset)
            checksum = zlib.crc32(chunk, checksum)
        return Mark(listed.st_ino, checksum)

    def _is_worth_reading(self, path: bytes, descriptor: int, listed: os.stat_result) -> bool:
        is_recent = time.time() < listed.st_mtime + _RECENT
        if listed.st_size <= self._bytes_left[is_recent]:
            self._bytes_left[is_recent] -= listed.st_size
            return True
        has_writer = disks.is_open_for_writing(os.path.realpath(path))
        if has_writer is None:
            return is_recent
        return has_writer or os.fstat(descriptor).st_size > listed.st_size

"""Unfinished files, which are all the state that resuming needs.

A partial file's name says which format it has, which version of which file it is the start of, and
which transfer owns it. Its length says how far it got. Nothing else is written, so a kill at any
moment leaves nothing to disagree with.

A new transfer takes over a partial file by renaming it. It cannot know whether the owner's sender
is dead or only slow, and need not: every write holds the file's lock and checks the name first, so
an owner that is still alive notices, and asks for the file again.
"""

import contextlib
import errno
import fcntl
import hashlib
import os
import time
from collections import defaultdict
from collections.abc import Iterator

from netfec.files.manifest import PARTIAL_FOLDER, Entry, Manifest
from netfec.files.tree import Tree

FORMAT = b"v1"
_UNRESUMABLE = b"once"  # in place of a version, for a stream or a broadcast

# Writing to disk is set going this often, so the sync at the end has little left to wait for.
WRITE_BEHIND = 4 * 2**20
_LEAST_BEHIND, _LONGEST_BEHIND = 2**18, 0.05  # or on a slower link, these bytes after these seconds


class Partials:
    """The partial files of one transfer, by file number."""

    def __init__(self, tree: Tree, manifest: Manifest, *, resumable: bool) -> None:
        self._tree = tree
        self._files = manifest.files
        self.resumable = resumable and manifest.size is not None
        self._owner = os.urandom(8).hex().encode()
        # Every transfer holds a shared lock, so one that gets the lock to itself is alone.
        with contextlib.suppress(OSError):
            try:
                fcntl.flock(tree.root, fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._remove_unresumable(owner=None)
            finally:
                fcntl.flock(tree.root, fcntl.LOCK_SH | fcntl.LOCK_NB)

    def name(self, number: int) -> bytes:
        entry = self._files[number]
        version = _version(entry) if self.resumable else _UNRESUMABLE
        return _path(FORMAT, _short_hash(entry.name), version, self._owner)

    def take_over(self) -> dict[int, int]:
        """Claim what earlier transfers left of these files, and return the length of each."""
        left: dict[bytes, list[tuple[bytes, bytes]]] = defaultdict(list)
        for file, version, owner in self._listing():
            if version != _UNRESUMABLE:
                left[file].append((version, _path(FORMAT, file, version, owner)))
        held: dict[int, int] = {}
        for number, entry in enumerate(self._files if left and self.resumable else ()):
            for version, name in left.get(_short_hash(entry.name), ()):
                with contextlib.suppress(FileNotFoundError), self._locked(name) as length:
                    is_better = held.get(number, 0) < length <= (entry.size or 0)
                    if version == _version(entry) and is_better:
                        self._tree.move(name, self.name(number), replace=True)
                        held[number] = length
                    else:
                        self._tree.remove(name)
        return held

    def open(self, number: int, held: int) -> "Partial":
        name = self.name(number)
        if held:
            return Partial(self._tree, name, self._tree.open(name, os.O_RDWR), held)
        mode = self._files[number].mode | 0o600
        while True:  # a transfer that ends removes the folder whenever it is empty
            with contextlib.suppress(FileNotFoundError):
                descriptor = self._tree.open(name, os.O_RDWR | os.O_CREAT | os.O_EXCL, mode)
                return Partial(self._tree, name, descriptor, 0)
            self._tree.make_folder(PARTIAL_FOLDER, 0o777)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            if not self.resumable:
                self._remove_unresumable(self._owner)
            os.rmdir(PARTIAL_FOLDER, dir_fd=self._tree.root)

    @contextlib.contextmanager
    def _locked(self, name: bytes) -> Iterator[int]:
        """Hold off the owner of a partial file, and give the length that can be used."""
        with self._tree.opened(name, os.O_RDWR) as descriptor:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            status = os.fstat(descriptor)
            yield status.st_size if status.st_nlink == 1 else 0  # never write to another's file

    def _remove_unresumable(self, owner: bytes | None) -> None:
        for file, version, its_owner in self._listing():
            if version == _UNRESUMABLE and owner in (None, its_owner):
                self._tree.remove(_path(FORMAT, file, version, its_owner))

    def _listing(self) -> list[list[bytes]]:
        """The file, version and owner of each partial file. Other formats are left alone."""
        try:
            with self._tree.opened(PARTIAL_FOLDER) as folder:
                names = [os.fsencode(each.name).split(b".") for each in os.scandir(folder)]
        except FileNotFoundError:
            return []
        return [fields[1:] for fields in names if len(fields) == 4 and fields[0] == FORMAT]


class Partial:
    """An open partial file. Raises FileNotFoundError once another transfer has taken it over."""

    def __init__(self, tree: Tree, name: bytes, descriptor: int, length: int) -> None:
        self.descriptor = descriptor
        self._tree = tree
        self._name = name
        self._length = self._written_back = length
        self._written_back_at = time.monotonic()

    def append(self, data: memoryview) -> None:
        with self._owned():
            while data:
                written = os.pwrite(self.descriptor, data, self._length)
                self._length += written
                data = data[written:]
        waiting, now = self._length - self._written_back, time.monotonic()
        enough = WRITE_BEHIND if now < self._written_back_at + _LONGEST_BEHIND else _LEAST_BEHIND
        if waiting >= enough and hasattr(os, "posix_fadvise"):
            os.posix_fadvise(self.descriptor, self._written_back, waiting, os.POSIX_FADV_DONTNEED)
            self._written_back, self._written_back_at = self._length, now

    def finish(self, modified: int) -> None:
        with self._owned():
            if os.fstat(self.descriptor).st_size != self._length:  # another program wrote to it
                self._tree.remove(self._name)
                raise _gone()
            set_modified(self.descriptor, modified)

    def close(self) -> None:
        os.close(self.descriptor)

    @contextlib.contextmanager
    def _owned(self) -> Iterator[None]:
        fcntl.flock(self.descriptor, fcntl.LOCK_EX)
        try:
            if self._tree.status(self._name) is None:
                raise _gone()
            yield
        finally:
            fcntl.flock(self.descriptor, fcntl.LOCK_UN)


def _gone() -> FileNotFoundError:
    return FileNotFoundError(errno.ENOENT, "its partial file was removed or changed")


def set_modified(descriptor: int, modified: int) -> None:
    with contextlib.suppress(PermissionError):  # only an owner may, and some mounts have none
        os.utime(descriptor, ns=(modified, modified))


def _path(*fields: bytes) -> bytes:
    return PARTIAL_FOLDER + b"/" + b".".join(fields)


def _version(entry: Entry) -> bytes:
    return b"%d_%o_%d" % (entry.size or 0, entry.mode, entry.modified)


def _short_hash(name: bytes) -> bytes:
    return hashlib.sha256(name).hexdigest()[:32].encode()

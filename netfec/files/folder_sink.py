"""The sink that is a folder. A file gets its real name only once it is verified and on disk."""

import contextlib
import errno
import hashlib
import os
import shutil
import stat
import time
from collections.abc import Iterator

from netfec.errors import TransferError
from netfec.files import disks
from netfec.files.manifest import PARTIAL_FOLDER, Entry, Manifest, shown
from netfec.files.partials import Partial, Partials, set_modified
from netfec.files.spellings import Spellings
from netfec.files.transfer import naming_failure
from netfec.files.tree import Tree
from netfec.files.wire import MESSAGE_SIZE

PUBLISH_INTERVAL = 1.0  # seconds: files appear as they arrive, and thousands share one sync


class FolderSink:
    may_hang = False

    def __init__(
        self,
        manifest: Manifest,
        out: bytes,
        *,
        overwrite: bool,
        two_way: bool,
        keep_going: bool = False,
    ) -> None:
        """With `keep_going`, a file that cannot be stored goes into `manifest.failed`."""
        self.refused = False  # whether one has
        self.keep_going = keep_going
        self._manifest = manifest
        self._out = out
        self._overwrite = overwrite
        self._two_way = two_way
        self._cleanup = contextlib.ExitStack()
        self._existing: set[int] = set()  # files whose held bytes are under their real name
        self._verified: dict[int, bytes] = {}  # the digests of files that await their real name
        self._again: set[int] = set()
        self._kept: list[bytes] = []  # names that already had the right content
        self._folders_made = False
        self._published_at = time.monotonic()
        self._number = 0
        self._partial: Partial | None = None

    def prepare(self) -> dict[int, int]:
        with naming_failure("write to", PARTIAL_FOLDER):
            self._tree = Tree(self._out)
            self._cleanup.callback(self._tree.close)
            self._spellings = Spellings(self._tree)
            same_size = self._check_names()
            self._partials = Partials(self._tree, self._manifest, resumable=self._two_way)
            self._cleanup.callback(self._partials.close)
            self._cleanup.callback(self._close_partial)
            held = self._partials.take_over()
            if self._two_way:
                self._existing = same_size.keys() - held.keys()
                held = same_size | held
            if self.keep_going:
                self._cleanup.callback(self._publish_the_verified)
            else:
                self._check_space((self._manifest.size or 0) - sum(held.values()))
        return held

    def open(self, number: int, held: int) -> Iterator[bytes]:
        self._number = number
        if self._has_failed(self._manifest.files[number]):
            self._existing.discard(number)
            return
        with self._working_on(number):
            if number in self._existing:
                with self._tree.opened(self._manifest.files[number].name) as descriptor:
                    yield from _read(descriptor, held + 1)  # a file that has grown must differ
            else:
                if self.keep_going:
                    entry = self._manifest.files[number]
                    self._check_space((entry.size or 0) - held, f" for {shown(entry.name)}")
                self._partial = self._partials.open(number, held)
                yield from _read(self._partial.descriptor, held)

    def write(self, data: memoryview) -> None:
        if self._partial is not None:
            with self._working_on(self._number):
                self._partial.append(data)
        self._publish_if_due()

    def accept(self, digest: bytes) -> None:
        entry = self._manifest.files[self._number]
        with self._working_on(self._number):
            if self._number in self._existing:
                self._keep(entry)
            elif self._partial is not None:
                self._partial.finish(entry.modified)
                self._close_partial()
                self._verified[self._number] = digest
        self._publish_if_due()

    def reject(self) -> None:
        with self._working_on(self._number):
            if self._number in self._existing and not self._overwrite:
                raise _differs(self._manifest.files[self._number])
            self.drop()
        self._again.add(self._number)

    def drop(self) -> None:
        with naming_failure("remove the start of", self._manifest.files[self._number].name):
            self._discard(self._number)

    def settle(self) -> list[int]:
        self._close_partial()
        self._publish()
        files, failed = self._manifest.files, self._manifest.failed
        again, self._again = sorted(n for n in self._again if files[n].name not in failed), set()
        self._existing.clear()
        if not again:
            self._partials.close()
            folders = [each for each in self._manifest.folders if each.name not in failed]
            for folder in folders:  # last, as each new name changed the time
                with naming_failure("write", folder.name), self._tree.opened(folder.name) as opened:
                    set_modified(opened, folder.modified)
            self._tree.sync([b".", *(each.name for each in folders), *self._kept])
        return again

    def close(self) -> None:
        with contextlib.suppress(OSError, TransferError):
            self._cleanup.close()

    def _check_names(self) -> dict[int, int]:
        """Refuse now what would be refused later. Gives the files that may be here already."""
        new_folders = set()
        for folder in self._manifest.folders:
            with self._excusing(folder), naming_failure("write", folder.name):
                if self._has_failed(folder) or not (status := self._tree.status(folder.name)):
                    new_folders.add(folder.name)
                elif not stat.S_ISDIR(status.st_mode):
                    raise TransferError(f"{shown(folder.name)} exists, and is a file or a link")
        same_size = {}
        for number, entry in enumerate(self._manifest.files):
            if not self._has_failed(entry) and entry.name.rpartition(b"/")[0] not in new_folders:
                with self._excusing(entry), naming_failure("write", entry.name):
                    if size := self._size_if_same(entry):
                        same_size[number] = size
        return same_size

    def _size_if_same(self, entry: Entry) -> int:
        if (status := self._tree.status(entry.name)) is None:
            return 0
        self._spellings.require_own(entry.name)
        if stat.S_ISDIR(status.st_mode):
            raise TransferError(f"{shown(entry.name)} exists, and is a folder")
        if stat.S_ISREG(status.st_mode) and status.st_size == entry.size:
            return status.st_size
        if not self._overwrite:
            raise _differs(entry)
        return 0

    def _check_space(self, needed: int, purpose: str = "") -> None:
        disk = os.fstatvfs(self._tree.root)
        free = disk.f_frsize * (disk.f_bfree if os.geteuid() == 0 else disk.f_bavail)
        if disk.f_blocks and needed > free:  # some mounts report no size at all
            raise TransferError(
                f"no space on the receiver's disk{purpose}: "
                f"{needed:,} bytes are needed, {free:,} are free"
            )

    @contextlib.contextmanager
    def _working_on(self, number: int) -> Iterator[None]:
        """Name the file in errors. If our copy was taken over or removed, have it sent again."""
        entry = self._manifest.files[number]
        with self._excusing(entry, number), naming_failure("write", entry.name):
            try:
                yield
            except FileNotFoundError:
                if not self._partials.resumable:
                    raise
                self._again.add(number)
                self._existing.discard(number)
                if number == self._number:
                    self._close_partial()

    @contextlib.contextmanager
    def _excusing(self, entry: Entry, number: int | None = None) -> Iterator[None]:
        """With `keep_going`, an error costs only this entry."""
        try:
            yield
        except TransferError as error:
            if not self.keep_going:
                raise
            self.refused = True
            self._manifest.failed[entry.name] = str(error)
            if number is not None:
                with contextlib.suppress(OSError):
                    self._discard(number)

    def _has_failed(self, entry: Entry) -> bool:
        """What is in a folder fails with it."""
        failed = self._manifest.failed
        if failed and (parent := entry.name.rpartition(b"/")[0]) in failed:
            failed.setdefault(entry.name, f"{shown(entry.name)} needs the folder {shown(parent)}")
        return entry.name in failed

    def _discard(self, number: int) -> None:
        if number == self._number:
            self._close_partial()
        self._tree.remove(self._partials.name(number))

    def _close_partial(self) -> None:
        partial, self._partial = self._partial, None
        if partial is not None:
            partial.close()

    def _keep(self, entry: Entry) -> None:
        """Leave in place a file that has the right content."""
        self._spellings.claim(entry.name)
        self._kept.append(entry.name)
        if self._overwrite:
            with contextlib.suppress(PermissionError), self._tree.opened(entry.name) as descriptor:
                mode = os.fstat(descriptor).st_mode & 0o666
                os.fchmod(descriptor, mode | (entry.mode & 0o111 & mode >> 2))
                set_modified(descriptor, entry.modified)

    def _publish_if_due(self) -> None:
        # A broadcast cannot be resumed, so unless told otherwise it gives all its files or none.
        is_due = time.monotonic() >= self._published_at + PUBLISH_INTERVAL
        if (self._two_way or self.keep_going) and is_due:
            self._publish_the_verified()

    def _publish_the_verified(self) -> None:
        if self._verified:
            self._publish()

    def _publish(self) -> None:
        self._tree.sync([self._partials.name(number) for number in self._verified])
        if not self._folders_made:
            self._folders_made = True
            for folder in self._manifest.folders:
                with self._excusing(folder), naming_failure("create", folder.name):
                    if not self._has_failed(folder):
                        self._spellings.claim(folder.name)
                        self._tree.make_folder(folder.name, folder.mode | 0o700)
        verified, self._verified = self._verified, {}
        for number, digest in verified.items():
            with self._working_on(number):
                if self._has_failed(entry := self._manifest.files[number]):
                    self._discard(number)
                else:
                    self._give_name(self._partials.name(number), entry, digest)
        self._published_at = time.monotonic()

    def _give_name(self, partial: bytes, entry: Entry, digest: bytes) -> None:
        self._spellings.claim(entry.name)
        if self._tree.status(entry.name):
            self._spellings.require_own(entry.name)
        try:
            self._tree.move(partial, entry.name, replace=self._overwrite)
        except FileExistsError:
            is_same = self._digest_of(entry.name) == digest
            self._tree.remove(partial)
            if not is_same:
                raise _differs(entry) from None
            self._keep(entry)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
            self._give_name_on_other_disk(partial, entry, digest)

    def _give_name_on_other_disk(self, partial: bytes, entry: Entry, digest: bytes) -> None:
        """A folder inside the output is a mount point, which no rename can reach."""
        folder, slash, _ = entry.name.rpartition(b"/")
        copy = folder + slash + b".netfec-" + os.urandom(8).hex().encode()
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
        try:
            with (
                os.fdopen(self._tree.open(partial), "rb") as source,
                os.fdopen(self._tree.open(copy, flags, entry.mode | 0o600), "wb") as target,
            ):
                shutil.copyfileobj(source, target, MESSAGE_SIZE)
                target.flush()
                set_modified(target.fileno(), entry.modified)
                disks.sync(target.fileno())
            self._give_name(copy, entry, digest)
            self._tree.remove(partial)
        finally:
            self._tree.remove(copy)

    def _digest_of(self, name: bytes) -> bytes | None:
        status = self._tree.status(name)
        if status is None or not stat.S_ISREG(status.st_mode):
            return None
        with os.fdopen(self._tree.open(name), "rb") as file:
            return hashlib.file_digest(file, "sha256").digest()


def _differs(entry: Entry) -> TransferError:
    state = "exists" if entry.size is None else "exists and differs"
    reason = f"{shown(entry.name)} {state}: the receiver replaces it only if told to overwrite"
    return TransferError(reason).about("overwrite")


def _read(descriptor: int, length: int) -> Iterator[bytes]:
    while length and (chunk := os.read(descriptor, min(length, MESSAGE_SIZE))):
        length -= len(chunk)
        yield chunk

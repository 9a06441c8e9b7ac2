"""The output folder. Names are resolved part by part and through no link, so none leads out."""

# Names are bytes, which pathlib does not take.
# ruff: noqa: PTH100, PTH103, PTH112, PTH120

import contextlib
import errno
import os
import sys
from collections.abc import Callable, Collection, Iterator

from netfec.files import disks
from netfec.files.transfer import naming_failure

# Up to this many files are synced one by one. Beyond, it is quicker to wait once for their whole
# file system, even though that includes what other programs have written.
FEW_FILES = 16
OPEN_FOLDERS = 2  # both ends of a move, which the next file most likely shares

_FOLDER = os.O_RDONLY | os.O_DIRECTORY


class Tree:
    """For one thread."""

    def __init__(self, path: bytes) -> None:
        make_folder(path)
        self.root = os.open(path, _FOLDER)
        self._recent: dict[bytes, int] = {}  # open folders by name, the last used last

    def close(self) -> None:
        self._forget()
        os.close(self.root)

    def locate(self, name: bytes) -> tuple[int, bytes]:
        """The folder that holds `name`, as a descriptor on short loan, and the last part."""
        parent, _, last = name.rpartition(b"/")
        if not parent:
            return self.root, last
        folder = self._recent.pop(parent) if parent in self._recent else self._descend(parent)
        self._recent[parent] = folder
        if len(self._recent) > OPEN_FOLDERS:
            os.close(self._recent.pop(next(iter(self._recent))))
        return folder, last

    def status(self, name: bytes) -> os.stat_result | None:
        try:
            folder, last = self.locate(name)
            return os.lstat(last, dir_fd=folder)
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.EINVAL, errno.EILSEQ):  # or cannot exist
                raise
            return None

    def open(self, name: bytes, flags: int = os.O_RDONLY, mode: int = 0o600) -> int:
        folder, last = self.locate(name)
        return os.open(last, flags | os.O_NOFOLLOW | os.O_NONBLOCK, mode, dir_fd=folder)

    @contextlib.contextmanager
    def opened(self, name: bytes, flags: int = os.O_RDONLY) -> Iterator[int]:
        descriptor = self.open(name, flags)
        try:
            yield descriptor
        finally:
            os.close(descriptor)

    def make_folder(self, name: bytes, mode: int) -> None:
        self._forget()  # we may hold an earlier folder of this name, since removed
        folder, last = self.locate(name)
        with contextlib.suppress(FileExistsError), self._naming(name):
            os.mkdir(last, mode, dir_fd=folder)

    def listing(self, name: bytes) -> set[bytes]:
        with self.opened(name) as folder, os.scandir(folder) as entries:
            return {os.fsencode(each.name) for each in entries}

    def remove(self, name: bytes) -> None:
        with contextlib.suppress(FileNotFoundError):
            folder, last = self.locate(name)
            os.unlink(last, dir_fd=folder)

    def move(self, old: bytes, new: bytes, *, replace: bool) -> None:
        """Rename in one step. Unless `replace`, raises FileExistsError if `new` is taken."""
        with self._naming(new, old):
            self._move(old, new, replace=replace)

    @contextlib.contextmanager
    def _naming(self, new: bytes, old: bytes = b".") -> Iterator[None]:
        """File systems refuse a name with various errors: FUSE's exFAT says that it is missing."""
        try:
            yield
        except OSError as error:
            is_refused = error.errno in (errno.EINVAL, errno.EILSEQ)
            if error.errno == errno.ENOENT:
                is_refused = bool(self.status(old) and self.status(new.rpartition(b"/")[0] or b"."))
                self._forget()
            if is_refused:
                raise OSError(errno.EINVAL, "the file system does not allow this name") from error
            raise

    def _move(self, old: bytes, new: bytes, *, replace: bool) -> None:
        (source, old_part), (target, new_part) = self.locate(old), self.locate(new)
        if not replace:
            try:  # unlike a look and then a rename, a link cannot lose a race
                os.link(old_part, new_part, src_dir_fd=source, dst_dir_fd=target)
            except OSError as error:
                if error.errno not in (errno.EPERM, *disks.UNSUPPORTED):
                    raise
                if self.status(new):  # a file system without links, such as FAT
                    raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST)) from None
            else:
                self.remove(old)
                return
        os.rename(old_part, new_part, src_dir_fd=source, dst_dir_fd=target)

    def sync(self, names: Collection[bytes]) -> None:
        """Wait until these files and folders are on disk. One that is gone is passed over."""
        sync_device = _device_syncer() if len(names) > FEW_FILES else None
        synced: dict[int, bool] = {}  # by device: whether all of it is
        for name in names:
            with (
                naming_failure("sync", name),
                contextlib.suppress(FileNotFoundError),
                self.opened(name) as descriptor,
            ):
                device = os.fstat(descriptor).st_dev
                if sync_device is not None and device not in synced:
                    synced[device] = disks.honours_syncfs(descriptor)
                    if synced[device]:
                        sync_device(descriptor)
                if not synced.get(device):
                    disks.sync(descriptor)

    def _descend(self, name: bytes) -> int:
        folder = os.dup(self.root)
        for part in name.split(b"/"):
            outer = folder
            try:
                folder = os.open(part, _FOLDER | os.O_NOFOLLOW, dir_fd=outer)
            finally:
                os.close(outer)
        return folder

    def _forget(self) -> None:
        while self._recent:
            os.close(self._recent.popitem()[1])


def make_folder(path: bytes) -> None:
    """Create a folder and its parents so that they survive a loss of power."""
    if os.path.isdir(path):
        return
    parent = os.path.dirname(os.path.abspath(path))
    if not os.path.lexists(parent):
        make_folder(parent)
    os.makedirs(path, exist_ok=True)
    with contextlib.suppress(PermissionError):  # a parent that we may write to but not read
        descriptor = os.open(parent, _FOLDER)
        try:
            disks.sync(descriptor)
        finally:
            os.close(descriptor)


def _device_syncer() -> Callable[[int], None] | None:
    """Linux's syncfs, which `os` lacks."""
    if sys.platform != "linux":
        return None
    import ctypes

    library = ctypes.CDLL(None, use_errno=True)

    def sync_device(descriptor: int) -> None:
        if library.syncfs(descriptor):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))

    return sync_device

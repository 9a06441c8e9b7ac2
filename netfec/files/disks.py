"""What file systems and operating systems differ in: syncing, and who is writing to a file."""

import errno
import fcntl
import os
import signal
import sys

UNSUPPORTED = (errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS)  # the first two differ on macOS

# Linux's numbers for file systems. Elsewhere, as on FUSE, syncfs may succeed and do nothing.
_SYNCED_WHOLE = {
    0xEF53,  # ext2, ext3 and ext4
    0x58465342,  # XFS
    0x9123683E,  # Btrfs
    0xF2F52010,  # F2FS
    0x01021994,  # tmpfs
    0x794C7630,  # overlayfs
}
_REMOTE = {0x6969, 0xFF534D42, 0xFE534D42}  # NFS, CIFS and SMB2, which refuse leases at will


def sync(descriptor: int) -> None:
    """Wait until a file or a folder is on the disk."""
    if (full_sync := getattr(fcntl, "F_FULLFSYNC", None)) is not None:
        try:  # the fsync of macOS stops at the drive's cache
            fcntl.fcntl(descriptor, full_sync)
            return
        except OSError as error:
            if error.errno not in (*UNSUPPORTED, errno.EINVAL, errno.ENOTTY):
                raise
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (*UNSUPPORTED, errno.EINVAL):  # some mounts cannot sync a folder
            raise


def honours_syncfs(descriptor: int) -> bool:
    return _file_system(descriptor) in _SYNCED_WHOLE


def is_open_for_writing(path: bytes) -> bool | None:
    """None if that cannot be known. Linux tells the file's owner, by refusing it a read lease."""
    if sys.platform != "linux":
        return None
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW)
    except OSError:
        return None
    try:
        # A writer that comes while we hold the lease raises a signal, and SIGIO would kill us.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        return None if _file_system(descriptor) in _REMOTE else True
    except OSError:
        return None
    finally:
        os.close(descriptor)
    return False


def _file_system(descriptor: int) -> int | None:
    """The first field of Linux's fstatfs, which `os` lacks."""
    if sys.platform != "linux":
        return None
    import ctypes

    fields = (ctypes.c_ulong * 64)()
    return None if ctypes.CDLL(None).fstatfs(descriptor, fields) else fields[0] & 0xFFFF_FFFF

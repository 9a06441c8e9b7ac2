"""Which files of a watched folder are due: new or changed, completely written, and not yet sent.

It remembers the files that are in the folder now and no others, so memory does not grow with time.
Every call blocks, and none reads a clock.
"""

import os
import stat
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from netfec.files import disks
from netfec.files.manifest import PARTIAL_FOLDER
from netfec.files.roots import Roots, unsendable
from netfec.files.sources import FileSource
from netfec.files.transfer import failure

SETTLE = 2.0  # seconds without a change: a script may open a file anew for each line
BLIND_SETTLE = 10.0  # the same, where it cannot be known whether a writer has the file open
_TELL_AFTER = 60.0  # of a file that waits for its writer
_FIRST_RETRY, _LAST_RETRY = 2.0, 300.0

Stamp = tuple[int, ...]
_FOLDER = (stat.S_IFDIR,)
_UNREADABLE = -1  # in place of a size


@dataclass(slots=True)
class _Waiting:
    stamp: Stamp
    seen_at: float  # when it was first not up to date
    changed_at: float
    look_at: float
    retry_after: float = 0.0
    told: str = ""


class WatchedFiles:
    def __init__(self, roots: Roots, tell: Callable[[str], object]) -> None:
        """`tell` is given a line about each thing that is not being sent, once."""
        self.roots = roots
        self._tell = tell
        self._settled: dict[bytes, Stamp] = {}  # sent, or not to be sent
        self._waiting: dict[bytes, _Waiting] = {}
        self._folders: set[bytes] = set()

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def unsent(self) -> list[bytes]:
        unreadable = (name for name, stamp in self._settled.items() if stamp[0] == _UNREADABLE)
        return sorted([*self._waiting, *unreadable])

    def look(self, names: Iterable[bytes], now: float) -> None:
        """Bring these names up to date, and all under them."""
        names = set(names)
        tops = [name for name in names if not names.intersection(_above(name))]
        former = self._folders.intersection(tops)
        found = set()
        for top in tops:
            if self.roots.reaches(top):
                for name, status in self.roots.walk(top):
                    if self._see(name, status, now):
                        found.add(name)
        gone = set(tops) - found
        if former:
            unfound = (self._settled.keys() | self._waiting.keys()) - found
            gone.update(name for name in unfound if former.intersection(_above(name)))
        for name in gone:
            self._settled.pop(name, None)
            self._waiting.pop(name, None)
        self._folders -= gone

    def due(self, now: float, most: int) -> list[bytes]:
        """Up to `most` files and folders to send now, those that have waited longest first."""
        names: list[bytes] = []
        for name in [name for name, each in self._waiting.items() if each.look_at <= now]:
            if name in self._waiting and self._is_complete(name, now):
                names.append(name)
                if len(names) == most:
                    break
        return names

    def source(self, names: Iterable[bytes]) -> FileSource:
        """Those that have not changed since they were due, and the folders that they are in."""
        found: dict[bytes, os.stat_result | OSError] = {}
        for name in names:
            try:
                statuses = {each: self.roots.status(each) for each in (*_above(name), name)}
            except OSError:
                continue
            is_reached = all(stat.S_ISDIR(statuses[each].st_mode) for each in _above(name))
            if is_reached and _stamp(statuses[name]) == self._waiting[name].stamp:
                found |= statuses
        return FileSource(self.roots, found.items())

    def on_sent(self, name: bytes) -> None:
        self._settled[name] = self._waiting.pop(name).stamp

    def on_failed(self, name: bytes, reason: str, now: float) -> bool:
        """It is tried again, less and less often. True if the reason is news."""
        waiting = self._waiting[name]
        waiting.retry_after = min(max(2 * waiting.retry_after, _FIRST_RETRY), _LAST_RETRY)
        waiting.look_at = now + waiting.retry_after
        return bool(reason) and self._tell_once(waiting, reason)

    def retry_now(self) -> None:
        for waiting in self._waiting.values():
            if waiting.retry_after:
                waiting.retry_after = waiting.look_at = 0.0

    def _see(self, name: bytes, status: os.stat_result | OSError, now: float) -> bool:
        """False if there is nothing of that name to keep track of."""
        is_gone = isinstance(status, FileNotFoundError | NotADirectoryError)
        if PARTIAL_FOLDER in name.split(b"/") or (is_gone and name not in self.roots.tops):
            return False
        stamp = (_UNREADABLE, status.errno or 0) if isinstance(status, OSError) else _stamp(status)
        waiting = self._waiting.get(name)
        if stamp == (waiting.stamp if waiting else self._settled.get(name)):
            return True
        self._settled.pop(name, None)
        if isinstance(status, OSError) or unsendable(status):
            self._waiting.pop(name, None)
            self._settled[name] = stamp
            self._tell(self._excuse(name, status))
        elif stat.S_ISDIR(status.st_mode):
            self._folders.add(name)
            self._waiting[name] = _Waiting(stamp, now, now, now + SETTLE)
        else:
            seen_at, told = (waiting.seen_at, waiting.told) if waiting else (now, "")
            self._waiting[name] = _Waiting(stamp, seen_at, now, now + SETTLE, told=told)
            self._tell_if_late(name, now)
        return True

    def _excuse(self, name: bytes, status: os.stat_result | OSError) -> str:
        if isinstance(status, OSError):
            return f"netfec: {failure('read', name, status)}"
        return f"skipping {os.fsdecode(self.roots.path(name))}: it is {unsendable(status)}"

    def _is_complete(self, name: bytes, now: float) -> bool:
        waiting = self._waiting[name]
        is_folder = waiting.stamp == _FOLDER
        is_open = not is_folder and disks.is_open_for_writing(self.roots.path(name))
        try:  # after the question above, so that a writer who has just left is noticed
            is_same = _stamp(self.roots.status(name)) == waiting.stamp
        except OSError:
            is_same = False
        if not is_same:
            self.look([name], now)
        elif is_open or (is_open is None and now < waiting.changed_at + BLIND_SETTLE):
            waiting.look_at = now + SETTLE / 2
            self._tell_if_late(name, now)
        else:
            return True
        return False

    def _tell_if_late(self, name: bytes, now: float) -> None:
        if now >= (waiting := self._waiting[name]).seen_at + _TELL_AFTER:
            self._tell_once(waiting, f"waiting for {os.fsdecode(name)}: it is still being written")

    def _tell_once(self, waiting: _Waiting, line: str) -> bool:
        if is_news := line != waiting.told:
            waiting.told = line
            self._tell(line)
        return is_news


def _stamp(status: os.stat_result) -> Stamp:
    """The change time shows a new file that was given the size and the time of the old one."""
    if stat.S_ISREG(status.st_mode):
        return status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return (stat.S_IFMT(status.st_mode),)


def _above(name: bytes) -> list[bytes]:
    parts = name.split(b"/")
    return [b"/".join(parts[:count]) for count in range(1, len(parts))]

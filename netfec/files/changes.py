"""Hints of what has changed under some folders, from the operating system through watchfiles."""

# Names are bytes, which pathlib does not take.

import os
import threading
from collections.abc import Mapping

import watchfiles

_MOST_HINTS = 10_000  # beyond that, looking at everything is as quick
_BATCH_MS = 200
_RETRY_AFTER = 2.0  # seconds; a look at everything follows each failure, so this is polling


class Changes:
    """A thread gathers them. They may miss a change, as on NFS, so they only make looks prompt."""

    def __init__(self, tops: Mapping[bytes, bytes]) -> None:
        self._tops = tops
        self._hints: set[bytes] = set()
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="netfec-watch", daemon=True)
        self._thread.start()

    def take(self) -> set[bytes]:
        """The names to look at, and under."""
        with self._lock:
            hints, self._hints = self._hints, set()
        return hints

    def close(self) -> None:
        self._stop.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._stop.is_set():
            try:
                self._watch()
            except (OSError, RuntimeError, ValueError):  # no watches left, or a name not in UTF-8
                self._hint(set(self._tops))
                self._stop.wait(_RETRY_AFTER)

    def _watch(self) -> None:
        """Until a folder at the top is replaced, which takes its watches with it."""
        identities = self._identities()
        real = {os.path.realpath(path): name for name, path in self._tops.items()}
        hints = set(self._tops)  # for what happened before the watches were in place
        for changes in watchfiles.watch(
            *map(os.fsdecode, real),
            watch_filter=None,
            debounce=_BATCH_MS,
            step=_BATCH_MS,
            rust_timeout=5 * _BATCH_MS,
            yield_on_timeout=True,
            stop_event=self._stop,
            ignore_permission_denied=True,
        ):
            paths = {os.fsencode(path) for _, path in changes}
            for top, name in real.items():
                hints |= {name + p[len(top) :] for p in paths if (p + b"/").startswith(top + b"/")}
            self._hint(hints)
            hints = set()
            if paths & real.keys() or self._identities() != identities:
                return

    def _identities(self) -> list[tuple[int, int]]:
        return [(each.st_dev, each.st_ino) for each in map(os.stat, self._tops.values())]

    def _hint(self, names: set[bytes]) -> None:
        with self._lock:
            self._hints |= names
            if len(self._hints) > _MOST_HINTS:
                self._hints = set(self._tops)

"""Writes a trace as JSON lines."""

import json
import logging
import os
import re
import time
from pathlib import Path
from typing import TextIO

from netfec.errors import UsageError
from netfec.protocol.tracing import Record

TraceTarget = str | os.PathLike[str] | TextIO
_LINE = re.compile(rb'{"time": [-0-9.e]+, "(event": "start|session)"')  # how a trace begins
_log = logging.getLogger("netfec")
_by_path: dict[Path, "TraceFile"] = {}


class TraceFile:
    """A path is opened for each line, so it needs no closing, and may be rotated at any time."""

    def __init__(self, target: Path | TextIO) -> None:
        self._target = target
        self._began = time.monotonic()
        self._failing = False
        self._put({"time": 0, "event": "start", "unix_time": round(time.time(), 3)}, "w")

    @classmethod
    def of(cls, target: TraceTarget) -> "TraceFile":
        """A process replaces an earlier trace once. All its sessions then share the file."""
        if not isinstance(target, str | os.PathLike):
            try:
                return cls(target)
            except (AttributeError, TypeError, ValueError, OSError):
                reason = f"trace must be a path, or a text file open for writing, not {target!r}"
                raise UsageError(reason) from None
        path = Path(target).absolute()
        try:
            if path not in _by_path or not path.exists():
                _require_replaceable(path)
                _by_path[path] = cls(path)
        except (OSError, ValueError) as error:
            why = error.strerror if isinstance(error, OSError) else error
            raise UsageError(f"cannot write a trace to {target}: {why}").about("trace") from None
        return _by_path[path]

    def __call__(self, record: Record) -> None:
        """A trace that fails must not cost the transfer."""
        try:
            self._put(record | {"time": round(record["time"] - self._began, 4)}, "a")
        except (OSError, ValueError) as error:
            if not self._failing:
                _log.warning("cannot write the trace: %s", error)
            self._failing = True
        else:
            self._failing = False

    def _put(self, record: Record, mode: str) -> None:
        line = json.dumps(record) + "\n"
        if isinstance(self._target, Path):
            with self._target.open(mode) as file:
                file.write(line)
        else:
            self._target.write(line)


def _require_replaceable(path: Path) -> None:
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(100)
        if start and not _LINE.match(start):
            raise ValueError("it exists, and is no trace")

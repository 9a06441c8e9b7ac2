"""The paths that the user names, what lies under them, and the names that it all arrives under."""

# Names are bytes, which pathlib does not take.
# ruff: noqa: PTH116, PTH119, PTH208

import os
import stat
from collections.abc import Callable, Iterable, Iterator

from netfec.errors import UsageError
from netfec.files.manifest import shown

AnyPath = str | bytes | os.PathLike[str] | os.PathLike[bytes]
Patterns = str | Iterable[str]

_NOT_SENT = {
    stat.S_IFLNK: "a symbolic link",
    stat.S_IFIFO: "a pipe",
    stat.S_IFSOCK: "a socket",
    stat.S_IFCHR: "a device",
    stat.S_IFBLK: "a device",
}


class Roots:
    """Every call blocks."""

    def __init__(self, paths: AnyPath | Iterable[AnyPath], exclude: Patterns = ()) -> None:
        self.tops: dict[bytes, bytes] = {}  # paths by name
        self._matches = _matcher(exclude)
        named = [paths] if isinstance(paths, str | bytes | os.PathLike) else list(paths)
        for path in named:
            self._add(os.fsencode(path), is_alone=len(named) == 1)
        if not self.tops:
            cause = ": all are excluded" if named else ""
            raise UsageError(f"there is no file or folder to send{cause}")

    def path(self, name: bytes) -> bytes:
        top, slash, rest = name.partition(b"/")
        return self.tops[top].rstrip(b"/") + slash + rest

    def status(self, name: bytes) -> os.stat_result:
        """A link is followed only if the user has named it."""
        return os.stat(self.path(name), follow_symlinks=name in self.tops)

    def reaches(self, name: bytes) -> bool:
        """Whether a walk from the top would come to the folder that `name` is in."""
        parent = name.rpartition(b"/")[0]
        while b"/" in parent:
            try:
                if not stat.S_ISDIR(self.status(parent).st_mode):
                    return False
            except OSError:
                return False
            if self._matches(parent.partition(b"/")[2], True):
                return False
            parent = parent.rpartition(b"/")[0]
        return True

    def walk(self, name: bytes) -> Iterator[tuple[bytes, os.stat_result | OSError]]:
        """`name` and all under it that is not excluded, each folder before its contents."""
        waiting = [name]
        while waiting:
            name = waiting.pop()
            inner = name.partition(b"/")[2]
            try:
                status = self.status(name)
                is_folder = stat.S_ISDIR(status.st_mode)
                if inner and self._matches(inner, is_folder):
                    continue
                parts = sorted(os.listdir(self.path(name)), reverse=True) if is_folder else []
            except OSError as error:
                if not (inner and self._matches(inner, False)):
                    yield name, error
            else:
                yield name, status
                waiting += [name + b"/" + part for part in parts]

    def _add(self, path: bytes, *, is_alone: bool) -> None:
        try:
            status = os.stat(path)
        except (OSError, ValueError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise UsageError(f"cannot send {shown(path)}: {cause}") from error
        name = os.path.basename(path.rstrip(b"/"))
        if name in (b".", b".."):
            name = os.path.basename(os.path.realpath(path))
        if not name:
            raise UsageError("the root folder has no name to arrive under: send what is in it")
        if not is_alone and self._matches(name, stat.S_ISDIR(status.st_mode)):
            return
        if what := unsendable(status):
            hint = "" if stat.S_ISSOCK(status.st_mode) else ", which can be sent alone, as a stream"
            raise UsageError(f"cannot send {shown(path)}: it is {what}{hint}")
        if name in self.tops:
            other = self.tops[name]
            raise UsageError(f"{shown(other)} and {shown(path)} would arrive under the same name")
        self.tops[name] = path


def unsendable(status: os.stat_result) -> str | None:
    """What it is, unless it is a file or a folder."""
    if stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode):
        return None
    return _NOT_SENT.get(stat.S_IFMT(status.st_mode), "not a regular file")


def _matcher(exclude: Patterns) -> Callable[[bytes, bool], bool]:
    is_several = isinstance(exclude, Iterable) and not isinstance(exclude, str | bytes)
    patterns: list[str] = []
    for pattern in exclude if is_several else [exclude]:
        if not isinstance(pattern, str):
            raise UsageError(f"exclude takes patterns as text, not {pattern!r}")
        patterns.append(pattern)
    if not patterns:
        return lambda name, is_folder: False
    from pathspec import GitIgnoreSpec

    try:
        GitIgnoreSpec.from_lines(patterns)  # so that an error quotes the user's own words
        spec = GitIgnoreSpec.from_lines(map(_exact, patterns))
    except ValueError as error:
        raise UsageError(f"cannot exclude that: {error}").about("exclude") from error
    return lambda name, is_folder: spec.match_file(f"{os.fsdecode(name)}/\0{int(is_folder)}")


def _exact(pattern: str) -> str:
    """The pattern for names that end in a part that tells a folder, `NUL 1`, from a file.

    Git decides at each level as it descends. pathspec also matches all below a match, which goes
    wrong once there is a `!`. Nothing lies below this last part.
    """
    pattern = pattern if pattern.endswith("\\ ") else pattern.rstrip(" ")
    sign, body = "!" * pattern.startswith("!"), pattern.removeprefix("!").removesuffix("/")
    if pattern.startswith("#") or not body:
        return ""
    body = body + "/*" * body.endswith("/**") if "/" in body else f"**/{body}"
    return f"{sign}{body}/\0{'1' if pattern.endswith('/') else '?'}"

"""The list of what a transfer holds. Every name in it is safe to create under a folder."""

from dataclasses import dataclass, field
from typing import NamedTuple

from netfec.errors import TransferError
from netfec.text import escaped

MOST_ENTRIES = 1_000_000  # ten Linux source trees; a receiver holds a few hundred bytes for each
MOST_NAME_BYTES = 128 * 2**20  # in all: 134 bytes for each of the most entries
LONGEST_PART = 255  # NAME_MAX of the common file systems
LONGEST_NAME = 4095  # PATH_MAX of Linux, less its NUL
PARTIAL_FOLDER = b".netfec-partial"  # where a receiver keeps files until they are verified

_LONGEST_SHOWN = 300  # so that an error with a name in it still fits a datagram


class Entry(NamedTuple):
    """A file, a folder or a stream."""

    name: bytes  # relative, with "/" between its parts
    size: int | None  # None for a stream, and 0 for a folder
    mode: int  # the nine permission bits
    modified: int  # nanoseconds since 1970


@dataclass
class Manifest:
    """Folders, each after its parent, and files. A file's number is its place in `files`."""

    folders: list[Entry] = field(default_factory=list)
    files: list[Entry] = field(default_factory=list)
    top_names: list[bytes] = field(default_factory=list)
    size: int | None = 0  # of all files; None if one is a stream
    skipped: dict[str, str] = field(default_factory=dict)  # known to the sender only
    failed: dict[bytes, str] = field(default_factory=dict)  # why each did not arrive, by name
    _is_folder: dict[bytes, bool] = field(default_factory=dict)
    _name_bytes: int = 0

    def add(self, entry: Entry, *, is_folder: bool = False) -> None:
        """Append an entry, or raise TransferError if its name is unsafe or a limit is passed."""
        if fault := self._fault(entry.name):
            raise TransferError(f"the name {shown(entry.name)} {fault}")
        self._name_bytes += len(entry.name)
        if len(self._is_folder) >= MOST_ENTRIES or self._name_bytes > MOST_NAME_BYTES:
            raise TransferError(
                f"a transfer holds at most {MOST_ENTRIES:,} files and folders, with "
                f"{MOST_NAME_BYTES >> 20} MiB of names: send it in parts, or pipe it through tar"
            )
        self._is_folder[entry.name] = is_folder
        (self.folders if is_folder else self.files).append(entry)
        if b"/" not in entry.name:
            self.top_names.append(entry.name)
        self.size = None if self.size is None or entry.size is None else self.size + entry.size

    def _fault(self, name: bytes) -> str | None:
        # The parent was checked when it was added, so only the last part is new.
        parent, slash, part = name.rpartition(b"/")
        if part in (b"", b".", b"..") or b"\0" in part:
            return "is not a file name"
        if slash and not self._is_folder.get(parent):
            return "is not inside a folder of the transfer"
        if len(part) > LONGEST_PART or len(name) > LONGEST_NAME:
            return "is too long"
        if name.lower() == PARTIAL_FOLDER:
            return "is reserved for unfinished files"
        if name in self._is_folder:
            return "occurs twice"
        return None


def shown(name: bytes) -> str:
    """A name for an error message: quoted, with what is not printable escaped."""
    text = name.decode(errors="backslashreplace")
    if len(text) > _LONGEST_SHOWN:
        text = f"{text[: _LONGEST_SHOWN // 2]}...{text[-_LONGEST_SHOWN // 2 :]}"
    return f"'{escaped(text)}'"

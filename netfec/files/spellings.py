"""Finds names that the receiver's disk takes for one, so that no file replaces another.

Which names those are depends on the file system, its mount options and even the folder, and FUSE
gives one file several inode numbers. A folder's listing is the one thing that tells on all of them.
"""

import os
import unicodedata

from netfec.errors import TransferError
from netfec.files.manifest import shown
from netfec.files.tree import Tree

_LISTINGS = 16  # files come depth first, so this many keep the folders above the present one


class Spellings:
    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._claimed: dict[str, tuple[bytes, ...]] = {}  # by the form that all spellings share
        self._listings: dict[bytes, set[bytes]] = {}

    def claim(self, name: bytes) -> None:
        """Call it before `name` is made or kept. Raises if the transfer has used it already."""
        twins = self._claimed.get(key := _folded(name), ())
        if name in twins:
            return
        if twins and self._tree.status(name):
            for twin in twins:
                if self._tree.status(twin) and not (self._listed(name) and self._listed(twin)):
                    raise _clash(twin, name)
        self._claimed[key] = (*twins, name)

    def require_own(self, name: bytes) -> None:
        """Raise if what exists at `name` was made under another name."""
        if self._listed(name):
            return
        parent, slash, part = name.rpartition(b"/")
        listing = self._listings[parent]
        if self._as_stored(parent + slash, part) not in listing and self._tree.status(name):
            others = [each for each in listing if _folded(each) == _folded(part)]
            raise _clash(parent + slash + others[0] if others else None, name)

    def _listed(self, name: bytes) -> bool:
        parent, _, part = name.rpartition(b"/")
        listing = self._listings.pop(parent, set())
        if part not in listing:
            listing = self._tree.listing(parent or b".")
        self._listings[parent] = listing
        if len(self._listings) > _LISTINGS:
            del self._listings[next(iter(self._listings))]
        return part in listing

    def _as_stored(self, prefix: bytes, part: bytes) -> bytes:
        """Some disks change a name as they store it, as HFS+ does. Try it in an empty folder."""
        trial = prefix + b".netfec-" + os.urandom(8).hex().encode()
        self._tree.make_folder(trial, 0o700)
        try:
            os.close(self._tree.open(trial + b"/" + part, os.O_WRONLY | os.O_CREAT))
            return min(self._tree.listing(trial), default=part)
        finally:
            self._tree.remove(trial + b"/" + part)
            folder, last = self._tree.locate(trial)
            os.rmdir(last, dir_fd=folder)


def _folded(name: bytes) -> str:
    """The same for all names that any common file system may take for one."""
    text = unicodedata.normalize("NFKD", name.decode(errors="surrogateescape")).upper().casefold()
    return "/".join(part.rstrip(". ") for part in text.split("/"))


def _clash(first: bytes | None, second: bytes) -> TransferError:
    other = "another file" if first is None else shown(first)
    return TransferError(f"{other} and {shown(second)} are one name on this disk")

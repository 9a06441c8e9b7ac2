"""Key files: 64 hexadecimal digits in a text file, however an editor saved it."""

import codecs
import os
import string
from pathlib import Path

from netfec.errors import UsageError
from netfec.files import disks

KEY_SIZE = 32
LARGEST_FILE = 65_536  # far more than any padding; stops a wrong path from being read whole

# Left by editors: byte-order marks, zero-width spaces, the DOS end-of-file mark, and the NULs of
# UTF-16 that has no mark.
_INVISIBLE = "\ufeff\u200b\u2060\x1a\x00"
_ENCODINGS = {  # UTF-32 comes first, as its mark can start like that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_key(path: str | os.PathLike[str]) -> bytes:
    """The key in a file that `netfec keygen` made. Raises UsageError, naming what is wrong."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise UsageError(f"cannot read the key file {path}: {error.strerror}") from error
    try:
        return _parse(content)
    except ValueError as error:
        raise UsageError(f"{path} is not a key file from `netfec keygen`: {error}") from None


def write_new_key(path: str | os.PathLike[str]) -> None:
    """Create a file with a random key that only its owner can read. Overwrites nothing."""
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise UsageError(f"{path} exists, and a key never replaces a file") from None
    except OSError as error:
        raise UsageError(f"cannot create {path}: {error.strerror}") from error
    try:
        with os.fdopen(descriptor, "w") as file:
            print(os.urandom(KEY_SIZE).hex(), file=file, flush=True)
            disks.sync(descriptor)
    except OSError:
        Path(path).unlink()
        raise


def _parse(content: bytes) -> bytes:
    if len(content) > LARGEST_FILE:
        raise ValueError("it is far too large")
    if content.startswith(b"{\\rtf"):
        raise ValueError("it was saved as rich text; save it as plain text")
    digits = []
    for row, line in enumerate(_decode(content).splitlines(), 1):
        for column, character in enumerate(line, 1):
            if character in string.hexdigits:
                digits.append(character)
            elif not (character.isspace() or character in _INVISIBLE):
                raise ValueError(f"{character!r} at line {row}, column {column} is not a hex digit")
    if len(digits) != 2 * KEY_SIZE:
        raise ValueError(f"it has {len(digits)} hex digits, and a key has {2 * KEY_SIZE}")
    return bytes.fromhex("".join(digits))


def _decode(content: bytes) -> str:
    for mark, encoding in _ENCODINGS.items():
        if content.startswith(mark):
            return content.decode(encoding, "replace")
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("latin-1")  # the digits are the same in every code page

"""The messages of a transfer, as docs/wire/files.md specifies them."""

import enum
import hashlib
import struct
import sys
import zlib
from collections.abc import Iterable, Iterator, Mapping

from netfec.errors import TransferError, UsageError
from netfec.files.manifest import Entry, Manifest, shown
from netfec.text import escaped

MAGIC = b"netfec-files"
VERSION = 1
AGAIN = b"netfec-again"  # goes before the copy of the manifest that follows a one-way transfer
NO_FILES = "this receiver takes files, and got some other message"
MESSAGE_SIZE = 256 * 1024  # Python's cost per message vanishes, and a few in hand are still small
NO_LIMIT = sys.maxsize

_HEADER = struct.Struct(">BI")  # kind, length of the body
_ENTRY = struct.Struct(">QHq")  # size, mode, modification time; the name follows
_PART = struct.Struct(">IQ")  # file number, bytes held
NUMBER = struct.Struct(">I")
OFFSET = struct.Struct(">Q")
DATA_OVERHEAD = _HEADER.size + OFFSET.size
_DIGEST_RECORD = _HEADER.size + hashlib.sha256().digest_size


class Record(enum.IntEnum):
    """What the sender's messages are made of."""

    FOLDER = 1
    FILE = 2
    STREAM = 3
    SEAL = 4
    OPEN = 5
    DATA = 6
    DIGEST = 7
    END = 8
    WITHDRAW = 9
    RECALL = 10


class Reply(enum.IntEnum):
    """The first byte of each of the receiver's messages."""

    OFFER = 1
    AGAIN = 2
    DONE = 3


class NotATransferError(TransferError):
    """The peer is connected, but it is not sending files."""


def malformed(what: str) -> TransferError:
    return TransferError(f"the peer broke the file transfer protocol: {what}")


def pack_record(kind: Record, head: bytes = b"", rest: bytes | memoryview = b"") -> bytes:
    return b"".join((_HEADER.pack(kind, len(head) + len(rest)), head, rest))


END = pack_record(Record.END)
DONE = bytes([Reply.DONE])


def unpack_records(message: bytes) -> Iterator[tuple[int, memoryview]]:
    rest = memoryview(message)
    while rest:
        (kind, length), rest = split(_HEADER, rest)
        if length > len(rest):
            raise malformed("a record is cut short")
        yield kind, rest[:length]
        rest = rest[length:]


def split(layout: struct.Struct, body: memoryview) -> tuple[tuple[int, ...], memoryview]:
    """The numbers at the start of `body`, and what follows them."""
    if len(body) < layout.size:
        raise malformed("a record is cut short")
    return layout.unpack_from(body), body[layout.size :]


def cause_in(withdrawal: memoryview) -> str:
    return escaped(bytes(withdrawal[:200]))


def pack_manifest(
    manifest: Manifest, limit: int = NO_LIMIT, header: bytes = b""
) -> Iterator[bytes]:
    """The first messages of a transfer. Raises UsageError if it cannot keep to `limit`."""
    _require_room(manifest, limit)
    message = bytearray(header + MAGIC + bytes([VERSION]))
    for record in _manifest_records(manifest):
        if len(message) + len(record) > min(limit, MESSAGE_SIZE):
            yield bytes(message)
            message.clear()
        message += record
    yield bytes(message)


def _manifest_records(manifest: Manifest) -> Iterator[bytes]:
    digest = hashlib.sha256()
    for entries, usual in ((manifest.folders, Record.FOLDER), (manifest.files, Record.FILE)):
        for name, size, mode, modified in entries:
            kind = Record.STREAM if size is None else usual
            record = pack_record(kind, _ENTRY.pack(size or 0, mode, modified), name)
            digest.update(record)
            yield record
    yield pack_record(Record.SEAL, digest.digest())


def _require_room(manifest: Manifest, limit: int) -> None:
    """Only data can be cut: an entry or a digest must fit one message."""
    name = max((entry.name for entry in manifest.folders + manifest.files), key=len, default=b"")
    needed = max(_HEADER.size + _ENTRY.size + len(name), _DIGEST_RECORD)
    if needed > limit:
        what = f"the name {shown(name)}" if needed > _DIGEST_RECORD else "a transfer"
        raise UsageError(
            f"{what} needs messages of {needed} bytes, and max_message_size is {limit} "
            "at one of the ends"
        ).about("max_message_size")


def require_greeting(message: bytes) -> None:
    if not message.startswith(MAGIC) or len(message) == len(MAGIC):
        raise NotATransferError(NO_FILES)
    if (version := message[len(MAGIC)]) != VERSION:
        raise NotATransferError(
            f"the sender uses version {version} of the file format and the receiver "
            f"version {VERSION}: upgrade the older netfec"
        )


class ManifestParser:
    """Rebuilds a manifest from the first messages of a transfer."""

    def __init__(self) -> None:
        self.manifest = Manifest()
        self.greeted = False
        self._digest = hashlib.sha256()

    def take(self, message: bytes) -> bool:
        """Read one message. True once the manifest is complete and verified."""
        sealed = False
        for kind, body in unpack_records(message if self.greeted else self._greet(message)):
            if sealed:
                raise malformed("a record follows the seal of the manifest")
            if sealed := kind == Record.SEAL:
                if body != self._digest.digest():
                    raise TransferError("the list of files arrived damaged: its SHA-256 differs")
            else:
                self._add(kind, body)
        return sealed

    def _greet(self, message: bytes) -> bytes:
        require_greeting(message)
        self.greeted = True
        return message[len(MAGIC) + 1 :]

    def _add(self, kind: int, body: memoryview) -> None:
        if kind not in (Record.FOLDER, Record.FILE, Record.STREAM):
            raise malformed(f"the manifest has a record of kind {kind}")
        self._digest.update(_HEADER.pack(kind, len(body)) + body)
        (size, mode, modified), name = split(_ENTRY, body)
        if size and kind != Record.FILE:
            raise malformed("a folder or a stream has a size")
        entry = Entry(bytes(name), None if kind == Record.STREAM else size, mode & 0o777, modified)
        self.manifest.add(entry, is_folder=kind == Record.FOLDER)


def pack_offer(held: Mapping[int, int], manifest: Manifest, limit: int = NO_LIMIT) -> bytes:
    """Tell the sender how many bytes of each file are already here.

    Past `limit`, the smallest are left out. They are then sent, and dropped as they arrive.
    """
    while len(offer := _pack_offer(held, manifest)) > limit:
        largest = sorted(held, key=held.__getitem__, reverse=True)[: len(held) // 2]
        held = {number: held[number] for number in sorted(largest)}
    return offer


def _pack_offer(held: Mapping[int, int], manifest: Manifest) -> bytes:
    if not held:
        return bytes([Reply.OFFER])
    whole = {number for number, length in held.items() if length == manifest.files[number].size}
    parts = [_PART.pack(number, length) for number, length in held.items() if number not in whole]
    head = bytes([Reply.OFFER]) + NUMBER.pack(len(parts))
    return b"".join([head, *parts, _pack_numbers(whole, manifest)])


def unpack_offer(message: bytes, manifest: Manifest) -> dict[int, int]:
    if not (rest := _reply_body(Reply.OFFER, message)):
        return {}
    held = {}
    (count,), rest = split(NUMBER, rest)
    for _ in range(count):
        (number, length), rest = split(_PART, rest)
        if number >= len(manifest.files) or length > (manifest.files[number].size or 0):
            raise malformed("it offers more than the transfer holds")
        held[number] = length
    whole = _unpack_numbers(rest, manifest)
    return held | {number: manifest.files[number].size or 0 for number in whole}


def pack_verdict(again: list[int], manifest: Manifest) -> bytes:
    """Ask for some files again, or with none, confirm the transfer."""
    return bytes([Reply.AGAIN]) + _pack_numbers(again, manifest) if again else DONE


def widen_to_fit(again: list[int], manifest: Manifest, limit: int) -> list[int]:
    """These files, and if their verdict is over `limit`, their neighbours too: runs compress."""
    files, run = manifest.files, 1
    while len(pack_verdict(again, manifest)) > limit and run < len(files):
        run *= 8
        runs = {number // run for number in again}
        again = [n for n, file in enumerate(files) if n // run in runs and file.size is not None]
    return again


def unpack_verdict(message: bytes, manifest: Manifest) -> list[int]:
    if message == DONE:
        return []
    again = _unpack_numbers(_reply_body(Reply.AGAIN, message), manifest)
    if not again or any(manifest.files[number].size is None for number in again):
        raise malformed("it asks again for nothing, or for a stream")
    return again


def _reply_body(kind: Reply, message: bytes) -> memoryview:
    if not message or message[0] != kind:
        raise TransferError("the peer does not answer as `netfec recv` does")
    return memoryview(message)[1:]


def _pack_numbers(numbers: Iterable[int], manifest: Manifest) -> bytes:
    """A compressed bitmap: the long runs that resuming makes take a few bytes."""
    bitmap = bytearray(_bitmap_size(manifest))
    for number in numbers:
        bitmap[number // 8] |= 1 << number % 8
    return zlib.compress(bitmap)


def _unpack_numbers(packed: memoryview, manifest: Manifest) -> list[int]:
    size = _bitmap_size(manifest)
    try:
        bitmap = zlib.decompressobj().decompress(packed, size + 1)
    except zlib.error:
        raise malformed("a set of files does not decompress") from None
    if len(bitmap) != size:
        raise malformed("a set of files has the wrong length")
    return [each for each in range(len(manifest.files)) if bitmap[each // 8] >> each % 8 & 1]


def _bitmap_size(manifest: Manifest) -> int:
    return (len(manifest.files) + 7) // 8

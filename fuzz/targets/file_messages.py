"""The parsers of the file layer, with no disk. The first byte chooses one.

Only netfec's own errors are raised, no name leaves its folder, and only right bytes are accepted.
"""

import contextlib
import hashlib
import io
from collections.abc import Iterator

from netfec.errors import GapError, TransferError
from netfec.files import feed, keys, wire
from netfec.files.joiner import Joiner
from netfec.files.manifest import Entry, Manifest
from netfec.files.unpacker import Unpacker
from netfec.files.wire import Record, pack_record

_CONTENTS = [b"first", b""]
_GAP = b"\xfe\xfe"


def _manifest(*files: Entry) -> Manifest:
    manifest = Manifest()
    manifest.add(Entry(b"d", 0, 0o755, 0), is_folder=True)
    for entry in files:
        manifest.add(entry)
    return manifest


_FILES = [Entry(b"d/%d" % n, len(content), 0o644, 0) for n, content in enumerate(_CONTENTS)]
_MANIFEST = _manifest(*_FILES)


class _Sink:
    keep_going, refused = True, False

    def open(self, number: int, held: int) -> tuple[()]:
        self.number, self.content = number, b""
        return ()

    def write(self, data: memoryview) -> None:
        self.content += data

    def accept(self, digest: bytes) -> None:
        assert len(self.content) == _FILES[self.number].size
        assert hashlib.sha256(self.content).digest() == digest

    drop = settle = list


def seeds() -> Iterator[bytes]:
    ledger, records = feed.Ledger(), []
    for number, content in enumerate(_CONTENTS):
        ledger.add(_FILES[number], 0)
        records += [
            pack_record(Record.OPEN, wire.NUMBER.pack(number)),
            pack_record(Record.DATA, wire.OFFSET.pack(0), content),
            pack_record(Record.DIGEST, hashlib.sha256(content).digest()),
        ]
    key = bytes(range(32)).hex()
    valid = {
        _list: wire.pack_manifest(_MANIFEST),
        _records: [
            b"".join(records),
            _GAP.join([records[0], *records[3:]]),
            records[0] + pack_record(Record.WITHDRAW, b"it is gone"),
        ],
        _stream: [b"".join(records[:3]) + wire.END, _GAP + records[1]],
        _offer: [wire.pack_offer({0: 2, 1: 0}, _MANIFEST)],
        _verdict: [wire.pack_verdict([1], _MANIFEST), wire.DONE],
        _recalls: ledger.recalls(10, 8192),
        _key: [key.encode(encoding) for encoding in ("ascii", "utf-8-sig", "utf-16")],
    }
    for number, parser in enumerate(_PARSERS):
        yield from (bytes([number]) + message for message in valid[parser])


def run(data: bytes) -> None:
    if data:
        with contextlib.suppress(TransferError):
            _PARSERS[data[0] % len(_PARSERS)](data[1:])


def _require_safe(entries: list[Entry]) -> None:
    for entry in entries:
        assert b"\0" not in entry.name
        assert not {b"", b".", b".."} & set(entry.name.split(b"/"))


def _list(message: bytes) -> None:
    parser = wire.ManifestParser()
    try:
        parser.take(message)
    finally:
        _require_safe(parser.manifest.folders + parser.manifest.files)


def _records(data: bytes) -> None:
    _MANIFEST.failed.clear()
    unpacker = Unpacker(_MANIFEST, _Sink(), int)
    for number, message in enumerate(data.split(_GAP, 3)):
        if number:
            unpacker.skip_gap("a gap")
        unpacker.take(message)
    unpacker.end_round()


def _stream(data: bytes) -> None:
    joiner = Joiner(output := io.BytesIO())
    joiner.began = True
    for number, message in enumerate(data.split(_GAP, 3)):
        if number:
            joiner.take(GapError("a gap"))
        joiner.take(message)
    assert output.tell() + joiner.lost == joiner.tally.done


def _offer(message: bytes) -> None:
    for number, length in wire.unpack_offer(message, _MANIFEST).items():
        assert length <= _FILES[number].size


def _verdict(message: bytes) -> None:
    assert set(wire.unpack_verdict(message, _MANIFEST)) <= set(range(len(_FILES)))


def _recalls(message: bytes) -> None:
    _require_safe([entry for _, entry in feed.unpack_recalls(feed.split_header(message)[1])])


def _key(content: bytes) -> None:
    with contextlib.suppress(ValueError):
        assert len(keys._parse(content)) == keys.KEY_SIZE


_PARSERS = [_list, _records, _stream, _offer, _verdict, _recalls, _key]

"""The file layer's messages and its partial files, inside a scratch folder.

Transfers of any names are cut off, changed and resumed into a folder that has links to a sibling.
Only netfec's own errors are raised, the sibling is untouched, and a confirmed file is right.
"""

import contextlib
import hashlib
import io
import math
import os
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from fuzz.tape import Tape
from netfec.errors import GapError, TransferError
from netfec.files import feed, wire
from netfec.files.collector import Collector
from netfec.files.folder_sink import FolderSink
from netfec.files.joiner import Joiner
from netfec.files.manifest import PARTIAL_FOLDER, Entry, Manifest
from netfec.files.unpacker import Unpacker
from netfec.files.wire import Record, pack_record

# Syncing a disk would take most of the time.
_IN_MEMORY = "/dev/shm" if Path("/dev/shm").is_dir() else None
_PLAIN = (b"a", b"b", b"c", b"d", b"e", b"A", b"\xff\n", b"x" * 255)
_MODES = (0o644, 0o755, 0, 0o400, 0o7777, 0xFFFF)
_TIMES = (0, 1, -1, 1_700_000_000 * 10**9, (1 << 63) - 1, -(1 << 63))
_ODD = (b"..", b".", b"", b"link", b"pointer", b"../outside/kept", b"a\0", PARTIAL_FOLDER)


def run(data: bytes) -> None:
    tape = Tape(data)
    manifest, contents = _invent(tape)
    with _folder_with_links() as out:
        transfer = tape, manifest, contents, out
        resume = partial(_resume, *transfer)
        tape.play([resume, resume, partial(_salvage, *transfer)], 8 if tape.is_long else 2)


@contextlib.contextmanager
def _folder_with_links() -> Iterator[Path]:
    """They lead to a sibling, which must come to no harm."""
    with tempfile.TemporaryDirectory(dir=_IN_MEMORY) as scratch:
        out, outside = Path(scratch, "out"), Path(scratch, "outside")
        out.mkdir()
        outside.mkdir()
        (kept := outside / "kept").write_bytes(b"kept")
        (out / "link").symlink_to(outside)
        (out / "pointer").symlink_to(kept)
        before = kept.stat()
        yield out
        after = kept.stat()
        assert sorted(Path(scratch).iterdir()) == [out, outside]
        assert (list(outside.iterdir()), kept.read_bytes()) == ([kept], b"kept")
        assert (after.st_mode, after.st_mtime_ns) == (before.st_mode, before.st_mtime_ns)


def _invent(tape: Tape) -> tuple[Manifest, list[bytes]]:
    """A manifest that nothing has checked, and the contents of its files."""
    manifest, contents = Manifest(), []
    for _ in range(1 + tape.below(4 if tape.is_long else 3)):
        name = tape.pick((*_ODD, tape.chunk())) if tape.one_in(10) else tape.pick(_PLAIN)
        if manifest.folders and tape.one_in(2):
            name = tape.pick(manifest.folders).name + b"/" + name
        mode, modified = tape.pick(_MODES), tape.pick(_TIMES)
        if tape.one_in(3):
            manifest.folders.append(Entry(name, 0, mode, modified))
            continue
        contents.append(tape.filler(tape.below(200)))
        size = tape.pick((None, 0, (1 << 64) - 1)) if tape.one_in(16) else len(contents[-1])
        manifest.files.append(Entry(name, size, mode, modified))
    return manifest, contents


def _resume(tape: Tape, offered: Manifest, contents: list[bytes], out: Path) -> None:
    _disturb_partials(tape, out / os.fsdecode(PARTIAL_FOLDER), out.parent / "outside/kept")
    with contextlib.suppress(TransferError):
        _receive(tape, offered, contents, out)


def _receive(tape: Tape, offered: Manifest, contents: list[bytes], out: Path) -> None:
    parser, (message,) = wire.ManifestParser(), wire.pack_manifest(offered)
    if not parser.take(tape.mutate(message) if tape.one_in(12) else message):
        return
    manifest = parser.manifest
    for entry in manifest.folders + manifest.files:  # so that even a finding stays in the scratch
        assert not {b"", b".", b".."} & set(entry.name.split(b"/"))
    store = FolderSink(manifest, bytes(out), overwrite=tape.one_in(2), two_way=not tape.one_in(4))
    with contextlib.closing(store):
        unpacker = Unpacker(manifest, store, lambda: None)
        offer = unpacker.prepare()
        held, due = wire.unpack_offer(offer, manifest), list(range(len(contents)))
        if tape.one_in(8):
            _answer_falsely(tape, offer, manifest)
        for _ in range(3):
            for record in _records(due, contents, held):
                if tape.one_in(16):
                    return
                unpacker.take(tape.mutate(record) if tape.one_in(24) else record)
            held, due = {}, unpacker.end_round()
            assert wire.unpack_verdict(wire.pack_verdict(due, manifest), manifest) == due
            if not due:
                stored = [(out / os.fsdecode(entry.name)).read_bytes() for entry in manifest.files]
                assert stored == contents
                return


def _salvage(tape: Tape, manifest: Manifest, contents: list[bytes], out: Path) -> None:
    """A one-way broadcast or a feed, with gaps, into the folder and into a stream."""
    ledger = feed.Ledger()
    messages = [*wire.pack_manifest(manifest, header=tape.pick((b"", ledger.header)))]
    messages += [*_records(list(range(len(contents))), contents, {}), wire.END]
    for entry in manifest.files:
        ledger.add(entry, 0)
    messages += [*wire.pack_manifest(manifest, header=wire.AGAIN), *ledger.recalls(math.inf, 8192)]
    odd = [*messages, pack_record(Record.WITHDRAW, tape.chunk())]
    joiner = Joiner(io.BytesIO())
    collector = Collector(bytes(out), overwrite=tape.one_in(2), keep_going=not tape.one_in(4))
    with contextlib.closing(collector):
        for message in messages:
            item = tape.mutate(tape.pick(odd)) if tape.one_in(24) else message
            if tape.one_in(16):
                collector.pause("silence")
            for each in [GapError("a gap")] if tape.one_in(6) else [item]:
                collector.take(each)
                with contextlib.suppress(TransferError):
                    joiner.take(each)
        collector.pause("the end")


def _records(numbers: list[int], contents: list[bytes], held: dict[int, int]) -> Iterator[bytes]:
    for number in numbers:
        content = contents[number]
        yield pack_record(Record.OPEN, wire.NUMBER.pack(number))
        for at in range(held.get(number, 0), len(content), 60):
            yield pack_record(Record.DATA, wire.OFFSET.pack(at), content[at : at + 60])
        yield pack_record(Record.DIGEST, hashlib.sha256(content).digest())


def _answer_falsely(tape: Tape, offer: bytes, manifest: Manifest) -> None:
    with contextlib.suppress(TransferError):
        for number, length in wire.unpack_offer(tape.mutate(offer), manifest).items():
            assert length <= (manifest.files[number].size or 0)
    verdict = wire.pack_verdict(list(range(len(manifest.files))), manifest)
    with contextlib.suppress(TransferError):
        again = wire.unpack_verdict(tape.mutate(verdict), manifest)
        assert all(0 <= number < len(manifest.files) for number in again)


def _disturb_partials(tape: Tape, folder: Path, kept: Path) -> None:
    """The state that resuming reads is the names, kinds and bytes of these files."""
    for path in sorted(folder.glob("*")):
        if path.is_symlink() or not path.is_file() or path.samefile(kept):
            continue
        match tape.below(8):
            case 0 | 1:
                path.write_bytes(tape.mutate(path.read_bytes()))
            case 2:
                name = os.fsdecode(tape.mutate(os.fsencode(path.name)).replace(b"/", b""))
                with contextlib.suppress(OSError, ValueError):
                    path.rename(f"{folder}/{name}")
            case 3:
                path.unlink()
                path.mkdir() if tape.one_in(3) else tape.pick((os.link, os.symlink))(kept, path)

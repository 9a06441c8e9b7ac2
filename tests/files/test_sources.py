"""Folders as people have them: with files that grow, change and vanish, and some to leave out."""

import asyncio
import errno
import os

import pytest

import netfec
from netfec.errors import TransferError, UsageError
from netfec.files import growth, receive_files, send_files, sources
from netfec.files.packer import CannotWithdrawError
from netfec.files.roots import Roots
from netfec.files.sending import send_source
from netfec.files.sources import FileSource
from netfec.protocol.connection import agreement
from netfec.protocol.wire.terms import Extension
from tests.files.pair import both, contents, pair, write
from tests.files.test_connections import connected


def append(path):
    with path.open("ab") as file:
        file.write(b"more")


def overwrite_the_middle_and_append(path):
    with path.open("r+b") as file:
        file.seek(20_000)
        file.write(b"new")
    append(path)


def rotate(path):
    data = path.read_bytes()
    path.rename(path.parent.parent / "old")
    path.write_bytes(data + b"more")


@pytest.fixture
def listed(source):
    for name in "abc":
        os.utime(write(source / name, 30_000, name), (1, 1))
    return FileSource(Roots(source))


async def send(listed, out, ends):
    return await both(send_source(ends[0], listed, None), receive_files(ends[1], out))


@pytest.mark.parametrize("two_way", [True, False])
async def test_a_log_that_grows_arrives_as_it_was(source, out, listed, two_way):
    before = contents(source)
    append(source / "b")
    sent, received = await send(listed, out, pair(two_way))
    assert sent.files == received.files == 3
    assert contents(out / "source") == before


@pytest.mark.parametrize("two_way", [True, False])
@pytest.mark.parametrize(
    "change",
    [
        os.unlink,
        rotate,
        overwrite_the_middle_and_append,
        *(lambda path, n=n: write(path, n) for n in (10, 30_000, 40_000)),
    ],
)
async def test_a_file_that_fails_is_named_and_the_rest_arrive(source, out, listed, change, two_way):
    rest = {name: data for name, data in contents(source).items() if name != "b"}
    change(source / "b")
    for error in await send(listed, out, pair(two_way)):
        assert "'source/b'" in str(error)
        assert (list(error.failed), error.transfer.files) == (["source/b"], 2)
    assert contents(out) == {"source": None} | {f"source/{name}": rest[name] for name in rest}


@pytest.mark.parametrize(
    ("change", "arrives"), [(append, True), (overwrite_the_middle_and_append, False)]
)
async def test_a_file_that_changes_as_it_is_read_is_read_again(
    source, out, listed, monkeypatch, change, arrives
):
    chunks, before, changes = sources._chunks, contents(source), [change]

    def changing(descriptor, entry):
        yield from chunks(descriptor, entry)
        if entry.name == b"source/b" and changes:
            changes.pop()(source / "b")

    monkeypatch.setattr(sources, "_chunks", changing)
    sent, _ = await send(listed, out, pair())
    assert isinstance(sent, TransferError) != arrives
    assert contents(out / "source").get("b") == (before["b"] if arrives else None)


@pytest.mark.parametrize(
    ("has_writer", "is_recent", "arrives"),
    [(True, False, True), (None, True, True), (None, False, False), (False, True, False)],
)
async def test_a_large_file_may_grow_only_if_it_seemed_to_be_in_use(
    source, out, monkeypatch, has_writer, is_recent, arrives
):
    monkeypatch.setattr(growth, "_RECENT_BYTES", 0)
    monkeypatch.setattr(growth, "_OLDER_BYTES", 0)
    monkeypatch.setattr(growth.disks, "is_open_for_writing", lambda path: has_writer)
    before = write(source / "a", 30_000).read_bytes()
    if not is_recent:
        os.utime(source / "a", (1, 1))
    listed = FileSource(Roots(source))
    append(source / "a")
    sent, _ = await send(listed, out, pair())
    assert isinstance(sent, TransferError) != arrives
    assert contents(out / "source").get("a") == (before if arrives else None)


async def test_what_cannot_be_read_is_named_and_the_rest_arrive(source, out, monkeypatch):
    def denying(call):
        def denied(path, *rest, **keywords):
            if isinstance(path, bytes) and path.endswith(b"secret"):
                raise OSError(errno.EACCES, os.strerror(errno.EACCES))
            return call(path, *rest, **keywords)

        return denied

    for name in ("a", "secret", "in/secret/b"):
        write(source / name, 1)
    monkeypatch.setattr(os, "open", denying(os.open))
    monkeypatch.setattr(os, "listdir", denying(os.listdir))
    near, far = pair()
    sent, _ = await both(send_files(near, source), receive_files(far, out))
    assert sorted(sent.failed) == ["source/in/secret", "source/secret"]
    assert "Permission denied" in str(sent)
    assert sorted(contents(out / "source")) == ["a", "in"]


async def test_a_receiver_that_knows_no_withdrawal_is_sent_none(source, out, listed, monkeypatch):
    monkeypatch.setattr(agreement, "KNOWN_EXTENSIONS", Extension.NONE)
    (source / "b").unlink()
    async with connected() as ends:
        sent, received = await send(listed, out, ends)
    assert isinstance(sent, CannotWithdrawError)
    assert "cannot read 'source/b'" in str(received)
    listed.leave_out_failed()
    async with connected() as ends:
        sent, received = await send(listed, out, ends)
    assert (list(sent.failed), received.files) == (["source/b"], 2)


async def test_the_error_does_not_cut_a_broadcast_short(source, out, listed):
    (source / "b").unlink()
    async with asyncio.timeout(10), netfec.listen("127.0.0.1", 0) as listener:
        with pytest.raises(TransferError, match="source/b"):
            async with netfec.broadcast(*listener.address, rate=2e7) as near:
                await send_source(near, listed, None)
        received = [await listener.recv()]
        while received[-1] != netfec.files.wire.END:
            received.append(await listener.recv())
    assert sum(map(len, received)) > 60_000


async def test_a_pipe_that_is_named_beside_a_file_is_refused(source):
    os.mkfifo(source / "pipe")
    with pytest.raises(UsageError, match="pipe': it is a pipe"):
        await send_files(pair()[0], [write(source / "a", 1), source / "pipe"])


TREE = ["a.log", "a.txt", "build/keep.log", "build/x", "src/b.log", "src/build/y"]


@pytest.mark.parametrize(
    ("patterns", "left_out"),
    [
        ("*.log", ["a.log", "build/keep.log", "src/b.log"]),
        (["*.log", "!keep.log"], ["a.log", "src/b.log"]),
        (["/build"], ["build/keep.log", "build/x"]),
        (["build/", "!keep.log"], ["build/keep.log", "build/x", "src/build/y"]),
        (["build/**", "!keep.log"], ["build/x"]),
        (["build/*", "!keep.log"], ["build/x"]),
        (["*", "!*/", "!*.log"], ["a.txt", "build/x", "src/build/y"]),
        (["a.txt/", "source", "# a.log"], []),
    ],
)
async def test_patterns_mean_what_they_do_to_git(source, out, patterns, left_out):
    for name in TREE:
        write(source / name, 1)
    near, far = pair()
    await both(send_files(near, source, exclude=patterns), receive_files(far, out))
    assert [name for name in TREE if not (out / "source" / name).exists()] == left_out


def test_patterns_apply_among_several_named_paths(source):
    paths = [write(source / name, 1) for name in ("a.log", "a.txt")]
    assert list(Roots(paths, "*.log").tops) == [b"a.txt"]
    for patterns, cause in [("a.*", "all are excluded"), ([1], "as text"), ("!", "cannot exclude")]:
        with pytest.raises(UsageError, match=cause):
            Roots(paths, patterns)

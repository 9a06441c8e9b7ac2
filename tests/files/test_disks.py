"""File systems that fold names, forbid them or sync in their own way."""

import errno
import fcntl
import os
import unicodedata

import pytest

from netfec.files import disks, receive_files, send_files, tree
from netfec.files.folder_sink import FolderSink
from netfec.files.receiving import receive_content, receive_manifest
from tests.files.pair import attempt, both, contents, pair, transfer, visible, write
from tests.files.test_transfer import failing

COMPOSED, DECOMPOSED = "\u00e9", "e\u0301"


def decomposed(name):
    return unicodedata.normalize("NFD", name.decode()).encode()


@pytest.fixture(params=["keeps the first spelling", "stores its own spelling"])
def folding_disk(request, monkeypatch):
    """Like exFAT or APFS, and like HFS+."""
    locate = tree.Tree.locate

    def fold(name):
        return decomposed(name).lower()

    def folded(self, name):
        folder, last = locate(self, name)
        if request.param == "stores its own spelling":
            last = decomposed(last)
        listed = [os.fsencode(each.name) for each in os.scandir(folder)]
        found = [each for each in listed if fold(each) == fold(last)]
        return folder, min(found, default=last)

    monkeypatch.setattr(tree.Tree, "locate", folded)


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("names", [("a.txt", "A.txt"), (COMPOSED, DECOMPOSED), ("d/a", "D/b")])
async def test_a_clash_is_named_and_replaces_nothing(source, out, folding_disk, names, overwrite):
    paths = [write(source / name, 5, name) for name in names]
    tops = [source / name.partition("/")[0] for name in names]
    for _ in ("fresh", "again"):
        for error in await attempt(tops, out, overwrite=overwrite):
            assert "one name on this disk" in str(error)
        assert paths[1].read_bytes() not in visible(out).values()


async def test_a_later_transfer_replaces_only_a_file_of_its_very_name(source, out, folding_disk):
    for seed in (0, 1):
        await transfer(file := write(source / f"a{COMPOSED}", 5, seed), out, overwrite=True)
    sent, _ = await attempt(write(source / f"A{COMPOSED}", 6), out, overwrite=True)
    assert "one name on this disk" in str(sent)
    assert list(contents(out).values()) == [file.read_bytes()]


async def test_twins_are_no_clash_on_a_disk_that_tells_them_apart(source, out):
    for seed in (0, 1):
        for name in ("a", "A", COMPOSED, DECOMPOSED, "d/a", "D/a"):
            write(source / name, 5, f"{seed}{name}")
        await transfer(source, out, overwrite=True)
        assert contents(out / "source") == contents(source)


@pytest.fixture(params=[errno.ENOENT, errno.EINVAL, errno.EILSEQ])
def no_colons(request, monkeypatch):
    def strict(call, place):
        def checked(*arguments, **keywords):
            if "dir_fd" in "".join(keywords) and b":" in arguments[place]:
                failing(request.param)()
            return call(*arguments, **keywords)

        return checked

    monkeypatch.setattr(os, "link", failing(errno.EPERM))
    monkeypatch.setattr(os, "rename", strict(os.rename, 1))
    monkeypatch.setattr(os, "mkdir", strict(os.mkdir, 0))


@pytest.mark.parametrize("name", ["a:b", "a:b/c"])
async def test_a_forbidden_name_is_given_with_its_cause(source, out, no_colons, name):
    write(source / name, 1)
    sent, _ = await attempt(source, out)
    assert "'source/a:b': the file system does not allow this name" in str(sent)


async def test_keep_going_stores_the_rest_and_the_sender_hears_of_it(source, out, no_colons):
    async def receive(far):
        manifest = await receive_manifest(far)
        sink = FolderSink(manifest, bytes(out), overwrite=False, two_way=True, keep_going=True)
        await receive_content(far, manifest, sink, None)

    for name in ("a:b", "c:d/e/f", "same size", "z"):
        write(source / name, 5)
    write(out / "source/same size", 5, seed=1)
    near, far = pair()
    sent, received = await both(send_files(near, source), receive(far))
    assert "'source/same size' exists and differs" in str(sent)
    assert {"source/a:b", "source/c:d/e/f", "source/same size"} < set(received.failed)
    assert sorted(contents(out)) == ["source", "source/same size", "source/z"]


async def test_each_file_is_synced_where_syncfs_may_do_nothing(source, out, monkeypatch):
    for number in range(2 * tree.FEW_FILES):
        write(source / str(number), 1)
    synced = set()
    monkeypatch.setattr(disks, "_file_system", lambda descriptor: 0x65735546)  # FUSE
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    near, far = pair()
    await both(send_files(near, source), receive_files(far, out))
    assert synced == {path.stat().st_ino for path in (out, *out.rglob("*"))}


@pytest.mark.parametrize("refusal", [None, errno.ENOTSUP, errno.EIO])
def test_macos_syncs_past_the_drive_s_cache_where_it_can(monkeypatch, refusal):
    calls = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", failing(refusal) if refusal else lambda *a: calls.append(a))
    monkeypatch.setattr(os, "fsync", calls.append)
    if refusal == errno.EIO:
        with pytest.raises(OSError, match="Input/output"):
            disks.sync(7)
    else:
        disks.sync(7)
        assert calls == [7 if refusal else (7, 51)]

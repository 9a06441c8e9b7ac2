import asyncio
import errno
import hashlib
import os
import stat
from pathlib import Path

import pytest

from netfec.errors import GapError, PeerError, TransferError, UsageError
from netfec.files import folder_sink, manifest, packer, receive_files, send_files, tree
from netfec.files.wire import END, MESSAGE_SIZE
from tests.files.pair import attempt, both, contents, pair, transfer, write


@pytest.mark.parametrize("two_way", [True, False])
@pytest.mark.parametrize(
    "size", [0, 1, MESSAGE_SIZE - 1, MESSAGE_SIZE, MESSAGE_SIZE + 1, 4_000_000]
)
async def test_a_file_of_any_size_arrives(source, out, size, two_way):
    file = write(source / "a", size)
    sent, received = await transfer(file, out, pair(two_way))
    assert contents(out) == contents(source)
    assert sent == received
    assert (sent.names, sent.files, sent.size, sent.reused) == (("a",), 1, size, 0)
    assert sent.sha256 == hashlib.sha256(file.read_bytes()).hexdigest()


async def test_a_folder_keeps_its_structure_times_and_permissions(source, out):
    write(source / "deep/er/script", 10).chmod(0o755)
    write(source / "secret", 10).chmod(0o600)
    (source / "empty").mkdir()
    names = ["deep/er/script", "deep/er", "deep", "empty", "secret", "."]
    for number, name in enumerate(names):
        os.utime(source / name, ns=(0, (number - 1) * 10**18 // 7))
    await transfer([source], out)
    assert contents(out / "source") == contents(source)
    for name in names:
        assert (out / "source" / name).stat().st_mtime_ns == (source / name).stat().st_mtime_ns
    assert (out / "source/deep/er/script").stat().st_mode & stat.S_IXUSR
    assert stat.S_IMODE((out / "source/secret").stat().st_mode) == 0o600


async def test_an_empty_folder_arrives(source, out):
    await transfer(f"{source}/.", out / "new/place")
    assert contents(out / "new/place") == {"source": None}


async def test_any_name_that_the_file_system_allows_arrives(source, out):
    names = [b"\xff\xfe", b"x" * 255, b"a\nb", b"\x1b[31m", b"-", b" ", b"a\\b", b"...", b"C:"]
    for name in names:
        write(source / os.fsdecode(name), 5)
    await transfer(source, out)
    assert contents(out / "source") == contents(source)


async def test_links_and_pipes_are_skipped_and_reported(source, out):
    write(source / "a", 1)
    (source / "link").symlink_to("a")
    os.mkfifo(source / "pipe")
    sent, _ = await transfer(source, out)
    assert sent.skipped == {f"{source}/link": "a symbolic link", f"{source}/pipe": "a pipe"}
    assert list(contents(out / "source")) == ["a"]


async def test_many_files_share_messages_replies_and_syncs(source, out, monkeypatch):
    for number in range(1000):
        write(source / f"{number % 3}/{number}", 100, number)
    syncs = []
    monkeypatch.setattr(os, "fsync", syncs.append)
    monkeypatch.setattr(tree, "_device_syncer", lambda: syncs.append)
    monkeypatch.setattr(folder_sink, "PUBLISH_INTERVAL", 1e9)
    monkeypatch.setattr(packer, "FIRST_MESSAGE_SIZE", MESSAGE_SIZE)
    for _ in ("fresh", "all there already"):
        near, far = pair()
        await transfer(source, out, (near, far))
        assert len(near.sent) == 3
        assert len(far.sent) == 2
        assert far.bytes_sent < 30
    assert 0 < len(syncs) < 10
    assert contents(out / "source") == contents(source)


async def test_data_flows_before_the_first_reply(source, out):
    near, far = pair()
    sending = asyncio.create_task(send_files(near, write(source / "a", 10**6)))
    while near.bytes_sent <= 2 * MESSAGE_SIZE:
        await asyncio.wait_for(far.recv(), 30)
    assert far.sent == []
    sending.cancel()


async def test_data_is_synced_before_it_is_named_and_the_name_before_success(
    source, out, monkeypatch
):
    near, far = pair()
    seen = []

    def fsync(descriptor):
        is_folder = stat.S_ISDIR(os.fstat(descriptor).st_mode)
        seen.append(("folder" if is_folder else "file", (out / "a").exists(), len(far.sent)))

    monkeypatch.setattr(os, "fsync", fsync)
    await transfer(write(source / "a", 10), out, (near, far))
    assert seen == [("file", False, 1), ("folder", True, 1)]


async def test_progress_rises_to_the_total(source, out):
    near, far = pair()
    file, sent, received = write(source / "a", 10**6), [], []
    await both(
        send_files(near, file, progress=lambda *figures: sent.append(figures)),
        receive_files(far, out, progress=lambda *figures: received.append(figures)),
    )
    for figures in (sent, received):
        assert figures == sorted(figures)
        assert figures[-1] == (10**6, 10**6)


@pytest.mark.parametrize("two_way", [True, False])
@pytest.mark.parametrize("old_size", [0, 5, 1000])
async def test_a_different_file_is_replaced_only_with_overwrite(source, out, old_size, two_way):
    file, old = write(source / "a", 1000), write(out / "a", old_size, seed=1).read_bytes()
    sent, received = await attempt(file, out, pair(two_way))
    assert "only if told to overwrite" in str(received)
    assert received.options == ("overwrite",)
    assert isinstance(sent, PeerError) == two_way
    assert contents(out) == {"a": old}
    await transfer(file, out, pair(two_way), overwrite=True)
    assert contents(out) == contents(source)


@pytest.mark.parametrize("two_way", [True, False])
@pytest.mark.parametrize("size", [0, 1000])
async def test_an_identical_file_is_left_in_place(source, out, size, two_way):
    before = write(out / "a", size).stat()
    await transfer(write(source / "a", size), out, pair(two_way))
    assert os.path.samestat(before, (out / "a").stat())
    assert contents(out) == contents(source)


async def test_overwrite_updates_the_time_and_mode_of_an_identical_file(source, out):
    write(out / "a", 10)
    write(source / "a", 10).chmod(0o755)
    os.utime(source / "a", (5, 5))
    await transfer(source / "a", out, overwrite=True)
    assert (out / "a").stat().st_mtime == 5
    assert (out / "a").stat().st_mode & stat.S_IXUSR


async def test_a_file_never_replaces_a_folder(source, out):
    write(out / "a/precious", 1)
    _, received = await attempt(write(source / "a", 1), out, overwrite=True)
    assert "is a folder" in str(received)
    assert (out / "a/precious").exists()


async def test_two_names_that_the_disk_cannot_tell_apart_fail(source, out, monkeypatch):
    locate = tree.Tree.locate
    monkeypatch.setattr(tree.Tree, "locate", lambda self, name: locate(self, name.lower()))
    paths = [write(source / "a", 1), write(source / "A", 2)]
    sent, _ = await attempt(paths, out, overwrite=True)
    assert "one name on this disk" in str(sent)


async def test_a_disk_without_links_and_a_mount_point_inside_the_output_work(
    source, out, monkeypatch
):
    rename = os.rename

    def rename_within_a_folder(old, new, *, src_dir_fd, dst_dir_fd):
        if not os.path.sameopenfile(src_dir_fd, dst_dir_fd):
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        rename(old, new, src_dir_fd=src_dir_fd, dst_dir_fd=dst_dir_fd)

    monkeypatch.setattr(os, "rename", rename_within_a_folder)
    monkeypatch.setattr(os, "link", failing(errno.EPERM))
    write(source / "a", 1000)
    await transfer(source, out)
    assert contents(out) == {"source": None, "source/a": (source / "a").read_bytes()}


def failing(number):
    def call(*arguments, **keywords):
        raise OSError(number, os.strerror(number))

    return call


@pytest.mark.parametrize(("call", "number"), [("pwrite", errno.ENOSPC), ("fsync", errno.EIO)])
async def test_a_failing_disk_fails_both_sides(source, out, monkeypatch, call, number):
    file = write(source / "a", 10**6)
    monkeypatch.setattr(os, call, failing(number))
    sent, received = await attempt(file, out)
    assert isinstance(sent, PeerError)
    assert isinstance(received, TransferError)
    assert os.strerror(number) in str(sent)
    assert not (out / "a").exists()


async def test_damage_that_the_transport_missed_fails_both_sides(source, out):
    near, far = pair()
    near.alter = lambda message: message.replace(b"mmmm", b"mmXm", 1)
    (source / "a").write_bytes(b"m" * 100)
    sent, _ = await attempt(source / "a", out, (near, far))
    assert "SHA-256 differs" in str(sent)
    assert contents(out) == {}


async def test_a_damaged_name_is_not_created(source, out):
    near, far = pair()
    near.alter = lambda message: message.replace(b"right", b"wrong")
    sent, _ = await attempt(write(source / "right", 1), out, (near, far))
    assert "list of files arrived damaged" in str(sent)
    assert contents(out) == {}


@pytest.mark.parametrize("new_size", [10, 5_000_000, 6_000_000])
async def test_a_source_that_changes_meanwhile_fails_both_sides(source, out, new_size):
    file = write(source / "a", 5_000_000)
    os.utime(file, (1, 1))
    near, far = pair()
    near.stall_after = 1
    running = asyncio.create_task(attempt(file, out, (near, far)))
    await near.stalled.wait()
    write(file, new_size, seed=1)
    near.go_on()
    for error in await running:
        assert "changed while it was being sent" in str(error)
    assert not (out / "a").exists()


async def test_a_receiver_that_closes_without_a_verdict_is_no_success(source):
    near, far = pair()

    async def swallow():
        while await far.recv() != END:
            pass
        far.close()

    sent, _ = await both(send_files(near, write(source / "a", 10)), swallow())
    assert isinstance(sent, TransferError)


async def test_a_gap_in_a_broadcast_is_named_and_leaves_nothing(source, out, monkeypatch):
    monkeypatch.setattr(folder_sink, "PUBLISH_INTERVAL", 0)
    monkeypatch.setattr(packer, "FIRST_MESSAGE_SIZE", MESSAGE_SIZE)
    for name in "abc":
        write(source / name, 2 * MESSAGE_SIZE)
    near, far = pair(two_way=False)
    near.cut = 3.5 * MESSAGE_SIZE, GapError("block 7 is lost, at 31% loss")
    _, received = await attempt(source, out, (near, far))
    assert str(received) == (
        "missing 'source/b' from byte 262,144 of 524,288 and 1 more file: "
        "block 7 is lost, at 31% loss"
    )
    assert contents(out) == {}
    assert far.sent == []
    await transfer(source, out, pair(two_way=False))
    assert contents(out / "source") == contents(source)


async def test_paths_that_cannot_be_sent_are_refused_before_anything_leaves(source, monkeypatch):
    os.mkfifo(source / "pipe")
    twins = [write(source / "x/a", 1), write(source / "y/a", 1)]
    near, _ = pair()
    for paths, cause in [
        (source / "absent", "No such file"),
        ("", "No such file"),
        ([], "no file or folder"),
        (source / "pipe", "is a pipe"),
        (twins, "same name"),
        (Path("/"), "root folder"),
    ]:
        with pytest.raises(UsageError, match=cause):
            await send_files(near, paths)
    monkeypatch.setattr(manifest, "MOST_ENTRIES", 3)
    with pytest.raises(TransferError, match="at most 3 files"):
        await send_files(near, source)
    assert near.sent == []

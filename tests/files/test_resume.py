import asyncio
import os

import pytest

from netfec.errors import PeerTimeoutError
from netfec.files import folder_sink, send_files
from netfec.files.packer import HEAD_START
from tests.files.pair import attempt, contents, pair, transfer, visible, write

SIZE = 2_700_000
CUT = 1_800_000
SENT_TWICE = 400_000


@pytest.fixture(autouse=True)
def short_head_start(monkeypatch):
    """So that small files will do."""
    monkeypatch.setattr("netfec.files.packer.HEAD_START", 300_000)


async def interrupt(paths, out, **options):
    near, far = pair()
    near.cut = CUT, PeerTimeoutError("silence")
    _, received = await attempt(paths, out, (near, far), **options)
    assert isinstance(received, PeerTimeoutError)


async def stalled(paths, out, **options):
    """A transfer whose sender has gone quiet, and the means to wake it."""
    near, far = pair()
    near.stall_after = CUT
    arrived = asyncio.Event()

    def watch(done, total):
        if done >= CUT:
            arrived.set()

    running = asyncio.create_task(attempt(paths, out, (near, far), progress=watch, **options))
    await asyncio.wait_for(arrived.wait(), 30)
    return near, running


def partial(out):
    (path,) = (out / ".netfec-partial").iterdir()
    return path


async def test_the_same_transfer_continues_from_what_is_on_disk(source, out):
    file = write(source / "a", SIZE)
    await interrupt(file, out)
    assert visible(out) == {}
    held = partial(out).stat().st_size
    near, far = pair()
    sent, received = await transfer(file, out, (near, far))
    assert contents(out) == contents(source)
    assert near.bytes_sent < SIZE - held + SENT_TWICE
    assert sent.reused == received.reused >= held - SENT_TWICE > 0


async def test_the_sender_stops_at_its_head_start_until_the_offer_comes(source, monkeypatch):
    monkeypatch.undo()
    near, far = pair()
    sending = asyncio.create_task(send_files(near, write(source / "a", 5_000_000)))
    while near.bytes_sent < HEAD_START:
        await far.recv()
    with pytest.raises(TimeoutError):
        while True:
            await asyncio.wait_for(far.recv(), 0.1)
    assert near.bytes_sent < 4_000_000
    sending.cancel()


@pytest.mark.parametrize("publish_interval", [0, 1e9])
async def test_completed_files_are_not_sent_again(source, out, monkeypatch, publish_interval):
    monkeypatch.setattr(folder_sink, "PUBLISH_INTERVAL", publish_interval)
    monkeypatch.setattr("netfec.files.packer.HEAD_START", 0)
    for number in range(9):
        write(source / str(number), SIZE // 9, number)
    await interrupt(source, out)
    assert (out / "source/0").exists() == (publish_interval == 0)
    sent, _ = await transfer(source, out)
    assert sent.reused > CUT - 300_000
    assert contents(out / "source") == contents(source)
    assert [path.name for path in out.iterdir()] == ["source"]


@pytest.mark.parametrize("same_time", [False, True])
async def test_a_changed_source_is_noticed(source, out, same_time):
    file = write(source / "a", SIZE)
    os.utime(file, (1, 1))
    await interrupt(file, out)
    with file.open("r+b") as opened:
        opened.seek(CUT - 1_000_000)
        opened.write(b"changed")
    if same_time:
        os.utime(file, (1, 1))
    await transfer(file, out)
    assert contents(out) == contents(source)


@pytest.mark.parametrize("offset", [0, CUT - 1_000_000, SIZE - 7, SIZE])
async def test_a_changed_partial_file_is_noticed(source, out, offset):
    file = write(source / "a", SIZE)
    await interrupt(file, out)
    with partial(out).open("r+b") as opened:
        opened.seek(offset)
        opened.write(b"changed")
    await transfer(file, out)
    assert contents(out) == contents(source)


async def test_state_of_another_format_is_neither_used_nor_removed(source, out):
    file = write(source / "a", SIZE)
    await interrupt(file, out)
    other = partial(out).with_name(partial(out).name.replace("v1.", "v2."))
    partial(out).rename(other)
    sent, _ = await transfer(file, out)
    assert sent.reused == 0
    assert partial(out) == other


async def test_a_restarted_sender_continues_while_the_dead_one_is_still_connected(source, out):
    file = write(source / "a", SIZE)
    dead, running = await stalled(file, out)
    sent, _ = await transfer(file, out)
    assert sent.reused > CUT - SENT_TWICE
    assert contents(out) == contents(source)
    dead.peer.fail(PeerTimeoutError("silence"))
    await running
    assert contents(out) == contents(source)


async def test_a_sender_that_was_only_slow_still_succeeds(source, out):
    file = write(source / "a", SIZE)
    slow, running = await stalled(file, out)
    await transfer(file, out)
    slow.go_on()
    assert [result.size for result in await running] == [SIZE, SIZE]
    assert contents(out) == contents(source)


@pytest.mark.parametrize("overwrite", [False, True])
async def test_transfers_of_different_content_to_one_name_never_mix(source, out, overwrite):
    first, second = write(source / "1/a", SIZE, 1), write(source / "2/a", SIZE, 2)
    for file in (first, second):
        os.utime(file, (1, 1))  # so that each takes the other's partial file for its own
    slow, running = await stalled(first, out, overwrite=overwrite)
    await transfer(second, out, overwrite=overwrite)
    slow.go_on()
    sent, _ = await running
    assert isinstance(sent, Exception) != overwrite
    assert contents(out) == {"a": (first if overwrite else second).read_bytes()}


async def test_concurrent_transfers_all_arrive(source, out):
    files = [write(source / str(number), 600_000, number) for number in range(8)]
    await asyncio.gather(*(transfer(file, out) for file in files))
    assert contents(out) == contents(source)


async def test_what_a_killed_broadcast_left_is_removed(source, out):
    write(out / ".netfec-partial/v1.0123.once.4567", 10)
    await transfer(write(source / "a", 1), out)
    assert contents(out) == contents(source)

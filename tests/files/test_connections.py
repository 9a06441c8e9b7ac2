"""Transfers that depend on what a real connection says of its link."""

import asyncio
import contextlib
import io
import random
import time
import zlib
from functools import partial

import pytest

import netfec
from netfec.files import offer_wait, wire
from netfec.files.manifest import Entry, Manifest
from netfec.files.sending import send_source
from netfec.files.sources import StreamSource
from netfec.lab import Link, Relay
from tests.aio.ends import HERE, accepting
from tests.files.pair import both, contents, pair, transfer, write


@contextlib.asynccontextmanager
async def connected(near=None, far=None, link=None):
    async with contextlib.AsyncExitStack() as stack:
        await stack.enter_async_context(asyncio.timeout(30))
        server, accept = await stack.enter_async_context(accepting(**far or {}))
        if link is not None:
            server = await stack.enter_async_context(Relay(server.address, link))
        client = await netfec.connect(*server.address, **near or {})
        try:
            yield client, await accept()
        finally:
            client.abort()
            with contextlib.suppress(netfec.NetfecError):
                await client.close()


def many_names(count, length):
    """A source whose manifest is large."""
    source = StreamSource(io.BytesIO(b"abc"), "stream")
    source.manifest.folders += [Entry(b"n" * length, 0, 0o755, 0)] * count
    return source


@pytest.mark.parametrize("end", ["near", "far"])
@pytest.mark.parametrize(("limit", "size"), [(37, 500), (1000, 30_000), (65_536, 1_000_000)])
async def test_files_and_streams_keep_to_the_limit_of_either_end(source, out, end, limit, size):
    for number in range(8):
        write(source / str(number), 100 if number else size, number)
    data, target = (source / "0").read_bytes(), io.BytesIO()
    async with connected(**{end: {"max_message_size": limit}}) as (near, far):
        await transfer(source, out, (near, far))
        await both(netfec.send_stream(near, io.BytesIO(data)), netfec.receive_stream(far, target))
    assert contents(out / "source") == contents(source)
    assert target.getvalue() == data


async def test_a_broadcast_suits_a_listener_that_takes_64_kib(source, out):
    file, store = write(source / "a", 1_000_000), partial(netfec.receive_files, out=out)
    async with (
        asyncio.timeout(10),
        netfec.serve(store, HERE, 0, max_message_size=65_536, broadcasts=True) as server,
        netfec.broadcast(*server.address, receivers=1) as near,
    ):
        await netfec.send_files(near, file)
    assert contents(out) == contents(source)


async def test_an_offer_and_a_verdict_that_are_too_large_are_made_to_fit(source, out):
    chance = random.Random(0)
    for number in range(256):
        write(source / str(number), 10, number)
        if (fate := chance.random()) < 0.75:
            write(out / "source" / str(number), 10, number if fate < 0.4 else 999)
    async with connected(far={"max_message_size": 37}) as ends:
        await transfer(source, out, ends, overwrite=True)
    assert contents(out / "source") == contents(source)


def test_an_offer_that_is_cut_keeps_the_largest_files():
    manifest = Manifest(files=[Entry(b"a", 1000, 0, 0)] * 100)
    offer = wire.pack_offer({number: number + 1 for number in range(100)}, manifest, 60)
    assert wire.unpack_offer(offer, manifest) == {97: 98, 98: 99, 99: 100}


@pytest.mark.parametrize(("limit", "cause"), [(36, "a transfer needs"), (60, "name 'n+' needs")])
async def test_a_limit_that_is_too_small_is_named(source, limit, cause):
    async with connected(far={"max_message_size": limit}) as (near, _):
        with pytest.raises(netfec.UsageError, match=f"{cause}.*max_message_size is {limit}"):
            await netfec.send_files(near, write(source / ("n" * (limit - 22)), 1))


async def test_messages_start_small_and_grow(source, out):
    near, far = pair()
    await transfer(write(source / "a", 3_000_000), out, (near, far))
    sizes = list(map(len, near.sent[1:]))
    assert max(sizes[:8]) < 4200
    assert max(sizes) >= wire.MESSAGE_SIZE
    assert len(sizes) < 60


@pytest.mark.parametrize(("rate", "least", "most"), [(9600, 1, 5000), (1e9, 3e6, 3.3e6)])
async def test_the_head_start_follows_the_link(source, rate, least, most):
    async with connected({"rate": rate}) as (near, _):
        sending = asyncio.create_task(netfec.send_files(near, write(source / "a", 4_000_000)))
        while near.stats.bytes_sent < least:
            await asyncio.sleep(0.005)
        await asyncio.sleep(0.06)
        assert near.stats.bytes_sent < most
        sending.cancel()


@pytest.mark.parametrize("reads", [True, False])
@pytest.mark.parametrize("endless", [True, False])
async def test_a_server_that_never_replies_times_the_sender_out(source, reads, endless):
    async def swallow(connection):
        async for _ in connection:
            await asyncio.sleep(0 if reads else 60)

    async with netfec.serve(swallow, HERE, 0) as server, asyncio.timeout(10):
        with pytest.raises(netfec.PeerTimeoutError, match="has not answered the list of files"):
            async with netfec.connect(*server.address, timeout=0.2, rate=2e7) as near:
                with io.FileIO("/dev/zero") as zeros:
                    file = write(source / "a", 10)
                    await (
                        netfec.send_stream(near, zeros)
                        if endless
                        else netfec.send_files(near, file)
                    )


async def test_a_server_with_no_room_for_the_manifest_times_the_sender_out(monkeypatch):
    monkeypatch.setattr(offer_wait, "_TIME_FOR_AN_ENTRY", 0)
    source = many_names(10_000, 4000)
    async with connected({"timeout": 0.3}) as (near, _):
        with pytest.raises(netfec.PeerTimeoutError, match="has not answered the list of files"):
            await send_source(near, source, None)
        assert near.stats.bytes_delivered < near.stats.bytes_sent


async def test_a_manifest_and_an_offer_may_each_take_longer_than_the_timeout():
    source = many_names(80, 250)

    async def answer(far):
        await far.recv()
        await far.send(bytes([wire.Reply.OFFER, 0, 0, 0, 0]) + zlib.compress(b"\0") + bytes(22_000))
        await far.send(wire.DONE)

    async with connected({"timeout": 0.3}, link=Link(rate=4e5)) as (near, far):
        sent, _ = await both(send_source(near, source, None), answer(far))
    assert isinstance(sent, netfec.Transfer)


async def test_a_slow_write_and_a_slow_sync_are_waited_for():
    class Slow(io.BytesIO):
        def write(self, data):
            time.sleep(0.25)
            return super().write(data)

        def fileno(self):
            time.sleep(0.25)
            return super().fileno()

    async with connected({"timeout": 0.2}) as (near, far):
        sending = netfec.send_stream(near, io.BytesIO(b"abc"))
        sent, received = await both(sending, netfec.receive_stream(far, Slow()))
    assert sent == received

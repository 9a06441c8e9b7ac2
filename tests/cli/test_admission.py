"""Which peers `recv` gives a place to."""

import asyncio
import contextlib
import io

import pytest

import netfec
from netfec.cli.desk import Desk
from netfec.files import wire
from netfec.files.manifest import Entry, Manifest
from netfec.files.sinks import StreamSink
from tests.aio.ends import HERE

GREETING = wire.MAGIC + bytes([wire.VERSION])


@contextlib.asynccontextmanager
async def one_place():
    """A receiver, and a function that connects to it."""
    desk = Desk(
        lambda manifest, _: StreamSink(manifest, io.BytesIO()), once=True, capacity=1, as_json=False
    )
    clients = []

    async def connect():
        clients.append(await netfec.connect(*server.address))
        return clients[-1]

    async with asyncio.timeout(5), netfec.serve(desk.attend, HERE, 0) as server:
        yield desk, connect
    for client in clients:
        with contextlib.suppress(netfec.NetfecError):
            await client.close()


async def test_a_full_receiver_refuses_before_it_reads_a_manifest():
    (manifest,) = wire.pack_manifest(Manifest(files=[Entry(b"a", 1, 0, 0)]))
    async with one_place() as (_, connect):
        first, second = await connect(), await connect()
        await first.send(manifest)
        await first.recv()
        await second.send(GREETING)
        with pytest.raises(netfec.PeerError, match="no more transfers"):
            await second.recv()


async def test_peers_that_send_nothing_or_stop_in_a_manifest_lock_nobody_out():
    async with one_place() as (desk, connect):
        _, stuck, real = await connect(), await connect(), await connect()
        await stuck.send(GREETING)
        await stuck.flush()
        assert (await netfec.send_stream(real, io.BytesIO(b"abc"))).size == 3
        with pytest.raises(netfec.PeerError, match="no more transfers"):
            await stuck.recv()
        assert desk.failure is None

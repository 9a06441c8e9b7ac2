"""What netfec's streams offer beyond asyncio's."""

import asyncio
import gc
import socket
import sys
import weakref

import pytest

import netfec
from netfec.protocol.wire.streams import MAX_STREAMS
from tests.aio.ends import (
    HERE,
    KEY,
    OTHER_KEY,
    ask,
    cancel,
    carry,
    noise,
    pair,
    plain_socket,
    until,
)
from tests.aio.test_streams_like_asyncio import echo, finish, serving


async def echo_all(connection):
    async with asyncio.TaskGroup() as group:
        try:
            while True:
                group.create_task(echo(*await connection.accept_stream()))
        except netfec.ConnectionClosedError:
            pass


async def round_trip(connection, data):
    reader, writer = await connection.open_stream()
    writer.write(data)
    writer.write_eof()
    answer = await reader.read()
    writer.close()
    await writer.wait_closed()
    return answer


@pytest.mark.asyncio(loop_factories=["uvloop"])
async def test_more_streams_than_may_be_open_at_once_all_deliver():
    questions = [b"%d" % number * 300 for number in range(MAX_STREAMS + 100)]
    async with netfec.serve(echo_all, HERE, 0) as server, netfec.connect(*server.address) as link:
        assert await asyncio.gather(*(round_trip(link, each) for each in questions)) == questions


async def test_the_server_opens_streams_beside_its_messages():
    async with pair(key=KEY) as (client, server):
        echoing = asyncio.create_task(echo_all(client))
        first, *messages = noise(200_000, 10, 50_000)
        both = await asyncio.gather(round_trip(server, first), carry(server, client, messages))
        assert both == [first, messages]
        await server.close()
        await echoing


@pytest.mark.parametrize("ending", ["close", "abort"])
async def test_a_connection_that_ends_cuts_short_only_the_streams_that_had_not(ending):
    async with pair() as (client, server):
        writers = [(await client.open_stream())[1] for _ in range(2)]
        writers[0].write(b"whole")
        writers[0].write_eof()
        writers[1].write(b"half")
        await client.flush()
        (whole, first), (half, second) = [await server.accept_stream() for _ in range(2)]
        await client.close() if ending == "close" else client.abort("enough")
        with pytest.raises(ConnectionResetError, match=r"closed|enough"):
            await half.readexactly(5)
        assert await whole.read() == b"whole"
        with pytest.raises(netfec.NetfecError):
            await server.accept_stream()
        first.write(b"too late")
        with pytest.raises(ConnectionError):
            await first.drain()
        await asyncio.gather(*map(finish, [*writers, first, second]))


async def test_closing_fails_if_the_peer_never_got_the_data():
    async with pair(timeout=0.3) as (client, server):
        _, writer = await client.open_stream()
        server._driver._shut()
        writer.write(b"lost")
        writer.close()
        with pytest.raises(ConnectionResetError, match="nothing has come"):
            await writer.wait_closed()


async def test_an_answer_outlives_a_request_that_was_not_read():
    async with serving(netfec) as (address, accept):
        reader, writer = await netfec.open_connection(*address)
        _, refusing = await accept()
        refusing.write(b"too large")
        refusing.close()
        with pytest.raises(BrokenPipeError, match="reads no more"):
            while True:
                writer.write(bytes(1 << 20))
                await writer.drain()
        assert await reader.read() == b"too large"
        await asyncio.gather(finish(writer), finish(refusing))


async def test_the_connection_lasts_until_its_last_stream_has_ended():
    async with await netfec.start_server(echo, [HERE, "127.0.0.2"], 0) as server:
        _, first = await netfec.open_connection(*server.sockets[1].getsockname())
        connection = first.get_extra_info("connection")
        reader, second = await connection.open_stream()
        await finish(first)
        second.write(b"still here")
        assert await reader.readexactly(10) == b"still here"
        await finish(second)
        with pytest.raises(netfec.ConnectionClosedError):
            await ask(connection, b"")
    await until(lambda: len(asyncio.all_tasks()) == 1)


async def test_failures_to_connect_are_os_errors():
    async with await netfec.start_server(echo, HERE, 0, key=KEY) as server:
        with pytest.raises(ConnectionRefusedError, match="the keys differ"):
            await netfec.open_connection(*server.sockets[0].getsockname(), key=OTHER_KEY)
    with plain_socket() as silent, pytest.raises(TimeoutError):
        await netfec.open_connection(*silent.getsockname(), timeout=0.05, family=socket.AF_INET)


@pytest.mark.parametrize(
    ("keywords", "why"),
    [({"limit": 0}, "limit"), ({"sock": 3}, "own socket"), ({"server_hostname": "x"}, "with ssl")],
)
async def test_a_wrong_argument_is_named(keywords, why):
    with pytest.raises(netfec.UsageError, match=why):
        await netfec.open_connection(HERE, 9, **keywords)


async def test_a_broadcast_has_no_streams():
    with plain_socket() as silent:
        async with netfec.broadcast(*silent.getsockname(), rate=1e6) as sender:
            with pytest.raises(netfec.UsageError, match="no streams"):
                await sender.open_stream()


async def test_finished_streams_and_their_connection_are_freed_without_the_cycle_collector():
    gc.disable()
    try:
        async with await netfec.start_server(echo, HERE, 0) as server:
            reader, writer = await netfec.open_connection(*server.sockets[0].getsockname())
            writer.write(bytes(100_000))
            await reader.readexactly(100_000)
            (far,) = server._keepers.values()
            windows = [weakref.ref(far.session._sender.window), weakref.ref(far.streams)]
            del far
            await finish(writer)
            await asyncio.wait_for(until(lambda: not any(each() for each in windows)), 10)
    finally:
        gc.enable()


@pytest.mark.parametrize("ending", ["_shut", "close"])
async def test_flushing_fails_if_the_connection_ends_before_a_stream_is_through(ending):
    async with pair(timeout=0.3) as (client, server):
        _, writer = await client.open_stream()
        server._driver._shut() if ending == "_shut" else server._session.close()
        writer.write(bytes(30 << 20))
        with pytest.raises(netfec.PeerError):
            await client.flush()
        await finish(writer)


@pytest.mark.skipif(sys.version_info < (3, 12), reason="needs eager tasks")
@pytest.mark.asyncio(loop_factories=["asyncio"])
async def test_streams_work_under_eager_tasks():
    asyncio.get_running_loop().set_task_factory(asyncio.eager_task_factory)
    async with await netfec.start_server(echo, HERE, 0) as server:
        reader, writer = await netfec.open_connection(*server.sockets[0].getsockname())
        writer.write(b"eager")
        assert await reader.readexactly(5) == b"eager"
        await finish(writer)
    await until(lambda: len(asyncio.all_tasks()) == 1)


async def test_a_writer_that_is_never_closed_keeps_neither_a_task_nor_the_port():
    async with serving(netfec) as (address, accept):
        _, writer = await netfec.open_connection(*address)
        _, forgotten = await accept()
        await finish(writer)
        await until(lambda: len(asyncio.all_tasks()) == 1)
    plain_socket(*address).close()
    await finish(forgotten)


async def test_a_server_that_is_stopped_does_not_wait_for_a_client_that_reads_nothing(monkeypatch):
    monkeypatch.setattr("netfec.aio.streams.keeper._READER_PATIENCE", 0.02)
    written = asyncio.Event()

    def flood(_, writer):
        writer.write(bytes(30 << 20))
        writer.close()
        written.set()

    server = await netfec.start_server(flood, HERE, 0)
    forever = asyncio.create_task(server.serve_forever())
    _, writer = await netfec.open_connection(*server.sockets[0].getsockname())
    await written.wait()
    await cancel(forever)
    await finish(writer)
    await until(lambda: len(asyncio.all_tasks()) == 1)

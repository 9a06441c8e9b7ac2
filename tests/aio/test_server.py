import asyncio
import errno
import gc
import weakref

import pytest

import netfec
from tests.aio.ends import HERE, accepting, ask, cancel, echo, noise, pair, plain_socket, until


async def test_many_clients_share_one_port_and_each_gets_its_own_answers():
    async def talk(message):
        async with netfec.connect(*server.address) as client:
            return await ask(client, message)

    messages = noise(*range(1000, 5000, 100))
    async with netfec.serve(echo, HERE, 0) as server:
        assert await asyncio.gather(*map(talk, messages)) == messages
        await until(lambda: server.stats.connections == 0)
        assert server.stats.accepted == len(messages)


async def test_what_a_handler_sent_arrives_after_it_returns_even_as_the_server_closes():
    (message,), returned = noise(500_000), asyncio.Event()

    async def greet(connection):
        await connection.send(message)
        returned.set()

    async with netfec.serve(greet, HERE, 0) as server:
        client = await netfec.connect(*server.address)
        await returned.wait()
    async with client:
        assert [each async for each in client] == [message]


@pytest.mark.parametrize(
    "error", [KeyError("a secret"), netfec.UsageError("a wrong call")], ids=str
)
async def test_a_handler_that_raises_is_reported_and_ends_only_its_connection(error, faults):
    async def touchy(connection):
        async for message in connection:
            if message == b"boom":
                raise error
            await connection.send(message)

    async with netfec.serve(touchy, HERE, 0) as server, netfec.connect(*server.address) as other:
        with pytest.raises(netfec.PeerError, match="gave up") as caught:
            async with netfec.connect(*server.address) as client:
                await ask(client, b"boom")
        await until(lambda: faults)
        assert "secret" not in str(caught.value)
        assert await ask(other, b"still here") == b"still here"
    assert faults.pop()["exception"] is error


async def test_the_end_of_some_other_connection_does_not_pass_for_a_handlers_success():
    async def forward(connection):
        raise netfec.ConnectionClosedError("the upstream has closed the connection")

    async with netfec.serve(forward, HERE, 0) as server, netfec.connect(*server.address) as client:
        with pytest.raises(netfec.PeerError, match="upstream"):
            await client.recv()


async def test_closing_the_server_cancels_handlers_tells_clients_and_frees_the_port():
    async with accepting() as (server, accept), netfec.connect(*server.address) as client:
        await accept()
        forever = asyncio.create_task(server.serve_forever())
        await server.close()
        await forever
        with pytest.raises(netfec.PeerError, match="shutting down"):
            await client.recv()
        async with netfec.serve(echo, *server.address) as successor:
            assert successor.address == server.address


async def test_a_handler_may_close_its_own_server():
    closed = asyncio.Event()

    async def stop(connection):
        await connection.close()
        await server.close()
        closed.set()

    async with netfec.serve(stop, HERE, 0) as server, netfec.connect(*server.address) as client:
        await closed.wait()
        assert [message async for message in client] == []


async def test_cancelling_the_task_that_serves_shuts_down():
    async def run():
        async with server:
            await server.serve_forever()

    server = await netfec.serve(echo, HERE, 0)
    serving = asyncio.create_task(run())
    async with netfec.connect(*server.address) as client:
        assert await ask(client, b"hello") == b"hello"
        await client.flush()  # the echo may come before the confirmation
        await cancel(serving)
        with pytest.raises(netfec.PeerError, match="shutting down"):
            await client.recv()


async def test_past_its_limit_a_server_refuses_and_the_others_carry_on():
    async with netfec.serve(echo, HERE, 0, max_connections=1) as server:
        async with netfec.connect(*server.address) as first:
            await ask(first, b"")
            with pytest.raises(netfec.PeerError, match="as many connections"):
                await netfec.connect(*server.address)
            assert await ask(first, b"hello") == b"hello"
        await until(lambda: server.stats.connections == 0)
        async with netfec.connect(*server.address) as later:
            assert await ask(later, b"hello") == b"hello"


async def test_a_port_in_use_is_a_network_error():
    with plain_socket() as taken, pytest.raises(netfec.NetworkError, match="in use") as caught:
        await netfec.serve(echo, *taken.getsockname())
    assert caught.value.errno == errno.EADDRINUSE


async def test_idle_connections_take_no_turns(drivers, monkeypatch):
    turns = []
    async with pair(timeout=600) as (client, peer):
        await client.send(b"hello")
        await client.flush()
        await peer.recv()
        for driver in drivers:
            real = driver.endpoint.transmit
            monkeypatch.setattr(
                driver.endpoint, "transmit", lambda *given, f=real: turns.append(1) or f(*given)
            )
        for _ in range(20):  # timers that were set while it was busy run out first
            turns.clear()
            await asyncio.sleep(0.15)
            if not turns:
                break
        assert turns == []


async def test_a_finished_connection_is_freed_without_the_cycle_collector(drivers):
    async def watch(connection):
        sessions.add(connection._session)
        await echo(connection)

    sessions = weakref.WeakSet()
    gc.disable()
    try:
        async with netfec.serve(watch, HERE, 0, timeout=1) as server:
            async with netfec.connect(*server.address) as client:
                sessions.add(client._session)
                assert (await ask(client, b"hello"), len(sessions)) == (b"hello", 2)
            del client, drivers[1]
            await until(lambda: not sessions)
    finally:
        gc.enable()


def eager_task(loop, coroutine):
    """What Python 3.12's `eager_task_factory` does: take the first step at once."""
    task, outer = asyncio.Task(coroutine, loop=loop), asyncio.current_task()
    if outer is not None:
        asyncio.tasks._leave_task(loop, outer)
    loop._ready.pop()._run()
    if outer is not None:
        asyncio.tasks._enter_task(loop, outer)
    return task


async def test_closing_flushes_the_reply_of_a_handler_that_ran_eagerly():
    (message,), returned, loop = noise(500_000), asyncio.Event(), asyncio.get_running_loop()
    if not isinstance(loop, asyncio.BaseEventLoop):
        pytest.skip("the stand-in for the factory needs the standard loop")

    async def greet(connection):
        await connection.send(message)
        returned.set()

    loop.set_task_factory(getattr(asyncio, "eager_task_factory", eager_task))
    try:
        async with netfec.serve(greet, HERE, 0) as server:
            client = await netfec.connect(*server.address)
            await returned.wait()
    finally:
        loop.set_task_factory(None)
    async with client:
        assert [each async for each in client] == [message]

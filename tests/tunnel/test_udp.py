import asyncio

import pytest

from netfec import NetworkError, create_datagram_endpoint
from netfec.lab.link import Link
from netfec.lab.relay import Relay
from netfec.tunnel import udp as tunnel
from netfec.tunnel.udp import TunnelClient, TunnelServer
from tests.aio.datagram_apps import ANY_PORT, Echo, Recorder, eventually

KEY = bytes(range(32))


@pytest.fixture(autouse=True)
def quick_heartbeat(monkeypatch):
    monkeypatch.setattr(tunnel, "HEARTBEAT", 0.05)


@pytest.fixture
async def program():
    """Makes plain UDP endpoints."""
    loop, opened = asyncio.get_running_loop(), []

    async def create(factory=Recorder):
        transport, protocol = await loop.create_datagram_endpoint(factory, local_addr=ANY_PORT)
        opened.append(transport)
        return protocol

    yield create
    for transport in opened:
        transport.close()


async def ask(caller, message, address):
    caller.transport.sendto(message, address)
    await eventually(lambda: message in caller.messages)


async def test_each_caller_gets_its_own_answers_through_loss(program):
    echo, callers = await program(Echo), [await program() for _ in range(4)]
    sent = [{bytes([n, m]) * 50 for m in range(20)} for n in range(4)]
    async with (
        TunnelServer(ANY_PORT, echo.address, print, key=KEY, lifetime=20) as server,
        Relay(server.address, Link(loss=0.2, delay=0.002)) as link,
        TunnelClient(ANY_PORT, link.address, print, key=KEY, lifetime=20) as client,
    ):
        for caller, messages in zip(callers, sent, strict=True):
            for message in messages:
                caller.transport.sendto(message, client.address)
        await eventually(lambda: [set(caller.messages) for caller in callers] == sent)
    assert len(echo.messages) == 80
    assert len(set(echo.sources)) == 4


async def test_the_largest_datagram_passes_both_ways(program):
    echo, caller = await program(Echo), await program()
    async with (
        TunnelServer(ANY_PORT, echo.address, print) as server,
        TunnelClient(ANY_PORT, server.address, print) as client,
    ):
        await ask(caller, b"x" * 65_507, client.address)
    assert caller.sources == [client.address]


@pytest.mark.parametrize("farewell", [True, False])
async def test_the_client_finds_a_server_that_has_restarted(program, farewell):
    echo, caller, told = await program(Echo), await program(), []
    first = await TunnelServer(ANY_PORT, echo.address, print).__aenter__()
    async with TunnelClient(ANY_PORT, first.address, told.append) as client:
        await ask(caller, b"before", client.address)
        if not farewell:
            first._transport._peers.clear()
        await first.__aexit__()
        async with TunnelServer(first.address, echo.address, print):
            await eventually(lambda: len(told) == 3)
            await ask(caller, b"after", client.address)
    assert told[0] == told[2] == f"connected to 127.0.0.1:{first.address[1]}"
    assert ("gave up" if farewell else "has it restarted?") in told[1]


async def test_a_wrong_key_is_told_once_and_carries_nothing(program):
    echo, caller, told = await program(Echo), await program(), []
    async with (
        TunnelServer(ANY_PORT, echo.address, print, key=KEY) as server,
        TunnelClient(ANY_PORT, server.address, told.append, key=bytes(32)) as client,
    ):
        caller.transport.sendto(b"secret", client.address)
        await eventually(lambda: server._transport._driver.endpoint.stats().refused > 6)
    assert len(told) == 1
    assert "the keys differ" in told[0]
    assert not echo.messages


async def test_a_full_table_gives_up_its_quietest_flow(program, monkeypatch):
    monkeypatch.setattr(tunnel, "MAX_FLOWS", 2)
    echo, (busy, quiet, new) = await program(Echo), [await program() for _ in range(3)]
    async with (
        TunnelServer(ANY_PORT, echo.address, print) as server,
        TunnelClient(ANY_PORT, server.address, print) as client,
    ):
        for number, caller in enumerate((busy, quiet, busy, new, busy, quiet)):
            await ask(caller, b"%d" % number, client.address)
        assert len(server.flows) == len(client.flows) == 2
    assert echo.sources[0] == echo.sources[2] == echo.sources[4]


async def test_idle_flows_are_forgotten_and_may_return(program):
    echo, caller = await program(Echo), await program()
    async with (
        TunnelServer(ANY_PORT, echo.address, print, idle=0.2) as server,
        TunnelClient(ANY_PORT, server.address, print, idle=0.2) as client,
    ):
        await ask(caller, b"first", client.address)
        await eventually(lambda: len(server.flows) == len(client.flows) == 0)
        await ask(caller, b"second", client.address)


async def test_a_target_that_streams_on_does_not_keep_a_lost_client_s_flow(program, monkeypatch):
    monkeypatch.setattr(tunnel, "GONE", 0.2)
    echo, caller = await program(Echo), await program()
    async with TunnelServer(ANY_PORT, echo.address, print, idle=0.2) as server:
        async with TunnelClient(ANY_PORT, server.address, print) as client:
            await ask(caller, b"subscribe", client.address)
        await eventually(
            lambda: echo.transport.sendto(b"news", echo.sources[0]) or not server.flows
        )


async def test_the_server_speaks_the_documented_format(program):
    echo, stranger = await program(Echo), await program()
    async with TunnelServer(ANY_PORT, echo.address, print) as server:
        transport, client = await create_datagram_endpoint(Recorder, remote_addr=server.address)
        for message in (b"short", b"", b"flow id.payload"):
            transport.sendto(message)
        await eventually(lambda: len(client.messages) == 2)
        stranger.transport.sendto(b"not from the target", echo.sources[0])
        echo.transport.sendto(b"unasked", echo.sources[0])
        await eventually(lambda: len(client.messages) == 3)
        transport.abort()
    assert echo.messages == [b"payload"]
    assert sorted(client.messages) == [b"", b"flow id.payload", b"flow id.unasked"]


async def test_a_port_in_use_is_named(program):
    taken = await program()
    for end in (TunnelClient, TunnelServer):
        with pytest.raises(NetworkError, match="in use"):
            await end(taken.address, (await program()).address, print).__aenter__()

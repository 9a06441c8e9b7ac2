import contextlib
import errno
from functools import partial

import pytest

import netfec
from netfec.lab.link import Link
from netfec.lab.relay import Relay
from netfec.protocol.broadcast.cadence import Cadence
from netfec.tunnel.end import KEEP_ALIVE
from netfec.tunnel.one_way import OneWayClient, OneWayServer
from tests.aio.datagram_apps import ANY_PORT, Echo, eventually
from tests.aio.ends import HERE, KEY, OTHER_KEY, Meddler, needs_ipv6, needs_linux, plain_socket
from tests.aio.hosts import Host, join
from tests.lab.namespaces import needs_namespaces

LINES = [b"line %d" % number for number in range(100)]


def client_of(address, tell=print, **options):
    return OneWayClient(ANY_PORT, address, tell, **{"rate": 1e8} | options)


async def send_until_it_arrives(caller, message, client, sink):
    await eventually(
        lambda: caller.transport.sendto(message, client.address) or message in sink.messages
    )


async def test_each_flow_arrives_in_order_through_loss_and_nothing_goes_back(program):
    sink, callers = await program(Echo), [await program() for _ in range(2)]
    sent = [[bytes([n]) * 300 + line for line in LINES[:30]] for n in range(2)]
    sent[1].append(b"\1" * 65_507)
    async with (
        OneWayServer(ANY_PORT, sink.address, print, key=KEY) as server,
        Relay(server.address, Link(loss=0.1)) as link,
        client_of(link.address, key=KEY, loss=0.15) as client,
    ):
        for caller, messages in zip(callers, sent, strict=True):
            for message in messages:
                caller.transport.sendto(message, client.address)
        await eventually(lambda: len(sink.messages) == 61)
    assert [[each for each in sink.messages if each[0] == n] for n in range(2)] == sent
    assert len(set(sink.sources)) == 2
    assert link.back.counters["packets"] == server.total("datagrams_sent") == 0


async def test_the_server_answers_and_forwards_nobody_else(program, caplog):
    sink = await program()
    async with (
        OneWayServer(ANY_PORT, sink.address, print, key=KEY) as server,
        Relay(server.address, Link()) as link,
    ):
        for opening in (
            netfec.connect(*link.address, key=KEY, timeout=0.05),
            netfec.broadcast(*link.address, key=KEY, receivers=1, timeout=0.05),
        ):
            with pytest.raises(netfec.PeerTimeoutError):
                await opening
        for key, message in ((OTHER_KEY, b"\xffflow idsecret"), (KEY, b"netfec-files and so on")):
            async with netfec.broadcast(*link.address, key=key, rate=1e8) as sender:
                await sender.send(message)
        await eventually(lambda: server.total("messages_received"))
    assert "its key probably differs" in caplog.text
    assert (server.delivered, link.back.counters["packets"]) == (0, 0)


async def test_either_end_may_restart(program):
    sink, caller, told = await program(), await program(), []
    first = await OneWayServer(ANY_PORT, sink.address, print).__aenter__()
    async with client_of(first.address) as client:
        await send_until_it_arrives(caller, b"before", client, sink)
        await first.__aexit__()
        caller.transport.sendto(b"lost", client.address)
        await eventually(lambda: client.taken and client._sender.flushed)
        second = await OneWayServer(first.address, sink.address, told.append).__aenter__()
        await send_until_it_arrives(caller, b"new server", client, sink)
    async with client_of(first.address) as client:
        await send_until_it_arrives(caller, b"new client", client, sink)
    await eventually(lambda: not second._sessions)
    await second.__aexit__()
    assert ["were lost" in change.line for change in told] == [True, False, False]
    assert "has stopped" in told[-1].line


async def test_an_outage_past_the_timeout_costs_only_what_it_took(program, drivers):
    sink, caller = await program(), await program()
    async with (
        OneWayServer(ANY_PORT, sink.address, print, timeout=0.1) as server,
        client_of(server.address) as client,
    ):
        await send_until_it_arrives(caller, b"before", client, sink)
        link = Meddler(drivers[-1], lambda _: Meddler.DROP)
        caller.transport.sendto(b"lost", client.address)
        await eventually(lambda: not server._sessions and client._sender.flushed)
        link.fate = lambda _: None
        await send_until_it_arrives(caller, b"after", client, sink)
        assert server.total("gaps") >= 1
    assert len(set(sink.sources)) == 1


@pytest.mark.parametrize("worked", [False, True])
async def test_a_client_that_cannot_send_says_why_and_goes_on(worked, program, drivers, caplog):
    sink, caller, told = await program(), await program(), []
    async with (
        OneWayServer(ANY_PORT, sink.address, print) as server,
        client_of(server.address, told.append, timeout=0.1, keep_alive=0.02) as client,
    ):
        await eventually(lambda: told or not worked)
        link = Meddler(drivers[-1], lambda _: errno.ENETUNREACH)
        await eventually(lambda: told and told[-1].state == "down")
        assert "unreachable" in told[-1].line + caplog.text
        link.fate = lambda _: None
        await send_until_it_arrives(caller, b"after", client, sink)
        await eventually(lambda: told[-1].state == "sending")
    assert [change.state for change in told] == ["sending"] * worked + ["down", "sending"]


async def test_a_program_that_outruns_the_rate_fills_only_the_queue(monkeypatch):
    monkeypatch.setattr("netfec.tunnel.one_way.PEER_QUEUE", 100_000)
    monkeypatch.setattr("netfec.tunnel.one_way._LAST_WORDS", 0.01)
    told = []
    with plain_socket() as far:
        async with client_of(far.getsockname(), told.append, rate=1e5) as client:
            for _ in range(300):
                client._from_program(bytes(936))
    assert (client.taken, client.dropped) == (300, 200)
    assert [change.state for change in told].count("dropping") == 1


async def test_a_large_block_does_not_overflow_the_target(program):
    sink = await program()
    async with (
        OneWayServer(ANY_PORT, sink.address, print) as server,
        client_of(server.address) as client,
    ):
        for line in LINES * 6:  # a default socket holds less than half of these
            client._from_program(b"\xffflow id" + line)
        await eventually(lambda: server.delivered == 600)
        await eventually(lambda: sink.messages == LINES * 6)


async def test_an_idle_client_announces_its_interval_and_costs_under_150_bits_a_second(program):
    async with (
        OneWayServer(ANY_PORT, (await program()).address, print, key=KEY) as server,
        client_of(server.address, key=KEY) as client,
    ):
        await eventually(lambda: any(each.timeout > 4 * KEEP_ALIVE for each in server._sessions))
        before = client._sender.stats()
        client._sender.keep_alive_every(0.01)
        await eventually(lambda: client.total("datagrams_sent") >= before.datagrams_sent + 3)
        after = client._sender.stats()
    count = after.datagrams_sent - before.datagrams_sent
    assert 8 * (after.wire_bytes_sent - before.wire_bytes_sent) / count / KEEP_ALIVE <= 150


def test_progress_is_repeated_soon_after_data_however_long_the_interval():
    cadence, idle = Cadence(30, 0.001, 0.01), [0.0]
    cadence.choose(KEEP_ALIVE)
    for _ in range(5):
        idle.append(idle[-1] + cadence.pause(idle[-1]))
    assert idle == [0, 1, 3, 9, 27, 27 + KEEP_ALIVE]


@needs_linux
@needs_ipv6
async def test_names_are_tried_past_closed_ports_and_followed(program, names):
    names["server.test"] = names["sink.test"] = ["127.0.0.2", "::1", HERE]
    sink, caller = await program(), await program()
    target = "sink.test", sink.address[1]
    async with (
        OneWayServer(ANY_PORT, target, print) as first,
        OneWayServer(("127.0.0.3", first.address[1]), target, print) as second,
        client_of(("server.test", first.address[1])) as client,
    ):
        for line in LINES:
            caller.transport.sendto(line, client.address)
        await eventually(lambda: sink.messages == LINES)
        names["server.test"] = ["127.0.0.3"]
        await eventually(lambda: client._sender.path.host == "127.0.0.3")
        await send_until_it_arrives(caller, b"moved", client, sink)
        assert second.delivered


def on_host(host, function, *arguments):
    with host.entered():
        return function(*arguments)


@needs_namespaces
@needs_ipv6
@pytest.mark.asyncio(loop_factories=["uvloop"])
async def test_a_group_feeds_several_servers(program):
    async with contextlib.AsyncExitStack() as stack:
        switch, near, *far = (stack.enter_context(contextlib.closing(Host())) for _ in range(4))
        join(switch, "air", 1, [near, *far])
        caller, *sinks = [await host.open(program()) for host in (near, *far)]
        for group in ("239.1.2.3", 7000), ("ff15::1234", 7000):
            for host, sink in zip(far, sinks, strict=True):
                server = OneWayServer(group, sink.address, print, key=KEY, interface="air")
                await host.open(stack.enter_async_context(server))
                target = server._exit._target  # its flows' sockets are made later, and belong there
                target.outlet = partial(on_host, host, target.outlet)
            client = client_of(group, key=KEY, interface="air")
            await near.open(stack.enter_async_context(client))
            caller.transport.sendto(group[0].encode(), client.address)
        await eventually(lambda: all(len(sink.messages) == 2 for sink in sinks))
    assert [set(sink.messages) for sink in sinks] == [{b"239.1.2.3", b"ff15::1234"}] * 2

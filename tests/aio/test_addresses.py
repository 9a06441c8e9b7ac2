"""Names with several addresses, names that move, and no host at all."""

import asyncio
import errno
import socket

import pytest

import netfec
from netfec.aio.addresses import SocketPath, resolve
from netfec.lab.link import Link
from netfec.lab.relay import Relay
from tests.aio.datagram_apps import Echo, eventually
from tests.aio.ends import HERE, ask, echo, needs_ipv6, needs_linux, plain_socket

pytestmark = [needs_linux, needs_ipv6]  # for the rest of 127/8

SEVERAL = ["127.0.0.2", "127.0.0.3", "::1", HERE]
last_or_other_family = pytest.mark.parametrize("host", [HERE, "::1"])


async def test_the_families_take_turns_and_what_has_no_route_comes_last(names, monkeypatch):
    names["many.test"] = ["::1", "::2", "127.0.0.9", "127.0.0.2", "127.0.0.2", HERE]
    monkeypatch.setattr(
        "netfec.aio.addresses.source_for", lambda place: None if place.host[-1] == "9" else place
    )
    found = [place.host for place in await resolve("many.test", 1)]
    assert found == ["::1", "127.0.0.2", "::2", HERE, "127.0.0.9"]


@last_or_other_family
async def test_connect_and_the_relay_find_the_address_that_answers(host, names):
    names["many.test"] = SEVERAL
    async with netfec.serve(echo, host, 0) as server:
        name = "many.test", server.address[1]
        with plain_socket(SEVERAL[0], name[1]):
            async with netfec.connect(*name) as client:
                assert (await ask(client, b"hi"), client.remote_address) == (b"hi", server.address)
            async with Relay(name, Link()) as relay, netfec.connect(*relay.address) as client:
                assert await ask(client, b"hi") == b"hi"


@last_or_other_family
@pytest.mark.parametrize("options", [{"rate": 1e8}, {"receivers": 1}], ids=["one-way", "group"])
async def test_a_broadcast_finds_the_address_that_listens(options, host, names):
    async def read():
        async with await listener.accept() as receiver:
            return [message async for message in receiver]

    names["many.test"] = SEVERAL
    async with netfec.listen(host, 0) as listener:
        reading = asyncio.ensure_future(read())
        async with netfec.broadcast("many.test", listener.address[1], **options) as sender:
            await sender.send(b"found")
        assert (await reading, sender.remote_address) == ([b"found"], listener.address)


@last_or_other_family
async def test_an_endpoint_finds_the_address_that_answers(host, names, endpoint):
    names["many.test"] = SEVERAL
    server = await endpoint(Echo, local_addr=(host, 0))
    name = "many.test", server.address[1]
    bound, free = await endpoint(remote_addr=name), await endpoint(local_addr=("", 0))
    for message in (b"one", b"two"):
        bound.transport.sendto(message)
        free.transport.sendto(message, name)
    await eventually(lambda: bound.messages == free.messages == [b"one", b"two"])
    assert set(bound.sources + free.sources) == {server.address}
    assert bound.transport.get_extra_info("peername") == server.address
    bound.transport.sendto(b"three", server.address)
    await eventually(lambda: len(bound.messages) == 3)
    assert (len(server.transport._peers), bound.errors, free.errors) == (2, [], [])
    assert len(bound.transport.driver.endpoint.live) == 1


async def test_an_endpoint_whose_addresses_are_all_silent_says_so_once(names, endpoint):
    names["many.test"] = [HERE, "127.0.0.2"]
    with plain_socket() as silent:
        client = await endpoint(remote_addr=("many.test", silent.getsockname()[1]), timeout=0.05)
        client.transport.sendto(b"unheard")
        await eventually(lambda: client.errors and not client.transport.driver.endpoint.live)
    assert [type(error) for error in client.errors] == [netfec.PeerTimeoutError]


@pytest.mark.parametrize("host", ["127.0.0.2", "::1"])
@pytest.mark.parametrize("old", ["alive", "dead", "never up"])
async def test_an_endpoint_follows_its_remote_s_name(old, host, names, endpoint):
    names["far.test"] = [HERE]
    first = await endpoint(Echo)
    second = await endpoint(Echo, local_addr=(host, first.address[1]))
    client = await endpoint(remote_addr=("far.test", first.address[1]))
    if old != "never up":
        client.transport.sendto(b"before")
        await eventually(lambda: client.messages)
    if old != "alive":
        first.transport._peers.clear()  # so that it goes without a word
        first.transport.abort()
    client.transport.sendto(b"meanwhile")
    names["far.test"] = [host]
    await eventually(lambda: client.transport.get_extra_info("peername") == second.address)
    client.transport.sendto(b"after", first.address)
    await eventually(lambda: b"after" in client.messages)
    assert second.messages == [b"meanwhile"] * (old == "never up") + [b"after"]


async def test_an_idle_endpoint_asks_for_no_name_and_outlives_one_that_is_gone(names, endpoint):
    names["far.test"] = [HERE]
    server = await endpoint(Echo)
    client = await endpoint(remote_addr=("far.test", server.address[1]))
    client.transport.sendto(b"one")
    await eventually(lambda: client.messages and not client.transport._needs_lookup())
    asked = names.asked
    await asyncio.sleep(0.06)
    assert names.pop("far.test") and names.asked == asked
    client.transport.sendto(b"two")
    await eventually(lambda: not client.transport._used)
    client.transport.sendto(b"three")
    await eventually(lambda: len(client.messages) == 3)


async def test_a_listener_takes_the_first_address_that_this_host_has(names):
    names["here.test"] = ["127.0.0.2", "::1"]
    bind = socket.socket.bind

    def without_ipv4(sock, address):
        if sock.family == socket.AF_INET:
            raise OSError(errno.EADDRNOTAVAIL, "not here")
        bind(sock, address)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket.socket, "bind", without_ipv4)
        async with netfec.serve(echo, "here.test", 0) as server:
            assert server.address[0] == "::1"


@pytest.mark.parametrize("portable", [False, True], ids=["batched", "portable"])
async def test_no_host_means_both_families(portable, endpoint, monkeypatch):
    monkeypatch.setattr("netfec.aio.carriers.batches.native.AVAILABLE", not portable)

    async def tell_address(connection):
        await connection.send(connection.remote_address[0].encode())

    point = await endpoint(Echo, local_addr=("", 0))
    async with (
        netfec.serve(tell_address, "", 0) as server,
        netfec.listen("", 0) as listener,
        Relay(point.address, Link(), listen=("", 0)) as relay,
    ):
        for host in (HERE, "::1"):
            async with netfec.connect(host, server.address[1]) as client:
                assert await client.recv() == host.encode()
            async with netfec.broadcast(host, listener.address[1], rate=1e8) as sender:
                await sender.send(b"heard")
            assert await listener.recv() == b"heard"
            for port in (point.address[1], relay.address[1]):
                async with netfec.connect(host, port) as client:
                    assert await ask(client, b"hi") == b"hi"
    assert [source[0] for source in point.sources] == [HERE, HERE, "::1", HERE]


async def test_no_host_is_ipv4_alone_on_a_system_without_ipv6(monkeypatch, drivers):
    monkeypatch.setattr("netfec.aio.carriers.sockets._has_dual_stack", lambda: False)
    async with netfec.serve(echo, "", 0) as server, netfec.connect(*server.address) as client:
        assert (await ask(client, b"hi"), drivers[0].carrier.socket.family) == (
            b"hi",
            socket.AF_INET,
        )


def test_an_ipv4_address_is_the_same_through_either_family_of_socket():
    mapped = "::ffff:127.0.0.1", 7, 0, 0
    assert SocketPath.of(mapped) == SocketPath.of((HERE, 7))
    assert SocketPath.of((HERE, 7)).address_in(socket.AF_INET6) == mapped

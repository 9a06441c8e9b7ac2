import asyncio
import contextlib
import socket
import time

import pytest

from netfec._native import sockets as native
from netfec.errors import NetworkError, UsageError
from netfec.lab import relay
from netfec.lab.link import Lane, Link
from netfec.lab.relay import Relay

PATIENCE = 10


class Peer:
    def __init__(self, udp):
        self.udp = udp
        self.address = udp.getsockname()[:2]

    async def read(self):
        async with asyncio.timeout(PATIENCE):
            while True:  # uvloop has no sock_recvfrom
                with contextlib.suppress(BlockingIOError):
                    return self.udp.recvfrom(1 << 16)
                await asyncio.sleep(0.001)

    async def read_many(self, count):
        return [(await self.read())[0] for _ in range(count)]

    def write(self, datagrams, address):
        for datagram in datagrams:
            self.udp.sendto(datagram, address)


@pytest.fixture
def peer():
    with contextlib.ExitStack() as stack:

        def make(host="127.0.0.1"):
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            udp = stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
            udp.setblocking(False)
            udp.bind((host, 0))
            return Peer(udp)

        yield make


async def test_each_client_gets_its_own_replies(peer):
    server, clients = peer(), [peer() for _ in range(3)]
    async with Relay(server.address, Link(delay=0.002)) as link:
        for number, client in enumerate(clients):
            client.write([b"from %d" % number], link.address)
        for _ in clients:
            data, source = await server.read()
            server.write([data.upper()], source)
        for number, client in enumerate(clients):
            assert await client.read() == (b"FROM %d" % number, link.address)
    assert (link.forward.packets, link.back.bytes) == (3, 3 * (6 + 28))


@pytest.mark.parametrize("batched", [True, False])
async def test_datagrams_keep_their_bounds_and_order_through_two_relays(peer, monkeypatch, batched):
    monkeypatch.setattr(native, "AVAILABLE", native.AVAILABLE and batched)
    sizes = [100] * 70 + [0, 0, 1, 1, 99] + [3000] * 25 + [9000]
    datagrams = [bytes([number]) * size for number, size in enumerate(sizes)]
    server, client = peer(), peer()
    server.udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
    async with (
        Relay(server.address, Link(delay=0.002)) as second,
        Relay(second.address, Link(delay=0.01)) as first,
    ):
        client.write(datagrams, first.address)
        assert await server.read_many(len(datagrams)) == datagrams


async def test_the_relay_does_what_the_model_does_with_the_same_seed(peer):
    link = Link(loss=0.3, duplicate=0.2, ber=0.01)
    datagrams = [bytes([number]) * 20 for number in range(100)]
    model = Lane(link, 2 * 5)
    for datagram in datagrams:
        model.send(datagram, 0.0)
    expected = model.receive(0.0)
    server = peer()
    async with Relay(server.address, link, seed=5) as relayed:
        peer().write(datagrams, relayed.address)
        assert await server.read_many(len(expected)) == expected != datagrams


async def test_each_direction_has_its_own_link(peer):
    server, client = peer(), peer()
    async with Relay(server.address, Link(delay=0.05), Link(ber=1)) as link:
        began = time.monotonic()
        client.write([b"\x0f"], link.address)
        data, source = await server.read()
        assert time.monotonic() - began >= 0.05
        server.write([data], source)
        assert (data, await client.read_many(1)) == (b"\x0f", [b"\xf0"])


async def test_only_the_target_may_reply(peer):
    server, client = peer(), peer()
    async with Relay(server.address, Link()) as link:
        client.write([b"hello"], link.address)
        _, source = await server.read()
        peer().write([b"stranger"], source)
        server.write([b"target"], source)
        assert await client.read_many(1) == [b"target"]


async def test_the_quietest_client_makes_room_for_a_new_one(peer, monkeypatch):
    monkeypatch.setattr(relay, "MOST_CLIENTS", 2)
    server, busy, quiet, new = (peer() for _ in range(4))
    async with Relay(server.address, Link()) as link:
        sources = []
        for client in (busy, quiet, busy, new, busy, quiet):
            client.write([b"hello"], link.address)
            sources.append((await server.read())[1])
    assert sources[0] == sources[2] == sources[4]
    assert sources[1] != sources[5]


async def test_an_ipv4_client_reaches_an_ipv6_target(peer):
    try:
        server = peer("::1")
    except OSError:
        pytest.skip("this host has no IPv6 loopback")
    client = peer()
    async with Relay(server.address, Link()) as link:
        client.write([b"hello"], link.address)
        data, source = await server.read()
        server.write([data], source)
        assert await client.read_many(1) == [b"hello"]


async def test_a_port_in_use_is_a_clear_error(peer):
    with pytest.raises(NetworkError, match=r"cannot listen on 127\.0\.0\.1:\d+: .*in use"):
        await Relay(peer().address, Link(), listen=peer().address).__aenter__()


@pytest.mark.parametrize("host", ["127.0.0.1", "0.0.0.0"])
async def test_a_relay_to_itself_is_refused(peer, host):
    target = peer().address
    with pytest.raises(UsageError, match="the relay itself"):
        await Relay(target, Link(), listen=(host, target[1])).__aenter__()

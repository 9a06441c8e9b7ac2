"""Faults that users of other UDP transports have met, as far as they need real sockets."""

import asyncio
import errno
import itertools
import random
import socket
import time

import pytest

import netfec
from netfec.lab.link import Link
from netfec.lab.relay import Relay
from tests.aio.ends import (
    HERE,
    KEY,
    OTHER_KEY,
    Meddler,
    accepting,
    ask,
    carry,
    echo,
    errnos,
    needs_ipv6,
    needs_linux,
    noise,
    pair,
    plain_socket,
    take,
    until,
)


async def test_a_sender_that_starts_first_connects_once_the_receiver_is_up(drivers):
    with plain_socket() as holder:
        address = holder.getsockname()
        holder.connect(address)  # it keeps the port, and the kernel tells others that it is closed
        connecting = asyncio.ensure_future(netfec.connect(*address))
        await asyncio.sleep(0.12)
        assert not connecting.done()
    async with netfec.serve(echo, *address), await connecting as client:
        assert await ask(client, b"at last") == b"at last"


@needs_linux
async def test_a_tiny_socket_buffer_costs_only_time_and_shows_in_the_statistics(drivers):
    messages = noise(*[50_000] * 4)
    async with pair(rate=200e6) as (client, peer):
        drivers[0].carrier.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        drivers[1].carrier.batches.segmenting = False
        assert await carry(client, peer, messages) == messages
        assert peer.stats.kernel_drops > 0


@needs_linux
async def test_a_receiver_whose_loop_stalls_gets_it_all_and_counts_the_kernels_drops(drivers):
    messages = noise(*[100_000] * 10)

    async def send():
        async with netfec.connect(*server.address, rate=100e6) as client:
            for message in messages:
                await client.send(message)

    async with accepting() as (server, accept):
        drivers[0].carrier.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16_384)
        sending = asyncio.create_task(asyncio.to_thread(asyncio.run, send()))
        peer = await accept()
        first = await peer.recv()
        time.sleep(0.2)
        assert [first, *await take(peer, 9)] == messages
        await sending
        assert server.stats.kernel_drops > 0


async def test_what_came_during_a_stall_is_heard_before_the_timeout(drivers):
    async with (
        accepting(timeout=600) as (server, accept),
        netfec.connect(*server.address, timeout=0.4) as client,
    ):
        peer = await accept()
        await peer.send(b"alive")
        drivers[0]._turn()  # it leaves now, and waits in the client's socket
        time.sleep(0.45)
        await client.send(b"awake")
        assert (await client.recv(), await peer.recv()) == (b"alive", b"awake")


@pytest.mark.parametrize("key", [None, KEY], ids=["plain", "keyed"])
async def test_a_transfer_continues_when_the_senders_port_changes(key):
    messages = noise(*[40_000] * 4)
    async with (
        accepting(key=key) as (server, accept),
        Relay(server.address, Link()) as nat,
        netfec.connect(*nat.address, key=key) as client,
    ):
        peer = await accept()
        carrying = asyncio.create_task(carry(client, peer, messages))
        while not peer.stats.symbols_received:
            await asyncio.sleep(0)
        before, (_, mapping) = peer.remote_address, nat._ports.popitem()
        await until(lambda: nat._ports)
        mapping.close()
        assert await carrying == messages
        assert await carry(peer, client, messages[:1]) == messages[:1]
        assert peer.remote_address != before


@needs_linux
@pytest.mark.parametrize("portable", [False, True], ids=["batched", "portable"])
@pytest.mark.parametrize("wildcard", ["0.0.0.0", pytest.param("::", marks=needs_ipv6)])
async def test_a_wildcard_listener_answers_from_the_address_called(wildcard, portable, monkeypatch):
    if portable:
        monkeypatch.setattr("netfec.aio.carriers.batches.native.AVAILABLE", False)
    (message,) = noise(20_000)
    async with (
        netfec.serve(echo, wildcard, 0, key=KEY) as server,
        Relay(("127.0.0.2", server.address[1]), Link()) as firewall,  # lets only that one answer
        netfec.connect(*firewall.address, key=KEY) as client,
    ):
        assert await ask(client, message) == message


@errnos("EIO", "EINVAL", "ENOBUFS", "EAGAIN", "ENETUNREACH", "EPERM")
async def test_the_connection_outlives_sends_that_fail(code, drivers):
    messages, count = noise(60_000, 60_000), itertools.count()
    async with pair() as (client, peer):
        Meddler(drivers[-1], lambda _: code if 20 <= next(count) < 26 else None)
        assert await carry(client, peer, messages) == messages
    assert next(count) > 100


@needs_linux
@errnos("EIO", "EINVAL", "EMSGSIZE")
async def test_offload_that_stops_working_is_turned_off_and_nothing_is_lost(code, drivers):
    messages = noise(30_000)
    async with netfec.listen(HERE, 0) as listener:
        async with netfec.broadcast(*listener.address, rate=1e9) as sender:
            link = Meddler(drivers[-1], lambda _: code if link.segmenting else None)
            assert link.segmenting
            await sender.send(messages[0])
        assert await take(listener, 1) == messages


@needs_linux
async def test_a_datagram_that_cannot_be_sent_does_not_turn_offload_off(drivers):
    async with pair() as (client, peer):
        errors = iter([errno.EINVAL] * 2)
        link = Meddler(drivers[0], lambda _: next(errors, None))
        assert await carry(peer, client, [b"hello"]) == [b"hello"]
        assert link.segmenting


async def test_a_connect_that_cannot_send_says_why(drivers):
    with plain_socket() as silent:
        connecting = asyncio.ensure_future(netfec.connect(*silent.getsockname(), timeout=0.2))
        while not drivers:
            await asyncio.sleep(0)
        Meddler(drivers[0], lambda _: errno.ENETUNREACH)
        with pytest.raises(netfec.PeerTimeoutError, match="unreachable"):
            await connecting


@pytest.mark.parametrize("end", [0, -1], ids=["server", "client"])
async def test_an_end_whose_host_refuses_large_packets_shrinks(end, drivers):
    messages = noise(50_000, 10)
    async with pair() as (client, peer):
        Meddler(drivers[end], lambda datagram: errno.EMSGSIZE if len(datagram) > 900 else None)
        assert await carry(client, peer, messages) == messages
        assert await carry(peer, client, messages) == messages


async def test_a_host_that_refuses_the_least_mtu_fails_both_ends_with_no_advice(drivers):
    async with pair() as (client, peer):
        Meddler(drivers[-1], lambda datagram: errno.EMSGSIZE if len(datagram) > 300 else None)
        await client.send(bytes(range(256)) * 50)
        with pytest.raises(netfec.NetworkError, match="needs a path that takes 576") as caught:
            await client.flush()
        assert caught.value.options == ()
        with pytest.raises(netfec.PeerError, match="too large for the path"):
            await peer.recv()


async def test_a_path_that_swallows_large_packets_works_with_no_option():
    (message,) = noise(10_000)
    async with (
        netfec.serve(echo, HERE, 0) as server,
        Relay(server.address, Link(mtu=900)) as relay,
        netfec.connect(*relay.address) as client,
    ):
        assert await ask(client, message) == message


async def test_keys_that_differ_are_reported_as_that():
    for ours, theirs, cause in [
        (KEY, OTHER_KEY, "the keys differ"),
        (None, KEY, "it needs a key"),
        (KEY, None, "it has no key"),
    ]:
        async with netfec.serve(echo, HERE, 0, key=theirs) as server:
            with pytest.raises(netfec.PeerError, match=cause):
                await netfec.connect(*server.address, key=ours)
            assert server.stats.accepted == 0


async def test_nonsense_is_counted_and_dropped():
    data = random.Random(1).randbytes
    junk = [b"", *(bytes([kind]) + data(size) for kind in range(16, 32) for size in (0, 6, 900))]
    async with (
        netfec.serve(echo, HERE, 0, broadcasts=True) as server,
        netfec.connect(*server.address) as client,
    ):
        with plain_socket() as stranger:
            for datagram in junk:
                stranger.sendto(datagram, server.address)
            assert await ask(client, b"unharmed") == b"unharmed"
        await until(lambda: server.stats.malformed + server.stats.refused == len(junk))


async def test_a_fault_in_reading_is_reported_and_the_port_lives(drivers, faults, monkeypatch):
    def break_once(batch, now):
        monkeypatch.setattr(drivers[0].endpoint, "receive", real)
        raise RuntimeError("ours")

    async with pair() as (client, peer):
        real = drivers[0].endpoint.receive
        monkeypatch.setattr(drivers[0].endpoint, "receive", break_once)
        assert await carry(client, peer, [b"again"]) == [b"again"]
    assert faults.pop()["message"] == "a fault in netfec"

import array
import asyncio
import socket
import tracemalloc

import numpy as np
import pytest

import netfec
from netfec.lab.link import Link
from netfec.lab.relay import Relay
from netfec.schemes import Mds
from tests.aio.ends import (
    HERE,
    KEY,
    Meddler,
    accepting,
    ask,
    cancel,
    carry,
    echo,
    needs_ipv6,
    noise,
    pair,
    plain_socket,
    send_all,
    take,
    until,
)

MEGABYTE = 1 << 20


@pytest.mark.parametrize("key", [None, KEY], ids=["plain", "keyed"])
async def test_messages_keep_their_boundaries_in_both_directions_at_once(key):
    out, back = noise(0, 1, *range(1200, 1240), 0, 0, 200_000), [*noise(160_000, 5), bytes(3000)]
    async with pair(key=key) as (client, peer):
        arrived = await asyncio.gather(carry(client, peer, out), carry(peer, client, back))
        stats = client.stats
    assert arrived == [out, back]
    assert (stats.messages_sent, stats.bytes_sent) == (len(out), sum(map(len, out)))
    assert (stats.messages_received, stats.bytes_received) == (len(back), sum(map(len, back)))


@pytest.mark.parametrize(
    "scheme", ["delete-conquer", Mds(block_symbols=20)], ids=["name", "object"]
)
async def test_a_lossy_link_is_crossed_with_the_scheme_that_the_client_chose(scheme):
    messages = noise(60_000, 10, 30_000)
    async with (
        accepting() as (server, accept),
        Relay(server.address, Link(loss=0.1, duplicate=0.05)) as relay,
        netfec.connect(*relay.address, scheme=scheme) as client,
    ):
        peer = await accept()
        assert await carry(client, peer, messages) == messages
        assert peer.stats.scheme == getattr(scheme, "name", scheme)
    assert relay.forward.lost > 0


async def test_any_buffer_is_sent_as_it_was_at_the_call():
    changing, grid = bytearray(b"before"), np.arange(12, dtype=np.uint16).reshape(3, 4)
    async with pair() as (client, peer):
        await send_all(
            client, [changing, memoryview(b"abcdef")[::2], array.array("d", [1]), grid.T]
        )
        changing[:] = b"after"
        expected = [b"before", b"ace", np.float64(1).tobytes(), grid.T.tobytes()]
        assert await take(peer, 4) == expected
        for wrong in ("text", 5, None):
            with pytest.raises(TypeError, match=f"not {type(wrong).__name__}"):
                await client.send(wrong)


async def test_the_largest_message_arrives_and_a_larger_one_is_refused():
    (largest,) = noise(16 * MEGABYTE)
    async with pair(rate=5e9) as (client, peer):
        with pytest.raises(netfec.UsageError, match="max_message_size"):
            await client.send(largest + b"!")
        assert await carry(client, peer, [largest]) == [largest]


async def test_the_peers_smaller_size_limit_is_known_to_the_sender():
    async with (
        netfec.serve(echo, HERE, 0, max_message_size=100) as server,
        netfec.connect(*server.address) as client,
    ):
        with pytest.raises(netfec.UsageError, match="100 bytes"):
            await client.send(bytes(101))
        assert await ask(client, bytes(100)) == bytes(100)


async def test_send_waits_and_memory_stays_flat_while_the_peer_does_not_read(monkeypatch):
    for side in ("send", "receive"):  # a smaller window only takes less time to fill
        monkeypatch.setattr(f"netfec.protocol.transfer.{side}_window.WINDOW_BYTES", 2 * MEGABYTE)

    async def offer_gigabytes():
        for number in range(4096):
            await client.send(number.to_bytes(2) * (MEGABYTE // 2))

    async def held_once_stuck():
        before = None
        while before != (before := client.stats.bytes_delivered) or before < (read + 4) * MEGABYTE:
            await asyncio.sleep(0.1)
        return client.stats.bytes_sent - read * MEGABYTE

    async with pair(rate=5e9) as (client, peer):
        tracemalloc.start()
        try:
            offering, read = asyncio.create_task(offer_gigabytes()), 0
            assert await held_once_stuck() < 10 * MEGABYTE
            for read in range(1, 13):
                assert await peer.recv() == (read - 1).to_bytes(2) * (MEGABYTE // 2)
            assert await held_once_stuck() < 10 * MEGABYTE
            assert tracemalloc.get_traced_memory()[1] < 14 * MEGABYTE  # beside the window's blocks
        finally:
            tracemalloc.stop()
        await cancel(offering)


async def test_a_cancelled_send_sends_nothing():
    (first,) = noise(3 * MEGABYTE)
    async with pair() as (client, peer):
        await client.send(first)
        waiting = asyncio.create_task(client.send(b"never"))
        await asyncio.sleep(0)
        await cancel(waiting)
        await client.send(b"next")
        assert await take(peer, 2) == [first, b"next"]


async def test_a_recv_that_is_cancelled_at_any_moment_loses_nothing():
    messages, arrived = noise(*[50] * 60), []
    async with pair() as (client, peer):
        for turns, message in enumerate(messages):
            receiving = asyncio.create_task(peer.recv())
            await client.send(message)
            for _ in range(turns % 6):
                await asyncio.sleep(0)
            if receiving.done():
                arrived.append(receiving.result())
            else:
                await cancel(receiving)
                arrived.append(await peer.recv())
    assert arrived == messages


async def test_tasks_that_share_a_connection_each_get_a_message():
    async with pair() as (client, peer):
        readers = asyncio.gather(*(peer.recv() for _ in range(5)))
        for number in range(5):
            await client.send(bytes([number]))
            await client.flush()
        assert sorted(await readers) == [bytes([number]) for number in range(5)]


async def test_flush_returns_only_once_the_peer_has_everything(drivers):
    async with pair() as (client, peer):
        link = Meddler(drivers[-1], lambda _: Meddler.DROP)
        await client.send(bytes(50_000))
        flushing = asyncio.create_task(client.flush())
        await asyncio.sleep(0.03)
        assert not flushing.done()
        link.fate = lambda _: None
        await flushing
        assert peer.stats.bytes_received == client.stats.bytes_delivered == 50_000


async def test_leaving_the_block_delivers_all_and_ends_the_peers_loop():
    messages = noise(300_000, 0, 7)
    async with accepting() as (server, accept):
        async with netfec.connect(*server.address) as client:
            await send_all(client, messages)
        peer = await accept()
        assert [message async for message in peer] == messages
        for step in (peer.recv(), peer.send(b""), client.recv(), client.send(b"")):
            with pytest.raises(netfec.ConnectionClosedError):
                await step
        await client.close()


async def test_leaving_the_block_raises_if_the_data_did_not_arrive(drivers):
    async with accepting() as (server, _):
        with pytest.raises(netfec.PeerTimeoutError):
            async with netfec.connect(*server.address, timeout=0.3) as client:
                Meddler(drivers[-1], lambda _: Meddler.DROP)
                await client.send(b"lost")


async def test_close_raises_if_the_peer_closes_before_it_has_everything():
    async with pair() as (client, peer):
        await client.send(bytes(16 * MEGABYTE))
        await peer.close()
        with pytest.raises(netfec.PeerError, match="before it had all"):
            await client.close()


async def test_a_cancelled_close_aborts_and_lets_go_of_the_socket(drivers):
    async with pair() as (client, peer):
        await client.send(bytes(16 * MEGABYTE))
        closing = asyncio.create_task(client.close())
        await asyncio.sleep(0)
        await cancel(closing)
        assert drivers[-1].carrier.socket.fileno() < 0
        with pytest.raises(netfec.PeerError, match="interrupted"):
            await peer.recv()


async def test_abort_wakes_all_who_wait_and_tells_the_peer_why(drivers):
    async with pair() as (client, peer):
        await client.send(bytes(16 * MEGABYTE))
        steps = client.recv(), client.send(b"more"), client.flush()
        waiting = asyncio.gather(*steps, return_exceptions=True)
        await asyncio.sleep(0)
        client.abort("the disk is full\x1b[2J")
        assert all("aborted: the disk is full" in str(error) for error in await waiting)
        with pytest.raises(netfec.PeerError, match=r"gave up: the disk is full\\x1b"):
            await peer.recv()
        await until(lambda: drivers[-1].carrier.socket.fileno() < 0)


async def test_an_error_in_the_block_aborts_without_showing_it_to_the_peer():
    async with accepting() as (server, accept):
        with pytest.raises(KeyError):
            async with netfec.connect(*server.address):
                peer = await accept()
                raise KeyError("a secret")
        with pytest.raises(netfec.PeerError, match=r"gave up: its program failed$"):
            await peer.recv()


async def test_both_may_be_awaited_and_closed_by_hand():
    server = await netfec.serve(echo, HERE, 0)
    client = await netfec.connect(*server.address)
    assert (await ask(client, b"hello"), client.remote_address) == (b"hello", server.address)
    await client.close()
    await server.close()


@needs_ipv6
async def test_ipv6_carries_messages():
    messages = noise(100_000, 1)
    async with pair("::1") as (client, peer):
        assert await carry(client, peer, messages) == messages
        assert peer.remote_address[0] == client.remote_address[0] == "::1"


async def test_a_host_name_is_resolved():
    async with (
        netfec.serve(echo, "localhost", 0) as server,
        netfec.connect("localhost", server.address[1]) as client,
    ):
        assert await ask(client, b"hello") == b"hello"


def answer_lookups(monkeypatch, *hosts):
    """Stand in for the resolver, so that no question leaves this host."""

    async def look_up(loop, name, port, **options):
        if not hosts:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return [found for host in hosts for found in socket.getaddrinfo(host, port, **options)]

    monkeypatch.setattr(type(asyncio.get_running_loop()), "getaddrinfo", look_up)


@needs_ipv6
async def test_a_name_with_two_families_is_reached_by_the_one_that_answers(monkeypatch):
    answer_lookups(monkeypatch, "::1", HERE)
    with plain_socket() as silent:
        port = silent.getsockname()[1]
        async with netfec.serve(echo, "::1", port), netfec.connect("both.test", port) as client:
            assert (await ask(client, b"hello"), client.remote_address[0]) == (b"hello", "::1")
        assert silent.recv(2000)


async def test_an_unknown_name_is_a_network_error(monkeypatch):
    answer_lookups(monkeypatch)
    with pytest.raises(netfec.NetworkError, match=r"cannot resolve 'nowhere\.test'"):
        await netfec.connect("nowhere.test", 7000)


async def test_a_silent_peer_times_out_and_a_cancelled_connect_leaves_nothing():
    with plain_socket() as silent:
        with pytest.raises(netfec.PeerTimeoutError, match=f"no answer from {HERE}"):
            await netfec.connect(*silent.getsockname(), timeout=0.05)
        connecting = asyncio.ensure_future(netfec.connect(*silent.getsockname()))
        await asyncio.sleep(0.01)
        await cancel(connecting)


async def test_a_wrong_call_is_refused_before_a_socket_is_opened(drivers):
    wrong = {"scheme": "turbo", "rate": -1, "key": "word", "mtu": 100, "timeout": float("nan")}
    for name, value in wrong.items():
        with pytest.raises(netfec.UsageError, match=name):
            netfec.connect(HERE, 7000, **{name: value})
    for host, port, cause in [(HERE, 0, "port"), (HERE, "80", "port"), (None, 80, "host")]:
        with pytest.raises(netfec.UsageError, match=cause):
            await netfec.connect(host, port)
    assert drivers == []

"""Real multicast, real MTUs and real bit errors, between network namespaces."""

import asyncio
import contextlib
import os
import socket
import sys

import pytest

import netfec
from netfec.aio.addresses import SocketPath
from netfec.aio.carriers.sockets import listening_socket
from netfec.lab.link import Link
from netfec.lab.tun import FAR_ADDRESS, NAMESPACES, TunLink
from tests.aio.ends import HERE, KEY, ask, echo, needs_ipv6, noise, send_all, take
from tests.aio.hosts import Host, join, needs_nftables, outcome
from tests.lab.namespaces import needs_namespaces

pytestmark = [needs_namespaces, needs_ipv6]

PORT = 7000
IPV4, IPV6, LINK_LOCAL = "239.1.2.3", "ff15::1234", "ff12::1234"
IP_RECVTTL = 12
both_families = pytest.mark.parametrize("group", [IPV4, IPV6])


@pytest.fixture(scope="module")
def hosts():
    """A sender and three receivers on `near`. The first two are also on `far`."""
    switch, *hosts = (Host() for _ in range(5))
    join(switch, "near", 1, hosts)
    join(switch, "far", 2, hosts[:2])
    yield hosts
    for host in (switch, *hosts):
        host.close()


@pytest.fixture(scope="module")
def lossy(hosts):
    """The receivers, which lose 5%, 9% and 14%."""
    for host, nth in zip(hosts[1:], (20, 11, 7), strict=True):
        host.lose_every(nth)
    return hosts[1:]


@contextlib.asynccontextmanager
async def listening(hosts, group, **options):
    async with contextlib.AsyncExitStack() as stack:
        opening = netfec.listen(group, PORT, interface="near", **options)
        yield [await stack.enter_async_context(await host.open(opening)) for host in hosts]


async def read_to_the_end(listener):
    async with await listener.accept() as receiver:
        return [message async for message in receiver]


def on_one_loop():
    """For a test of the command line, which picks its own."""
    return pytest.mark.asyncio(loop_factories=["asyncio"])


@needs_nftables
@pytest.mark.parametrize("group", [IPV4, IPV6, LINK_LOCAL])
async def test_one_way_multicast_reaches_each_receiver_through_its_own_loss(group, hosts, lossy):
    messages, before = noise(100_000, 5), [host.lost for host in lossy]
    async with listening(lossy, group, key=KEY) as listeners:
        opening = netfec.broadcast(group, PORT, rate=50e6, loss=0.15, interface="near", key=KEY)
        async with await hosts[0].open(opening) as sender:
            await send_all(sender, messages)
        assert [await take(listener, 2) for listener in listeners] == [messages] * 3
    lost = [host.lost - earlier for host, earlier in zip(lossy, before, strict=True)]
    assert 0 < lost[0] < lost[1] < lost[2]


@needs_nftables
@both_families
@pytest.mark.parametrize("scheme", ["mds", "delete-conquer"])
async def test_multicast_with_feedback_serves_all_with_shared_repair(scheme, group, hosts, lossy):
    messages = noise(200_000, 5)
    async with listening(lossy, group) as listeners:
        reading = asyncio.gather(*map(read_to_the_end, listeners))
        opening = netfec.broadcast(group, PORT, receivers=3, scheme=scheme, interface="near")
        async with await hosts[0].open(opening) as sender:
            await send_all(sender, messages)
        assert await reading == [messages] * 3
    assert list(sender.receivers.values()) == [None] * 3
    assert 200_000 / (1 - 1 / 7) < sender.stats.wire_bytes_sent < 2 * 200_000


@needs_nftables
@on_one_loop()
@pytest.mark.parametrize(
    ("scheme", "group", "address", "victim"),
    [
        ("mds", IPV4, f"{IPV4}:{PORT}", f"198.18.1.4:{PORT}"),
        ("delete-conquer", IPV6, f"[{IPV6}]:{PORT}", f"[fd00:1::4]:{PORT}"),
    ],
    ids=["mds", "delete-conquer"],
)
async def test_send_names_a_receiver_that_dies_and_the_rest_finish(
    scheme, group, address, victim, hosts, lossy, drivers, tmp_path
):
    async def receive(listener, out):
        async with await listener.accept() as connection:
            await netfec.receive_files(connection, out)
            assert [message async for message in connection] == []

    async def die(listener):
        connection = await listener.accept()
        await connection.recv()
        drivers[2].close()

    (data,), outs = noise(600_000), [tmp_path / "one", tmp_path / "two"]
    (tmp_path / "file").write_bytes(data)
    options = "--receivers", 3, "--scheme", scheme, "--interface", "near", "--timeout", "1.5s"
    async with (
        listening(lossy, group) as (*living, doomed),
        hosts[0].netfec("send", tmp_path / "file", address, *options) as sender,
    ):
        receiving = asyncio.gather(*map(receive, living, outs), die(doomed))
        code, summary = await outcome(sender)
        assert (code, summary["ok"]) == (1, False)
        assert [name for name, why in summary["receivers"].items() if why] == [victim]
        assert len(summary["receivers"]) == 3
        assert victim in summary["error"]
        await receiving
    assert [(out / "file").read_bytes() for out in outs] == [data] * 2


@needs_nftables
@on_one_loop()
async def test_send_and_recv_meet_on_the_interface_and_with_the_ttl_given(hosts, lossy, tmp_path):
    (data,), address = noise(100_000), f"{IPV4}:{PORT}"
    (tmp_path / "file").write_bytes(data)
    taking = "--out", tmp_path / "out", "--once", "--no-key", "--interface", "far"
    giving = "--one-way", "--rate", "20M", "--loss", "10%", "--interface", "far", "--ttl", 9
    with watching(lossy[0], IPV4, "far") as watcher:
        async with lossy[0].netfec("recv", address, *taking) as receiver:
            assert b"listening" in await receiver.stderr.readline()
            async with hosts[0].netfec("send", tmp_path / "file", address, *giving) as sender:
                assert (await outcome(sender))[0] == 0
            code, summary = await outcome(receiver)
        assert ttl_seen(watcher) == 9
    assert (code, (tmp_path / "out" / "file").read_bytes()) == (0, data)
    assert summary["peer"].startswith("198.18.2.1:")


@pytest.mark.parametrize("group", [IPV4, IPV6, LINK_LOCAL])
async def test_the_interface_decides_both_the_join_and_the_sending(group, hosts):
    async def join_on(interface):
        return await hosts[1].open(netfec.listen(group, PORT, interface=interface))

    async with await join_on("near") as near, await join_on("far") as far:
        for interface in ("near", "far", "near"):
            opening = netfec.broadcast(group, PORT, rate=50e6, loss=0.2, interface=interface)
            async with await hosts[0].open(opening) as sender:
                await sender.send(interface.encode())
        assert (await take(near, 2), await far.recv()) == ([b"near"] * 2, b"far")
        assert (near.stats.accepted, far.stats.accepted) == (2, 1)


async def test_an_interface_that_is_missing_or_needed_is_named(hosts):
    with pytest.raises(netfec.NetworkError, match=r"no interface 'eth9', only lo, .*near"):
        await hosts[1].open(netfec.listen(IPV4, PORT, interface="eth9"))
    with pytest.raises(netfec.UsageError, match="name the interface"):
        await hosts[1].open(netfec.listen(LINK_LOCAL, PORT))
    with pytest.raises(netfec.UsageError, match="multicast group"):
        await hosts[0].open(netfec.connect(IPV4, PORT))
    with pytest.raises(netfec.UsageError, match="broadcasts=True"):
        await hosts[1].open(netfec.serve(echo, IPV4, PORT))


@pytest.mark.parametrize("portable", [False, True], ids=["batched", "portable"])
@pytest.mark.parametrize("wildcard", ["::", ""])
async def test_a_listener_of_both_families_answers_an_ipv4_broadcast(
    wildcard, portable, hosts, monkeypatch
):
    monkeypatch.setattr("netfec.aio.carriers.batches.native.AVAILABLE", not portable)
    async with await hosts[1].open(netfec.listen(wildcard, PORT)) as listener:
        reading = asyncio.ensure_future(read_to_the_end(listener))
        opening = netfec.broadcast("198.18.2.255", PORT, receivers=1, timeout=5)
        async with await hosts[0].open(opening) as sender:
            await sender.send(b"to all")
        assert await reading == [b"to all"]
    assert sender.receivers == {f"198.18.2.2:{PORT}": None}


@pytest.mark.parametrize("group", [IPV6, LINK_LOCAL])
async def test_ipv6_feedback_follows_the_routes_over_another_link(group, hosts):
    """The group comes by `near`, and the only way back is by `far`."""
    detour = "fd00:1::1/128 via fd00:2::1 dev far"
    hosts[1].ip("route delete fd00:1::/64 dev near", f"route add {detour}")
    try:
        async with listening(hosts[1:2], group) as (listener,):
            reading = asyncio.ensure_future(read_to_the_end(listener))
            opening = netfec.broadcast(group, PORT, receivers=1, interface="near", timeout=5)
            async with await hosts[0].open(opening) as sender:
                await sender.send(b"hello")
            assert await reading == [b"hello"]
    finally:
        hosts[1].ip(f"route delete {detour}", "route add fd00:1::/64 dev near")
    assert sender.receivers == {f"[fd00:2::2]:{PORT}": None}


@both_families
async def test_off_linux_the_socket_that_is_bound_to_a_group_sends_nothing(
    group, hosts, monkeypatch
):
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr("netfec.aio.carriers.sockets.LINUX", False)
        elsewhere.setattr("netfec.aio.carriers.batches.native.AVAILABLE", False)
        interface = "198.18.1.2" if group == IPV4 else "near"
        listener = await hosts[1].open(netfec.listen(group, PORT, interface=interface))
    async with listener:
        reading = asyncio.ensure_future(read_to_the_end(listener))
        opening = netfec.broadcast(group, PORT, receivers=1, interface="near", timeout=5)
        async with await hosts[0].open(opening) as sender:
            await sender.send(b"hello")
        assert await reading == [b"hello"]
    ((name, failure),) = sender.receivers.items()
    assert (name.endswith(f":{PORT}"), failure) == (False, None)


@pytest.mark.parametrize("only", ["127.0.0.1", "::1"])
async def test_a_host_with_one_family_needs_no_option(only, names):
    names["both.test"] = ["127.0.0.1", "::1"]
    with contextlib.closing(Host()) as host, host.entered():
        host.ip(f"address delete {'::1/128' if only == HERE else '127.0.0.1/8'} dev lo")
        for listen_on in ("", "both.test"):
            async with (
                netfec.serve(echo, listen_on, 0) as server,
                netfec.connect("both.test", server.address[1]) as client,
            ):
                assert (await ask(client, b"hi"), client.remote_address[0]) == (b"hi", only)


def watching(host, group, interface):
    """A plain member of the group, which is told each datagram's TTL."""
    with host.entered():
        sock = listening_socket(SocketPath.of((group, PORT)), interface)
    ipv6_option = socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT
    sock.setsockopt(*(ipv6_option if ":" in group else (socket.IPPROTO_IP, IP_RECVTTL)), 1)
    sock.settimeout(30)
    return sock


def ttl_seen(sock):
    kinds = (socket.IPPROTO_IP, socket.IP_TTL), (socket.IPPROTO_IPV6, socket.IPV6_HOPLIMIT)
    (ttl,) = (data for *kind, data in sock.recvmsg(2000, 256)[1] if tuple(kind) in kinds)
    return int.from_bytes(ttl, sys.byteorder)


@both_families
async def test_multicast_stays_on_its_link_unless_given_a_ttl(group, hosts):
    for ttl, expected in [(None, 1), (17, 17)]:
        with watching(hosts[1], group, "near") as watcher:
            opening = netfec.broadcast(group, PORT, rate=50e6, interface="near", ttl=ttl)
            await (await hosts[0].open(opening)).close()
            assert ttl_seen(watcher) == expected


async def test_a_small_mtu_is_fitted_and_one_that_shrinks_later_is_followed():
    (message,) = noise(20_000)
    with contextlib.closing(Host()) as host:
        host.ip("link set lo mtu 1000")
        async with await host.open(netfec.serve(echo, HERE, 0)) as server:
            client = await host.open(netfec.connect(*server.address))
            assert await ask(client, message) == message
            host.ip("link set lo mtu 800")
            assert await ask(client, message) == message
            await client.close()


@pytest.mark.parametrize("receivers", [None, 1], ids=["one-way", "group"])
async def test_a_broadcast_fits_the_mtu_of_the_interface_that_it_names(receivers):
    messages = noise(20_000)
    with contextlib.closing(Host()) as host:
        host.ip("link set lo mtu 1000 multicast on")
        async with await host.open(netfec.listen(IPV4, PORT, interface="lo")) as listener:
            sending = netfec.broadcast(IPV4, PORT, interface="lo", rate=1e8, receivers=receivers)
            async with await host.open(sending) as sender:
                await sender.send(messages[0])
                assert await take(listener, 1) == messages
                await sender.flush()
                await listener.close()


async def test_a_one_way_broadcast_with_no_route_is_no_success():
    with contextlib.closing(Host()) as host, pytest.raises(netfec.NetworkError, match="unreach"):
        async with await host.open(netfec.broadcast(IPV4, PORT, rate=1e9)) as sender:
            await asyncio.sleep(0.01)
            await sender.send(b"short")


async def test_jrc_decodes_ipv4_packets_with_real_bit_errors():
    messages, names = noise(40_000, 1), [f"netfec-jrc{os.getpid()}-{end}" for end in "ab"]
    async with TunLink(*names, Link(loss=0.02, ber=1e-3), Link(rate=0)) as link:
        with contextlib.ExitStack() as stack:
            near, far = (
                stack.enter_context(contextlib.closing(Host(NAMESPACES / n))) for n in names
            )
            async with await far.open(netfec.listen(FAR_ADDRESS, PORT, key=KEY)) as listener:
                options = {"scheme": "jrc", "ber": 1e-3, "loss": 0.02, "failure": 1e-6, "key": KEY}
                opening = netfec.broadcast(FAR_ADDRESS, PORT, rate=20e6, **options)
                async with await near.open(opening) as sender:
                    await send_all(sender, messages)
                assert await take(listener, 2) == messages
    assert link.forward.damaged > 30
    assert link.back.counters["packets"] == 0


async def test_jrc_goes_over_ipv6_with_no_checksums(hosts):
    messages = noise(20_000)
    with watching(hosts[1], IPV6, "far") as ordinary:
        async with await hosts[1].open(netfec.listen(IPV6, PORT, interface="far")) as listener:
            options = {"scheme": "jrc", "ber": 1e-3, "loss": 0.1, "interface": "far"}
            opening = netfec.broadcast(IPV6, PORT, rate=50e6, **options)
            async with await hosts[0].open(opening) as sender:
                await send_all(sender, messages)
            assert await take(listener, 1) == messages
        ordinary.setblocking(False)
        with pytest.raises(BlockingIOError):  # the kernel keeps them from a socket that did not ask
            ordinary.recv(2000)

"""One suite for asyncio's `create_datagram_endpoint` and for netfec's."""

import asyncio
import socket
from socket import AF_INET, AF_INET6

import pytest

from tests.aio.datagram_apps import ANY_PORT, Echo, eventually
from tests.aio.ends import HERE, needs_ipv6, needs_linux, plain_socket

pytestmark = [needs_ipv6, pytest.mark.asyncio(loop_factories=["asyncio"])]


@pytest.fixture(params=["asyncio", "netfec"])
def create(request, program, endpoint):
    return program if request.param == "asyncio" else endpoint


async def exchange(client, address=None):
    client.transport.sendto(b"hello", address)
    await eventually(lambda: client.messages == [b"hello"])


@pytest.mark.parametrize(
    ("local", "options", "host"),
    [
        ((HERE, "0"), {}, HERE),
        ((HERE, None), {"proto": socket.IPPROTO_UDP}, HERE),
        ((b"127.0.0.1", b"0"), {}, HERE),
        (("localhost", 0), {"family": AF_INET}, HERE),
        ((None, 0), {"family": AF_INET}, HERE),
        ((None, 0), {"family": AF_INET6}, "::1"),
        ((None, 0), {}, socket.getaddrinfo(None, 0, type=socket.SOCK_DGRAM)[0][4][0]),
        ((None, 0), {"family": AF_INET, "flags": socket.AI_PASSIVE}, "0.0.0.0"),
        ((None, 0), {"family": AF_INET6, "flags": socket.AI_PASSIVE}, "::"),
    ],
)
async def test_a_local_address_is_bound(create, local, options, host):
    bound = await create(local_addr=local, **options)
    sock = bound.transport.get_extra_info("socket")
    assert (bound.address[0], len(bound.address)) == (host, 4 if ":" in host else 2)
    assert (sock.getsockname(), sock.family) == (
        bound.address,
        AF_INET6 if ":" in host else AF_INET,
    )
    assert bound.address[1] > 0
    assert bound.transport.get_extra_info("peername") is None


@pytest.mark.parametrize("local", [None, ("0.0.0.0", 0)])
@pytest.mark.parametrize("host", [HERE, "localhost", None])
async def test_sockname_is_what_the_remote_sees(create, host, local):
    server = await create(Echo)
    remote = host, str(server.address[1])
    client = await create(local_addr=local, remote_addr=remote, family=AF_INET)
    await exchange(client)
    sock = client.transport.get_extra_info("socket")
    assert server.sources == [client.address] == [sock.getsockname()]
    assert client.sources == [client.transport.get_extra_info("peername")] == [sock.getpeername()]


async def test_a_port_may_be_a_service_s_name(create):
    try:
        port = socket.getservbyname("discard", "udp")
    except OSError:
        pytest.skip("needs /etc/services")
    client = await create(remote_addr=(HERE, "discard"))  # nothing is sent
    assert client.transport.get_extra_info("peername") == (HERE, port)


@pytest.mark.parametrize(("family", "host"), [(AF_INET, HERE), (AF_INET6, "::1")])
async def test_a_family_alone_is_enough_to_send(create, family, host):
    server = await create(Echo, local_addr=(host, 0))
    await exchange(await create(local_addr=None, family=family), server.address)


async def test_an_ipv6_socket_gives_an_ipv4_peer_a_mapped_address(create):
    server = await create(Echo, local_addr=("::", 0))
    client = await create(remote_addr=(HERE, server.address[1]))
    await exchange(client)
    assert server.sources == [("::ffff:127.0.0.1", client.address[1], 0, 0)]
    server.transport.sendto(b"more", server.sources[0][:2])
    await eventually(lambda: client.messages == [b"hello", b"more"])


@needs_linux
async def test_a_port_is_shared_only_on_request(create):
    first = await create(Echo, reuse_port=True)
    second = await create(Echo, local_addr=first.address, reuse_port=True)
    with pytest.raises(OSError, match="in use"):
        await create(local_addr=first.address)
    await asyncio.gather(*[exchange(await create(remote_addr=first.address)) for _ in range(6)])
    assert len(first.messages + second.messages) == 6


@pytest.mark.parametrize("allowed", [False, True])
async def test_broadcast_is_allowed_only_on_request(create, allowed):
    sock = (await create(allow_broadcast=allowed)).transport.get_extra_info("socket")
    assert bool(sock.getsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST)) == allowed


async def test_the_application_s_sockets_are_used_and_closed(create):
    bound, connected = plain_socket(), socket.socket(type=socket.SOCK_DGRAM)
    connected.connect(bound.getsockname())
    server = await create(Echo, local_addr=None, sock=bound)
    client = await create(local_addr=None, sock=connected)
    await exchange(client)
    assert client.transport.get_extra_info("peername") == server.address == bound.getsockname()
    client.transport.abort()
    await eventually(lambda: client.lost)
    assert connected.fileno() == -1


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"local_addr": None}, ValueError),
        ({"local_addr": [HERE, 0]}, TypeError),
        ({"local_addr": ("::1", 0), "remote_addr": (HERE, 9)}, ValueError),
        ({"local_addr": (HERE, "no such service")}, socket.gaierror),
        ({"local_addr": ("nowhere.test", 0)}, socket.gaierror),
        ({"local_addr": ANY_PORT, "family": AF_INET6}, socket.gaierror),
    ],
)
async def test_a_wrong_address_raises_the_same_kind_of_error(create, names, options, error):
    with pytest.raises(error):
        await create(**options)


async def test_a_socket_must_be_udp_and_come_alone(create):
    with socket.socket() as tcp, pytest.raises(ValueError, match=r"UDP|datagram socket"):
        await create(local_addr=None, sock=tcp)
    with plain_socket() as udp, pytest.raises(ValueError, match="sock"):
        await create(sock=udp)

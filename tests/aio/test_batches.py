"""The batched socket and the portable one give the same results."""

import asyncio
import contextlib
import errno
import socket

import pytest

from netfec._native.datagrams import Datagrams
from netfec.aio.addresses import SocketPath
from netfec.aio.carriers.batches import PortableSocket, batch_socket
from netfec.aio.carriers.sockets import listening_socket
from tests.aio.ends import HERE, carry, needs_ipv6, needs_linux, noise, pair

either = pytest.mark.parametrize(
    "kind", [batch_socket, PortableSocket], ids=["batched", "portable"]
)


@contextlib.contextmanager
def end(kind, host=HERE):
    with listening_socket(SocketPath.of((host, 0))) as sock:
        yield kind(sock), SocketPath.of(sock.getsockname()), sock


def batch_of(pairs):
    batch = Datagrams()
    for datagram, path in pairs:
        batch.append(datagram, path)
    return batch


async def gather(receiver, count):
    batch, arrived = Datagrams(), []
    while len(arrived) < count:
        receiver.receive(batch)
        arrived += batch
        await asyncio.sleep(0)
    return arrived


@needs_linux
@either
@pytest.mark.parametrize("other", [batch_socket, PortableSocket], ids=["batched", "portable"])
@pytest.mark.parametrize("host", [HERE, pytest.param("::1", marks=needs_ipv6)])
async def test_datagrams_arrive_unchanged_in_order_and_with_their_path(kind, other, host):
    datagrams = noise(*[500] * 70, 499, 500, 501, 0, 0, 1, 1, 9000, 20)
    with end(kind, host) as (sender, source, _), end(other, host) as (receiver, target, _):
        batch = batch_of((datagram, target) for datagram in datagrams)
        sender.send(batch)
        path = source._replace(local=target.remote)
        assert await gather(receiver, len(datagrams)) == [(each, path) for each in datagrams]
        assert (len(batch), receiver.receive(batch), len(batch)) == (0, False, 0)


@either
async def test_after_an_error_the_datagram_at_fault_is_first(kind):
    with end(kind) as (sender, _, _), end(kind) as (receiver, target, _):
        batch = batch_of((each, target) for each in (b"one", bytes(66_000), b"three"))
        with pytest.raises(OSError, match="too long") as caught:
            sender.send(batch)
        assert (caught.value.errno, len(batch), len(batch[0][0])) == (errno.EMSGSIZE, 2, 66_000)
        batch.drop(1)
        sender.send(batch)
        assert [datagram for datagram, _ in await gather(receiver, 2)] == [b"one", b"three"]


@needs_linux
@either
async def test_the_kernels_drops_are_counted(kind):
    with end(PortableSocket) as (sender, _, _), end(kind) as (receiver, target, sock):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        sender.send(batch_of([(bytes(1000), target)] * 50))
        kept = len(await gather(receiver, 1))
        sender.send(batch_of([(b"brings the count", target)]))
        await gather(receiver, 1)
        assert receiver.kernel_drops == 50 - kept > 0


async def test_a_connection_runs_on_portable_sockets(monkeypatch, drivers):
    monkeypatch.setattr("netfec.aio.carriers.batches.native.AVAILABLE", False)
    messages = noise(300_000, 0, 1)
    async with pair() as (client, peer):
        assert await carry(client, peer, messages) == messages
        assert [type(driver.carrier.batches) for driver in drivers] == [PortableSocket] * 2

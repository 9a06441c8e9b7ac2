import socket

import pytest

import netfec
from netfec.aio import following
from tests.aio.ends import HERE, needs_ipv6, needs_linux, until


@pytest.fixture
def name(monkeypatch):
    """The addresses of `moving.test`. With none, the look-up fails."""
    addresses, looked_up = [HERE], []

    async def resolve(host, port, family=0):
        assert host == "moving.test"
        looked_up.append(host)
        if not addresses:
            raise netfec.NetworkError("cannot resolve")
        found = [socket.getaddrinfo(each, port, flags=socket.AI_NUMERICHOST) for each in addresses]
        return [following.SocketPath.of(each[0][4]) for each in found]

    monkeypatch.setattr(following, "LOOK_UP_EVERY", 0.005)
    monkeypatch.setattr(following, "resolve", resolve)
    monkeypatch.setattr("netfec.aio.client.resolve", resolve)
    return addresses, looked_up


@needs_linux
@pytest.mark.parametrize("new", ["127.0.0.2", pytest.param("::1", marks=needs_ipv6)])
async def test_a_broadcast_follows_its_host_name(new, name):
    addresses, looked_up = name
    async with netfec.listen(HERE, 0) as old:
        port, gaps = old.address[1], []
        async with (
            netfec.listen(new, port, on_gap=gaps.append) as moved,
            netfec.broadcast("moving.test", port, rate=1e7) as sender,
        ):
            for addresses[:] in ([], [new, HERE]):
                looked_up.clear()
                await until(lambda: len(looked_up) > 1)
                await sender.send(b"stays")
                assert await old.recv() == b"stays"
            await sender.flush()
            addresses[:] = [new]
            await until(lambda: sender.remote_address == (new, port))
            await sender.send(b"moved")
            assert (await moved.recv(), len(gaps)) == (b"moved", 1)

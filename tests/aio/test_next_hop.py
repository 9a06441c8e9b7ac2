"""One-way broadcasts across a link whose far end answers neither ARP nor neighbour discovery."""

import contextlib
import re

import pytest

import netfec
from netfec.protocol.broadcast import egress
from tests.aio.ends import needs_ipv6, noise, send_all, take, until
from tests.aio.hosts import Host, join
from tests.lab.namespaces import needs_namespaces

pytestmark = [needs_namespaces, needs_ipv6]

PORT, MAC = 7000, "02:00:00:00:00:02"
ROUTES = [
    ("198.18.1.2", "198.18.1.2"),
    ("fd00:1::2", "fd00:1::2"),
    ("198.18.9.9", "198.18.1.2"),
    ("fd00:9::9", "fd00:1::2"),
]


@pytest.fixture(scope="module")
def diode():
    with contextlib.ExitStack() as stack:
        switch, near, far = (stack.enter_context(contextlib.closing(Host())) for _ in range(3))
        join(switch, "diode", 1, [near, far])
        far.ip(f"link set diode address {MAC} arp off")
        far.ip("address add 198.18.9.9/32 dev lo", "address add fd00:9::9/128 dev lo")
        near.ip("route add 198.18.9.9 via 198.18.1.2", "route add fd00:9::9 via fd00:1::2")
        switch.run("bridge link set dev diode-2 mcast_flood off")
        yield near, far


def mend(host, error):
    host.run(re.search("`(ip neigh .*)`", error)[1].replace("MAC", MAC))


@pytest.mark.parametrize(("address", "hop"), ROUTES)
async def test_sending_fails_with_the_command_that_mends_it(address, hop, diode, monkeypatch):
    async def transmit():
        async with await near.open(netfec.broadcast(address, PORT, rate=50e6)) as sender:
            await send_all(sender, messages)

    monkeypatch.setattr(egress, "RESOLVING", 0.02)
    (near, far), messages = diode, noise(50_000, 1)
    near.ip("neigh flush dev diode nud all")
    async with await far.open(netfec.listen(address, PORT)) as listener:
        with near.entered(), pytest.raises(netfec.NetworkError) as caught:
            await transmit()
        assert f"ip neigh replace {hop} lladdr MAC dev diode nud permanent" in str(caught.value)
        mend(near, str(caught.value))
        await transmit()
        assert await take(listener, 2) == messages


@pytest.mark.parametrize(("address", "hop"), ROUTES[1:3])
async def test_in_mid_run_it_warns_and_loses_nothing(address, hop, diode, monkeypatch, caplog):
    monkeypatch.setattr(egress, "RESOLVING", 0.02)
    (near, far), messages = diode, noise(500_000, 1)
    near.ip(f"neigh replace {hop} lladdr {MAC} dev diode nud permanent")
    async with await far.open(netfec.listen(address, PORT)) as listener:
        with near.entered():
            async with netfec.broadcast(address, PORT, rate=50e6, loss=0) as sender:
                await sender.send(b"first")
                assert await listener.recv() == b"first"
                near.ip(f"neigh del {hop} dev diode")
                await send_all(sender, messages)
                await until(lambda: "ip neigh" in caplog.text)
                mend(near, caplog.text)
        assert await take(listener, 2) == messages

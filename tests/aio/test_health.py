import pytest

import netfec
from netfec.aio.health import watch_health
from tests.aio.ends import Meddler, accepting


async def test_a_server_gets_a_broadcast_again_after_an_outage_and_its_health_is_told(drivers):
    states = []
    async with (
        accepting(broadcasts=True, timeout=0.3) as (server, accept),
        netfec.broadcast(*server.address, rate=1e7, timeout=0.3) as sender,
    ):
        watch_health(server, lambda _, health: states.append(health))
        await sender.send(b"before")
        first = await accept()
        assert await first.recv() == b"before"
        await sender.flush()
        link = Meddler(drivers[-1], lambda _: Meddler.DROP)
        with pytest.raises(netfec.PeerTimeoutError):
            await first.recv()
        link.fate = lambda _: None
        await sender.send(b"after")
        second = await accept()
        with pytest.raises(netfec.GapError, match="is back after"):
            await second.recv()
        assert await second.recv() == b"after"
        assert states[states.index("silent") :][-1] == "receiving"

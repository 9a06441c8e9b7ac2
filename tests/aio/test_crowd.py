"""benchmarks/crowd.py, made small."""

import pytest

from benchmarks import crowd
from netfec.protocol.connection.handshake import COOKIES_FROM, MAX_HALF_OPEN
from tests.aio.ends import needs_linux

pytestmark = [needs_linux, pytest.mark.asyncio(loop_factories=["uvloop"])]


async def test_a_crowd_of_connections_all_deliver_in_little_memory():
    async with crowd.serving(None) as server:
        result = await crowd.crowd(server, 100)
    assert result.delivered == 100 <= result.concurrent
    assert result.idle_bytes < 200_000


async def test_a_transfer_completes_under_a_flood_and_memory_stays_flat():
    async with crowd.serving(None) as server:
        result = await crowd.flood(server, 16_000)
    assert result.intact
    assert result.stats.malformed > 1000
    assert COOKIES_FROM < result.stats.half_open <= MAX_HALF_OPEN
    assert result.stats.accepted == 2
    assert result.memory[-1] - result.memory[0] < 24 << 20

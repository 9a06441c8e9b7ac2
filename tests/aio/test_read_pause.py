import asyncio

import pytest

import netfec
from netfec.aio.read_pause import ReadPause
from netfec.lab import Link, Relay
from tests.aio.ends import accepting, ask, carry, needs_linux, noise, until


def flow(pause, rate, seconds, size=1200):
    return [pause.steady(1, size, number / rate) for number in range(int(rate * seconds))]


def test_only_a_quick_flow_that_lasts_is_steady():
    assert not any(flow(ReadPause(), 900, 2))
    assert not any(flow(ReadPause(), 50_000, 0.001))
    assert all(flow(ReadPause(), 2000, 1)[200:])


def test_a_pause_leaves_most_of_the_socket_free():
    flow(pause := ReadPause(), 25_000, 1)
    assert pause.length(0.008, 6 << 20) == 0.008
    assert pause.length(0.008, 300_000) == pytest.approx(0.0025, rel=0.05)


@needs_linux
async def test_reading_pauses_for_a_flow_on_a_long_path_and_not_after_it(drivers):
    async with (
        accepting() as (server, accept),
        Relay(server.address, Link(delay=0.01)) as link,
        netfec.connect(*link.address) as client,
    ):
        far, carrier, paused = await accept(), drivers[0].carrier, []
        pause = carrier.pause
        carrier.pause = lambda on: (paused.append(on), pause(on))
        messages = noise(*[200_000] * 10)
        assert await carry(client, far, messages) == messages
        await until(lambda: paused and not paused[-1])
        asking = asyncio.create_task(ask(client, b"still there?"))
        await far.send(await far.recv())
        assert await asking == b"still there?"

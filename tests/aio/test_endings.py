import asyncio

import pytest

import netfec

HERE = "127.0.0.1"


async def refuse(connection):
    await connection.recv()
    connection.abort("that will not do")


async def feed(connection):
    for number in range(50):
        await connection.send(bytes([number]) * 20_000)
    await connection.recv()


@pytest.mark.parametrize("pause", [0, 0.1])
async def test_closing_tells_of_an_abort_that_followed_the_flush(pause):
    flushed = asyncio.Event()

    async def refuse_late(connection):
        await flushed.wait()
        await refuse(connection)

    async with netfec.serve(refuse_late, HERE, 0) as server:
        connection = await netfec.connect(*server.address)
        await connection.send(b"request")
        await connection.flush()
        flushed.set()
        await asyncio.sleep(pause)
        with pytest.raises(netfec.PeerError, match="gave up: that will not do"):
            await connection.close()


async def test_an_abort_that_was_caught_is_not_raised_again_on_leaving():
    flushed = asyncio.Event()  # an abort that overtook the feedback would leave a message in doubt

    async def late(connection):
        await flushed.wait()
        await refuse(connection)

    async with netfec.serve(late, HERE, 0) as server, netfec.connect(*server.address) as client:
        await client.send(b"request")
        await client.flush()
        flushed.set()
        with pytest.raises(netfec.PeerError, match="that will not do"):
            await client.recv()


async def test_leaving_a_feed_succeeds_and_its_reader_gets_no_clean_end():
    async with netfec.serve(feed, HERE, 0, rate=2e6) as server:
        async with netfec.connect(*server.address) as connection:
            await connection.recv()
        with pytest.raises(netfec.PeerError, match="had more to send"):
            async for _ in connection:
                pass


@pytest.mark.parametrize("options", [{"rate": 10e6}, {"receivers": 1}], ids=["one-way", "group"])
async def test_leaving_a_broadcast_gives_its_reader_no_clean_end(options):
    async with netfec.listen(HERE, 0) as listener:
        sender = await netfec.broadcast(*listener.address, **options)
        await sender.send(b"one of many")
        async with await listener.accept() as connection:
            await connection.recv()
        with pytest.raises(netfec.PeerError, match="had more to send"):
            await connection.recv()
        await sender.close()

"""A program written against the first release: `program.py serve`, or `program.py ROLE PORT`."""

import asyncio
import random
import sys

import netfec

MESSAGES = [random.Random(size).randbytes(size) for size in (0, 1, 1200, 70_000, 5, 400_000)]


async def answer(connection):
    async for message in connection:
        if message == b"abort":
            return connection.abort("as it was asked to")
        if message == b"push":
            for each in MESSAGES:
                await connection.send(each)
            return None
        await connection.send(message)
    print("ended in good order", flush=True)
    return None


async def serve():
    async with netfec.serve(answer, "127.0.0.1", 0) as server:
        print("listening on {}:{}".format(*server.address), file=sys.stderr, flush=True)
        await asyncio.sleep(60)


async def echo(connection):
    for message in MESSAGES:
        await connection.send(message)
    assert [await connection.recv() for _ in MESSAGES] == MESSAGES


async def push(connection):
    await connection.send(b"push")
    assert [message async for message in connection] == MESSAGES


async def abort(connection):
    await connection.send(b"abort")
    await connection.recv()


async def call(role, port):
    try:
        async with netfec.connect("127.0.0.1", int(port)) as connection:
            await {"echo": echo, "push": push, "abort": abort}[role](connection)
    except netfec.PeerError as error:
        print(error)


if __name__ == "__main__":
    asyncio.run(serve() if sys.argv[1] == "serve" else call(*sys.argv[1:]))

"""One port under a crowd of connections, and under a flood of junk and half-open handshakes.

    python benchmarks/crowd.py [--connections 1000] [--flood 400000] [--key]

The server and the flood each have a process, so the memory reported is the server's alone. All
traffic stays on loopback. Exits 1 unless everything is delivered. Linux only.
"""

import argparse
import asyncio
import contextlib
import itertools
import multiprocessing
import os
import random
import resource
import socket
import time
from collections import OrderedDict
from collections.abc import AsyncIterator, Callable, Iterator
from dataclasses import dataclass
from multiprocessing.connection import Connection as Pipe
from pathlib import Path

import uvloop

import netfec
from netfec._native.datagrams import Datagrams
from netfec.protocol.connection.handshake import Dialer
from netfec.protocol.options import Options
from netfec.protocol.wire.datagram import LABEL_SIZE, Kind, with_crc, without_crc
from netfec.protocol.wire.fields import FieldReader

HERE = "127.0.0.1"
PATIENCE = 300.0  # one process plays all the clients, so each may wait long for its turn
MESSAGE_SIZE = 20_000
DIALING = 50  # at a time: with more, the clients would take their own loop's lag for the link's
FLOOD_RATE = 50_000  # datagrams a second, at most
BURST = 100
PARTS = 4  # of the flood, after each of which the memory is read


@dataclass(frozen=True)
class Crowd:
    delivered: int
    concurrent: int  # as the server counted them
    idle_bytes: float  # of the server's memory, for each connection
    peak_bytes: float  # the same, while all of them sent at once
    seconds: float


@dataclass(frozen=True)
class Flood:
    delivered: int  # bytes that came back unchanged while the flood lasted
    intact: bool
    memory: list[int]  # the server's: before the flood, and after each of its equal parts
    stats: netfec.ServerStats
    seconds: float


class ServerProcess:
    def __init__(self, pipe: Pipe, pid: int) -> None:
        self.address: tuple[str, int] = pipe.recv()
        self._pipe = pipe
        self._status = Path(f"/proc/{pid}/status")

    def stats(self) -> netfec.ServerStats:
        self._pipe.send(None)
        return self._pipe.recv()

    def memory(self, field: str = "VmRSS") -> int:
        return 1024 * int(self._status.read_text().split(f"{field}:")[1].split()[0])


async def echo(connection: netfec.Connection) -> None:
    async for message in connection:
        await connection.send(message)


def run_server(pipe: Pipe, key: bytes | None) -> None:
    async def answer_questions() -> None:
        async with netfec.serve(echo, HERE, 0, key=key, timeout=PATIENCE, broadcasts=True) as port:
            pipe.send(port.address)
            with contextlib.suppress(EOFError):
                while await asyncio.to_thread(pipe.recv) is None:
                    pipe.send(port.stats)

    uvloop.run(answer_questions())


@contextlib.contextmanager
def apart(program: Callable[..., None], *arguments: object) -> Iterator[tuple[Pipe, int]]:
    """Run a program in a process of its own. Gives a pipe to it, and its id."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(
        target=program, args=(theirs, *arguments)
    )
    with ours:
        with theirs:
            process.start()
        try:
            assert process.pid is not None
            yield ours, process.pid
        finally:
            process.kill()
            process.join()


@contextlib.asynccontextmanager
async def serving(key: bytes | None) -> AsyncIterator[ServerProcess]:
    with apart(run_server, key) as (pipe, pid):
        server = ServerProcess(pipe, pid)
        async with netfec.connect(*server.address, key=key) as first:
            await comes_back(first, 0)  # what is allocated once is not charged to the crowd
        yield server


async def comes_back(connection: netfec.Connection, seed: int, size: int = MESSAGE_SIZE) -> bool:
    message = random.Random(seed).randbytes(size)
    await connection.send(message)
    return await connection.recv() == message


async def crowd(server: ServerProcess, count: int, key: bytes | None = None) -> Crowd:
    async def dial() -> netfec.Connection:
        async with dialing:
            client = await netfec.connect(*server.address, key=key, timeout=PATIENCE)
            await comes_back(client, 0, size=1)
            return client

    before, began, dialing = server.memory(), time.monotonic(), asyncio.Semaphore(DIALING)
    clients = await asyncio.gather(*(dial() for _ in range(count)))
    idle, concurrent = server.memory(), server.stats().connections
    results = await asyncio.gather(*map(comes_back, clients, itertools.count()))
    peak = server.memory("VmHWM")
    await asyncio.gather(*(client.close() for client in clients))
    each = [(level - before) / count for level in (idle, peak)]
    return Crowd(sum(results), concurrent, *each, time.monotonic() - began)


def rubbish(sock: socket.socket, key: bytes | None) -> Iterator[bytes]:
    """Junk, junk with a sound CRC, and handshakes that pass the cookie test and go no further."""
    chance, options = random.Random(1), Options(key=key)
    dialers: OrderedDict[bytes, Dialer] = OrderedDict()
    while True:
        junk = chance.randbytes(chance.randrange(LABEL_SIZE, 1200))
        yield junk
        yield with_crc(bytes([chance.choice(list(Kind))]) + junk)
        dialer = Dialer(options, None, chance.randbytes, 0.0)
        dialers[dialer.identifier] = dialer
        if len(dialers) > 10 * BURST:
            dialers.popitem(last=False)
        yield _hello(dialer)
        with contextlib.suppress(BlockingIOError):
            while answer := without_crc(sock.recv(2000, socket.MSG_DONTWAIT)):
                asked = dialers.pop(answer[1:LABEL_SIZE], None)
                if asked is not None and answer[0] == Kind.RETRY:
                    asked.hear(Kind.RETRY, FieldReader(answer, LABEL_SIZE), 1.0, 1.0)
                    yield _hello(asked, 1.0)


def _hello(dialer: Dialer, now: float = 0.0) -> bytes:
    out = Datagrams()
    dialer.transmit(now, out)
    return out[0][0]


def run_flood(pipe: Pipe, address: tuple[str, int], count: int, key: bytes | None) -> None:
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.connect(address)
        datagrams = rubbish(sock, key)
        for _ in range(PARTS):
            for _ in range(count // PARTS // BURST):
                for datagram in itertools.islice(datagrams, BURST):
                    sock.send(datagram)
                time.sleep(BURST / FLOOD_RATE)
            pipe.send(None)


async def flood(server: ServerProcess, datagrams: int, key: bytes | None = None) -> Flood:
    async def sample(count: int) -> None:
        for _ in range(count):
            await asyncio.to_thread(pipe.recv)
            memory.append(server.memory())

    memory, results = [server.memory()], []
    with apart(run_flood, server.address, datagrams, key) as (pipe, _):
        await sample(1)  # so that the handshake meets the flood too
        pouring, began = asyncio.create_task(sample(PARTS - 1)), time.monotonic()
        async with netfec.connect(*server.address, key=key, timeout=PATIENCE) as client:
            while not (results and pouring.done()):
                results.append(await comes_back(client, len(results), 10 * MESSAGE_SIZE))
        await pouring
    delivered = sum(results) * 10 * MESSAGE_SIZE
    return Flood(delivered, all(results), memory, server.stats(), time.monotonic() - began)


async def report(connections: int, datagrams: int, key: bytes | None) -> bool:
    async with serving(key) as server:
        many = await crowd(server, connections, key)
    print(
        f"{many.delivered} of {connections} connections delivered in {many.seconds:.1f} s, with "
        f"{many.concurrent} open at once\nserver memory for each: {many.idle_bytes / 1e3:.0f} kB "
        f"idle, {many.peak_bytes / 1e3:.0f} kB while all echo {MESSAGE_SIZE // 1000} kB"
    )
    async with serving(key) as server:
        under = await flood(server, datagrams, key)
    levels = ", ".join(f"{level / 1e6:.1f}" for level in under.memory)
    print(
        f"under {datagrams} datagrams of flood in {under.seconds:.1f} s, "
        f"{under.delivered / 1e6:.1f} MB came back {'intact' if under.intact else 'DAMAGED'}\n"
        f"server memory before, and after each quarter: {levels} MB\n{under.stats}"
    )
    return many.delivered == connections and under.intact


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--connections", type=int, default=1000)
    parser.add_argument("--flood", type=int, default=400_000, metavar="DATAGRAMS")
    parser.add_argument("--key", action="store_true", help="encrypt")
    given = parser.parse_args()
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)  # each client has a socket
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, given.connections + 100), hard))
    key = os.urandom(32) if given.key else None
    raise SystemExit(not uvloop.run(report(given.connections, given.flood, key)))


if __name__ == "__main__":
    main()

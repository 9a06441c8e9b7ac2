"""What a tunnel costs when it is left running: python -m benchmarks.tunnel [idle] [memory]

`idle` counts the IP bytes sent in five keep-alive intervals. `memory` prints Python's heap and the
open descriptors while clients and servers come and go, each client with new flows.
"""

import asyncio
import contextlib
import gc
import socket
import sys
import tracemalloc
from pathlib import Path

import uvloop

from netfec.lab.link import Link
from netfec.lab.relay import Relay
from netfec.tunnel.one_way import OneWayClient, OneWayServer
from netfec.tunnel.udp import TunnelClient, TunnelServer

KEY = bytes(range(32))
HERE = "127.0.0.1"
KINDS = {
    "two-way": (TunnelServer, TunnelClient, {}),
    "one-way": (OneWayServer, OneWayClient, {"rate": 1e8}),
}
IDLE_SECONDS = 125
LINGER = 65  # a server answers for a connection that has ended until its timeout has passed
ROUNDS, CYCLES, FLOWS = 5, 200, 10


def ignore(change):
    pass


@contextlib.contextmanager
def sink():
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind((HERE, 0))
        yield sock.getsockname()


async def idle(kind, host, loss):
    server_kind, client_kind, options = KINDS[kind]
    with sink() as target:
        async with (
            server_kind((host, 0), target, ignore, key=KEY) as server,
            Relay(server.address, Link(delay=0.02, loss=loss), listen=(host, 0)) as link,
            client_kind((HERE, 0), link.address, ignore, key=KEY, **options) as client,
        ):
            await asyncio.sleep(15)
            before = client.total("wire_bytes_sent") + server.total("wire_bytes_sent")
            await asyncio.sleep(IDLE_SECONDS)
            sent = client.total("wire_bytes_sent") + server.total("wire_bytes_sent") - before
    print(f"{kind}, {host}, {loss:.0%} loss: {8 * sent / IDLE_SECONDS:.0f} bit/s")


async def pass_new_flows(client, server):
    before = server.delivered
    while server.delivered < before + FLOWS:
        for _ in range(FLOWS):
            with socket.socket(type=socket.SOCK_DGRAM) as program:
                program.sendto(b"hello", client.address)
        await asyncio.sleep(0.02)


def footprint():
    gc.collect()
    descriptors = len(list(Path("/proc/self/fd").iterdir()))
    return f"{tracemalloc.get_traced_memory()[0] // 1000} kB/{descriptors}"


async def memory(kind, restarting):
    server_kind, client_kind, options = KINDS[kind]
    readings = []
    with sink() as target:
        ends = {"server": await server_kind((HERE, 0), target, ignore, key=KEY).__aenter__()}
        address = ends["server"].address
        make = {
            "server": lambda: server_kind(address, target, ignore, key=KEY),
            "client": lambda: client_kind((HERE, 0), address, ignore, key=KEY, **options),
        }
        ends["client"] = await make["client"]().__aenter__()
        for _ in range(ROUNDS):
            for _ in range(CYCLES):
                await ends[restarting].__aexit__()
                ends[restarting] = await make[restarting]().__aenter__()
                await pass_new_flows(ends["client"], ends["server"])
            readings.append(footprint())
        await asyncio.sleep(LINGER)
        readings.append(f"{LINGER} s later: {footprint()}")
        for end in ends.values():
            await end.__aexit__()
    print(f"{kind}, each {CYCLES} restarts of the {restarting}:", *readings, sep="  ")


async def main(asked):
    if "idle" in asked:
        cases = [(HERE, 0), ("::1", 0), ("::1", 0.1)]
        await asyncio.gather(*(idle(kind, *case) for kind in KINDS for case in cases))
    if "memory" in asked:
        tracemalloc.start()
        for kind, restarting in (
            ("two-way", "client"),
            ("two-way", "server"),
            ("one-way", "client"),
        ):
            await memory(kind, restarting)


if __name__ == "__main__":
    uvloop.run(main(sys.argv[1:] or ["idle", "memory"]))

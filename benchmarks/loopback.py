"""Throughput between two processes on loopback, beside uvloop's bare datagram transport.

python -m benchmarks.loopback [--seconds S] [--runs N] [--only TEXT] [--beside PYTHON]

With --beside, each run is repeated at once with the netfec that PYTHON has, such as the release
that `make interop` installs in build/released-*/venv. CPU is that of both ends together.
"""

import argparse
import asyncio
import multiprocessing
import os
import socket
import statistics
import subprocess
import sys
import time

import uvloop

import netfec
from netfec import connect, serve

HOST = "127.0.0.1"
KEY = bytes(range(32))
BARE_DATAGRAM = 1200
BARE_BURST = 64  # datagrams between two turns of the sender's loop
STREAM = {"limit": 1 << 16}  # asyncio's default, and here the mark of the stream API
# name: (options, message size); None for the bare transport
CASES = {
    "uvloop, bare datagrams": None,
    "netfec": ({}, 1 << 18),
    "netfec with a key": ({"key": KEY}, 1 << 18),
    "netfec, `mtu=1280`": ({"mtu": 1280}, 1 << 18),
    "netfec, `mtu=1500`": ({"mtu": 1500}, 1 << 18),
    "netfec with a key, `mtu=1500`": ({"key": KEY, "mtu": 1500}, 1 << 18),
    "netfec, `mtu=9000`": ({"mtu": 9000}, 1 << 18),
    "netfec with a key, `mtu=9000`": ({"key": KEY, "mtu": 9000}, 1 << 18),
    "netfec, one stream": (STREAM, 1 << 18),
    "netfec, 100-byte messages": ({}, 100),
}


class Meter(asyncio.DatagramProtocol):
    def __init__(self):
        self.size = 0

    def datagram_received(self, data, address=None):
        self.size += len(data)


async def receive(case, pipe):
    meter, loop, cpu = Meter(), asyncio.get_running_loop(), time.process_time()

    async def count(connection):
        async for message in connection:
            meter.datagram_received(message)

    async def count_stream(reader, writer):
        while data := await reader.read(case[1]):
            meter.datagram_received(data)
        writer.close()

    if case is None:
        port, _ = await loop.create_datagram_endpoint(lambda: meter, local_addr=(HOST, 0))
        port.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        pipe.send(port.get_extra_info("sockname")[1])
        await asyncio.to_thread(pipe.recv)
        port.close()
    elif "limit" in case[0]:
        async with await netfec.start_server(count_stream, HOST, 0, **case[0]) as server:
            cpu = time.process_time()
            pipe.send(server.sockets[0].getsockname()[1])
            await asyncio.to_thread(pipe.recv)
    else:
        async with serve(count, HOST, 0, **case[0]) as server:
            cpu = time.process_time()  # without what it has had to load
            pipe.send(server.address[1])
            await asyncio.to_thread(pipe.recv)
    pipe.send((meter.size, time.process_time() - cpu))


async def send(case, port, end):
    if case is None:
        transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(
            asyncio.DatagramProtocol, remote_addr=(HOST, port)
        )
        datagram = os.urandom(BARE_DATAGRAM)
        while time.monotonic() < end:
            for _ in range(BARE_BURST):
                transport.sendto(datagram)
            await asyncio.sleep(0)
        transport.close()
        return
    options, message = case[0], os.urandom(case[1])
    if "limit" in options:
        _, writer = await netfec.open_connection(HOST, port, **options)
        while time.monotonic() < end:
            writer.write(message)
            await writer.drain()
        writer.close()
        await writer.wait_closed()
        return
    async with connect(HOST, port, **options) as connection:
        while time.monotonic() < end:
            await connection.send(message)


def run_receiver(case, pipe):
    uvloop.run(receive(case, pipe))


def measure(case, seconds):
    """Bytes a second, and seconds of CPU a byte."""
    ours, theirs = multiprocessing.Pipe()
    receiver = multiprocessing.get_context("spawn").Process(
        target=run_receiver, args=(case, theirs), daemon=True
    )
    receiver.start()
    port, began, cpu = ours.recv(), time.monotonic(), time.process_time()
    uvloop.run(send(case, port, began + seconds))
    elapsed, cpu = time.monotonic() - began, time.process_time() - cpu
    ours.send("done")
    size, their_cpu = ours.recv()
    receiver.join()
    return size / elapsed, (cpu + their_cpu) / size


def measure_with(python, name, seconds):
    """This runs as a file, so that the checkout does not hide that Python's own netfec."""
    output = subprocess.check_output([python, __file__, "--one", name, "--seconds", str(seconds)])
    return tuple(map(float, output.split()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=3.0)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", metavar="TEXT", default="", help="the rows that have this")
    parser.add_argument("--beside", metavar="PYTHON")
    parser.add_argument("--one", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one:
        print(*measure(CASES[arguments.one], arguments.seconds))
        return
    pythons = [sys.executable, *filter(None, [arguments.beside])]
    titles = ["Transport", "Gbit/s", "Times bare", "Messages a second", "CPU s/GB"]
    titles += ["Beside: Gbit/s", "CPU s/GB"] if arguments.beside else []
    print_row(titles)
    print_row(["---"] * len(titles))
    bare = None
    for name, case in CASES.items():
        if case is not None and arguments.only not in name:
            continue
        able = pythons[:1] if case and case[0] is STREAM else pythons  # the first release has none
        runs = [
            [figure for each in able for figure in measure_with(each, name, arguments.seconds)]
            for _ in range(arguments.runs)
        ]
        speed, cpu, *beside = map(statistics.median, zip(*runs, strict=True))
        bare = bare or speed
        messages = speed / (case[1] if case else BARE_DATAGRAM)
        row = [name, f"{speed * 8e-9:.2f}", f"{speed / bare:.1f}", f"{messages:,.0f}"]
        row += [f"{cpu * 1e9:.1f}"]
        row += [f"{beside[0] * 8e-9:.2f}", f"{beside[1] * 1e9:.1f}"] if beside else []
        print_row(row)


def print_row(cells):
    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

"""The CPU of both ends at 10% loss and 50 ms: python -m benchmarks.cpu [--beside PYTHON]

It needs root. With --beside, each run is repeated at once with the netfec that PYTHON has, such as
the release that `make interop` installs in build/released-*/venv.
"""

import argparse
import asyncio
import os
import statistics
import sys
import time
from asyncio.subprocess import PIPE

import uvloop

import netfec
from netfec.lab.tun import FAR_ADDRESS

PORT = 7000


async def receive(scheme, seconds):
    done = asyncio.Event()

    async def drain(connection):
        size, began, cpu = 0, time.monotonic(), time.process_time()
        async for message in connection:
            size += len(message)
        elapsed = time.monotonic() - began
        print((time.process_time() - cpu) / elapsed, size / elapsed)
        done.set()

    async with netfec.serve(drain, FAR_ADDRESS, PORT):
        print("ready", flush=True)
        await done.wait()


async def send(scheme, seconds):
    message = os.urandom(1 << 18)
    async with netfec.connect(FAR_ADDRESS, PORT, scheme=scheme) as connection:
        began, cpu = time.monotonic(), time.process_time()
        while time.monotonic() < began + seconds:
            await connection.send(message)
        await connection.flush()
        print((time.process_time() - cpu) / (time.monotonic() - began))


async def measure(python, megabits, asked):
    """The sender's and the receiver's share of a core, and the share of capacity."""
    from benchmarks.peers.hosts import two_hosts

    async def start(namespace, role):
        # As a file, so that the checkout does not hide that Python's own netfec.
        options = f"--end {role} --seconds {asked.seconds} --scheme {asked.scheme}".split()
        line = ["ip", "netns", "exec", namespace, python, __file__, *options]
        return await asyncio.create_subprocess_exec(*line, stdout=PIPE)

    async with two_hosts("lossy", 1, "--rate", f"{megabits}M", "--delay", asked.delay) as hosts:
        receiver = await start(hosts.far, "receive")
        await receiver.stdout.readline()
        sender = await start(hosts.near, "send")
        printed = [(await end.communicate())[0] for end in (sender, receiver)]
    sending, receiving, speed = map(float, b" ".join(printed).split())
    return sending, receiving, 8 * speed / (0.9e6 * megabits)


async def main(asked):
    pythons = {"this": sys.executable} | ({"beside": asked.beside} if asked.beside else {})
    for megabits in asked.rates:
        runs = [
            [await measure(python, megabits, asked) for python in pythons.values()]
            for _ in range(asked.runs)
        ]
        for name, own in zip(pythons, zip(*runs, strict=True), strict=True):
            sending, receiving, share = map(statistics.median, zip(*own, strict=True))
            cores = f"{sending:.2f} + {receiving:.2f} = {sending + receiving:.2f} of a core"
            print(f"{megabits:4} Mbit/s, {name:6}: {cores}, share {share:.2f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rates", type=int, nargs="+", default=[20, 100, 300], help="in Mbit/s")
    parser.add_argument("--delay", default="25ms", help="each way")
    parser.add_argument("--scheme", default="mds")
    parser.add_argument("--seconds", type=float, default=5.0)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--beside", metavar="PYTHON")
    parser.add_argument("--end", choices=["send", "receive"], help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.end:
        uvloop.run(globals()[arguments.end](arguments.scheme, arguments.seconds))
    else:
        asyncio.run(main(arguments))

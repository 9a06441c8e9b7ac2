"""A file over a noisy serial line: python -m benchmarks.serial [peers|simulated] [LINE...]

`peers` runs netfec beside lrzsz and C-Kermit, if they are installed, each on its own pair of
pseudo-terminals and in real time. `simulated` runs netfec alone over more lines, in virtual time.
A share is the file's bytes over those that the line could carry while the sender ran.
"""

import asyncio
import contextlib
import os
import random
import shlex
import shutil
import signal
import statistics
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from subprocess import DEVNULL

import uvloop

from netfec.lab.serial_simulator import SerialScenario
from netfec.lab.simulator import random_messages
from netfec.lab.terminals import TerminalLink
from netfec.lab.wire import Wire
from netfec.protocol.options import DeclaredLink

BAUD, SIZE, SEEDS = 115_200, 300_000, 3
LEAST_SHARE = 0.2  # a program that is slower is stopped
CLEAN = Wire(baud=BAUD, delay=0.02)
LINES = {
    "clean": CLEAN,
    "hiss": replace(CLEAN, ber=1e-4),
    "noisy": replace(CLEAN, ber=1e-3),
    "slipping": replace(CLEAN, ber=1e-4, slip=1e-4),
    "storm": replace(CLEAN, ber=1e-2),
    "one-way": replace(CLEAN, ber=1e-3),
}
NOISY = LINES["noisy"]
MORE_LINES = {
    "ber-1e-5": replace(CLEAN, ber=1e-5),
    "ber-3e-2": replace(CLEAN, ber=3e-2),
    "ber-5e-2": replace(CLEAN, ber=5e-2),
    "many-slips": replace(NOISY, slip=1e-3),
    "bursts": replace(CLEAN, ber=1e-4, bursts=2e-4, burst=20),
    "far": replace(NOISY, delay=0.3),
    "1200": replace(NOISY, baud=1200),
    "9600": replace(NOISY, baud=9600),
    "3M": replace(NOISY, baud=3_000_000),
    "modem": replace(NOISY, baud=19_200),  # behind ports at 115,200
    "half-duplex": replace(NOISY, turnaround=0.05),
    "collisions": replace(NOISY, collides=True),
}

NETFEC = f"{shlex.quote(sys.executable)} -m netfec"
KERMIT = (
    "kermit -Y -q -C 'set line {0}, set speed 115200, set carrier-watch off, set flow none, "
    "set file type binary, set retry 100, "
)
SMALL = "set receive packet-length 250, set send packet-length 250, set window 30, "
# The receiver's command and the sender's. {0} is the device.
PROGRAMS = {
    "netfec": (
        f"{NETFEC} recv serial:{{0}}@{BAUD} --out . --once --no-key",
        f"{NETFEC} send file serial:{{0}}@{BAUD}",
    ),
    "sz": ("rz -b <{0} >{0}", "sz -b file <{0} >{0}"),
    "sz, small": ("rz -b <{0} >{0}", "sz -b -L 128 -w 1024 file <{0} >{0}"),
    "kermit": (f"{KERMIT}receive, exit'", f"{KERMIT}send file, exit'"),
    "kermit, small": (f"{KERMIT}{SMALL}receive, exit'", f"{KERMIT}{SMALL}send file, exit'"),
}


@contextlib.asynccontextmanager
async def running(command, device, folder):
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), DEVNULL)
    program = await asyncio.create_subprocess_shell(
        command.format(device), cwd=folder, start_new_session=True, **quiet
    )
    try:
        yield program
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(program.pid, signal.SIGKILL)
        await program.wait()


async def real_share(program, name):
    receiving, sending = PROGRAMS[program]
    if not shutil.which(shlex.split(sending)[0]):
        return "absent"
    forward = back = LINES[name]
    if name == "one-way":
        back = replace(back, baud=0)
        sending += f" --one-way --ber {forward.ber}" * (program == "netfec")
    data, least = random.Random(1).randbytes(SIZE), SIZE / (BAUD / 10)
    with tempfile.TemporaryDirectory() as here, tempfile.TemporaryDirectory() as there:
        Path(here, "file").write_bytes(data)
        async with TerminalLink(forward, back) as link, running(receiving, link.devices[1], there):
            await asyncio.sleep(3)
            began = time.monotonic()
            async with running(sending, link.devices[0], here) as sender:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(sender.wait(), least / LEAST_SHARE)
                seconds, finished = time.monotonic() - began, sender.returncode is not None
            await asyncio.sleep(2)
        copy = Path(there, "file")
        whole = finished and copy.exists() and copy.read_bytes() == data
    return f"{least / seconds:.2f}" if whole else "-"


async def peers(names):
    print("| Line |", " | ".join(PROGRAMS), "|")
    for name in names or LINES:
        shares = await asyncio.gather(*(real_share(program, name) for program in PROGRAMS))
        print(f"| {name} |", " | ".join(shares), "|", flush=True)


def simulated_share(name, wire, seed):
    """Of a file that takes as long as at 115,200 baud, within bounds."""
    size = int(min(max(SIZE * wire.baud / BAUD, 20_000), 2_000_000))
    messages, baud = random_messages(size, seed=seed), BAUD if name == "modem" else int(wire.baud)
    declared = DeclaredLink(ber=wire.ber) if name == "one-way" else None
    transfer = SerialScenario(baud, (wire, wire), messages, declared=declared, seed=seed)
    whole = transfer.run() and transfer.reader.messages == messages
    return whole * size / (wire.baud / 10) / transfer.now


def simulated(names):
    lines = LINES | MORE_LINES
    print("| Line | Mean | Least |")
    for name in names or lines:
        shares = [simulated_share(name, lines[name], seed) for seed in range(SEEDS)]
        print(f"| {name} | {statistics.mean(shares):.2f} | {min(shares):.2f} |", flush=True)


if __name__ == "__main__":
    mode, *names = sys.argv[1:] or ["peers"]
    known = {"peers": LINES, "simulated": LINES | MORE_LINES}
    if mode not in known or set(names) - set(known[mode]):
        sys.exit(f"{__doc__}\nLines: {', '.join(known.get(mode, LINES))}")
    simulated(names) if mode == "simulated" else uvloop.run(peers(names))

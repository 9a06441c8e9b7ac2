"""Runs transfers between two hosts that `netfec link --tun` joins."""

import asyncio
import contextlib
import itertools
import json
import os
import pickle
import signal
import sys
import tempfile
from asyncio.subprocess import PIPE, Process
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from benchmarks.peers.job import Job

ROOT = Path(__file__).parents[2]
_serials = itertools.count()


@dataclass
class Hosts:
    """The two namespaces, and once the link has ended, what it counted."""

    near: str
    far: str
    counters: dict[str, dict[str, int]] = field(default_factory=dict)


@dataclass
class Flow:
    """A running transfer. `progress` holds (time, bytes received and found right)."""

    sender: Process
    began: float
    progress: list[tuple[float, int]]
    ended: asyncio.Task[None]  # done when all has arrived, or the receiver has given up
    log: IO[bytes]

    @property
    def received(self) -> int:
        return self.progress[-1][1]


@contextlib.asynccontextmanager
async def two_hosts(profile: str, seed: int, *changes: str) -> AsyncIterator[Hosts]:
    name = f"bench{os.getpid()}-{next(_serials)}"
    hosts = Hosts(f"{name}-near", f"{name}-far")
    options = f"--tun {hosts.near} {hosts.far} --profile {profile} --seed {seed} --json".split()
    link = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "netfec", "link", *options, *changes),
        cwd=ROOT,
        stdout=PIPE,
        stderr=PIPE,
        start_new_session=True,
    )
    try:
        assert link.stderr is not None
        if not (line := (await link.stderr.readline()).decode()).startswith("linking"):
            raise RuntimeError(line.strip())
        yield hosts
    finally:
        with contextlib.suppress(ProcessLookupError):
            link.terminate()
        output, _ = await link.communicate()
    summary = json.loads(output)
    hosts.counters = {direction: summary[direction] for direction in ("forward", "back")}


@contextlib.asynccontextmanager
async def flowing(hosts: Hosts, job: Job) -> AsyncIterator[Flow]:
    """Start the receiver and then the sender. On exit, end both and whatever they started."""
    with tempfile.TemporaryFile() as log:
        async with (
            _end(hosts.far, "receive", job, log) as (receiver, _),
            _end(hosts.near, "send", job, log) as (sender, began),
        ):
            progress = [(float(began), 0)]
            ended = asyncio.create_task(_follow(receiver, job.size, progress))
            yield Flow(sender, float(began), progress, ended, log)


async def _follow(receiver: Process, size: int, progress: list[tuple[float, int]]) -> None:
    assert receiver.stdout is not None
    while progress[-1][1] < size and (line := await receiver.stdout.readline()):
        when, received = line.split()
        progress.append((float(when), int(received)))


@contextlib.asynccontextmanager
async def _end(
    namespace: str, role: str, job: Job, log: IO[bytes]
) -> AsyncIterator[tuple[Process, bytes]]:
    """One end's process, and the first line that it printed."""
    process = await asyncio.create_subprocess_exec(
        *("ip", "netns", "exec", namespace, sys.executable, "-m", "benchmarks.peers.end", role),
        cwd=ROOT,
        stdin=PIPE,
        stdout=PIPE,
        stderr=log,
        start_new_session=True,
    )
    try:
        assert process.stdin is not None and process.stdout is not None
        process.stdin.write(pickle.dumps(job))
        if not (line := await process.stdout.readline()):
            raise RuntimeError(f"{job.peer} could not {role}:\n{read_log(log)}")
        yield process, line
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        await process.wait()


def read_log(log: IO[bytes]) -> str:
    """The end of what the two ends wrote to stderr."""
    log.seek(0)
    return log.read()[-2000:].decode(errors="replace")

"""The two measurements: one transfer alone on a link, and two flows that share one."""

import asyncio
import contextlib
import dataclasses
import time
from dataclasses import dataclass

from benchmarks.peers.hosts import Flow, flowing, read_log, two_hosts
from benchmarks.peers.job import Job
from netfec.lab.link import Link

# A transfer that has moved under a twentieth of its data in this time takes next to no CPU. The
# next one starts beside it, on a link of its own, or a run would mostly be spent waiting.
STALL_SECONDS, STALL_SHARE = 5.0, 0.05
LINGER = 3.0  # what a sender sends after the last byte arrived counts too, so it gets time to end
WARM_UP, SHARED_SECONDS = 5.0, 10.0  # BBR's cycle is 10 s long


@dataclass(kw_only=True)
class Result:
    """One transfer. The figures are None if it did not finish, and `log` may then say why."""

    size: int
    limit: float
    received: int
    counters: dict[str, dict[str, int]]
    seconds: float | None = None
    share: float | None = None
    wire_cost: float | None = None
    return_share: float | None = None
    log: str = ""


def capacity(link: Link) -> float:
    """The bytes a second that get through."""
    assert link.rate is not None
    return link.rate * (1 - link.loss) / 8


async def transfer(
    job: Job, profile: str, seed: int, limit: float, idle: asyncio.Event, *, slow: bool
) -> Result:
    """Time a transfer from connect to last byte. Sets `idle` once it needs next to no CPU."""
    async with two_hosts(profile, seed) as hosts, flowing(hosts, job) as flow:
        if slow:
            idle.set()
        await asyncio.wait([flow.ended], timeout=min(STALL_SECONDS, limit))
        if flow.received < STALL_SHARE * job.size:
            idle.set()
        await asyncio.wait([flow.ended], timeout=flow.began + limit - time.monotonic())
        ended, received = flow.progress[-1]
        if received == job.size:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(flow.sender.wait(), LINGER)
        log = read_log(flow.log)
    if received != job.size:
        return Result(
            size=job.size, limit=limit, received=received, counters=hosts.counters, log=log
        )
    return Result(
        size=job.size,
        limit=limit,
        received=received,
        counters=hosts.counters,
        seconds=ended - flow.began,
        share=job.size / (ended - flow.began) / capacity(job.forward),
        wire_cost=hosts.counters["forward"]["bytes"] / job.size,
        return_share=hosts.counters["back"]["bytes"] / job.size,
    )


async def share_link(jobs: list[Job], profile: str, seed: int) -> list[float]:
    """Each flow's share of capacity, once all have run together for a while."""
    async with two_hosts(profile, seed) as hosts, contextlib.AsyncExitStack() as stack:
        flows = [
            await stack.enter_async_context(
                flowing(hosts, dataclasses.replace(job, size=1 << 40, port=job.port + number))
            )
            for number, job in enumerate(jobs)
        ]
        start = time.monotonic() + WARM_UP
        await asyncio.sleep(WARM_UP + SHARED_SECONDS)
    possible = capacity(jobs[0].forward) * SHARED_SECONDS
    return [
        (_received_by(flow, start + SHARED_SECONDS) - _received_by(flow, start)) / possible
        for flow in flows
    ]


def _received_by(flow: Flow, deadline: float) -> int:
    return max(received for when, received in flow.progress if when <= deadline)

"""One case in the simulator, and its figures."""

import functools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from benchmarks.scorecard import flows
from netfec.lab.link import Lane, Link
from netfec.lab.network import Network

DATAGRAM_BITS = 8 * 1280
_PROBES = 300
_SPARE = 64 << 20  # more than a sender buffers, so that an endless flow never sees its end


@dataclass(frozen=True)
class Case:
    """A link, and what happens on it. Times count from the start of the first flow.

    Attributes:
        seconds: How long the link is kept full, or the patience for `size`.
        size: If given, the bytes to time from connect to last. Unfinished, they have a share of 0.
        changes: (time, forward, back), in order.
        start: When the measured flow starts.
        rivals: (kind, start) of each other flow.
        settled: Shares and the queue count from this time on.
        message_size: By default a thousandth of what the link carries, from 1 KiB to 64 KiB.
    """

    forward: Link
    back: Link
    seconds: float
    size: int | None = None
    changes: tuple[tuple[float, Link, Link], ...] = ()
    start: float = 0.0
    rivals: tuple[tuple[str, float], ...] = ()
    settled: float = 0.0
    message_size: int | None = None
    tick: float = 0.001

    def capacity(self, until: float) -> float:
        """The bytes that the link can deliver by a time, less its random loss."""
        spans = [(0.0, self.forward), *((at, link) for at, link, _ in self.changes if at < until)]
        ends = [*(at for at, _ in spans[1:]), until]
        return sum(
            (_carried(link, end) - _carried(link, at)) * (1 - link.loss)
            for (at, link), end in zip(spans, ends, strict=True)
        )


@dataclass(frozen=True, kw_only=True)
class Figures:
    share: float  # bytes delivered in order, over the capacity
    overflow: float  # the share of the flow's packets that the queue had no room for
    queue: float  # seconds: the 95th percentile of other traffic's delay, less the least
    queue_trips: float  # the same in round trips of the idle link
    wire_cost: float  # IP bytes sent forward for each byte delivered
    net_cost: float  # the same, less what the link's random loss makes unavoidable
    returned: float  # IP bytes sent back for each byte delivered
    other_share: float | None  # the least among the rivals
    cpu: float
    error: str | None


def round_trip(forward: Link, back: Link) -> float:
    """For a full datagram and a short answer, on the idle link."""
    return sum(
        link.delay + (link.turnaround or 0) + bits / (link.mean_rate or math.inf)
        for link, bits in ((forward, DATAGRAM_BITS), (back, DATAGRAM_BITS / 20))
    )


def measure(case: Case, seed: int = 1, kind: str = "netfec") -> Figures:
    """Run a case with a flow of one of `flows.KINDS`. The seed fixes all but `cpu`."""
    began, network = time.process_time(), Network(seed, case.tick)
    lanes = network.link(case.forward, case.back)
    carried = round(case.capacity(case.seconds))
    message_size = case.message_size or min(max(carried // 1000, 1 << 10), 1 << 16)
    probe = _Probe(lanes[0], case.seconds / _PROBES)
    network.programs.append(probe)
    started: dict[int, flows.Flow] = {}
    before: dict[int, int] = {}

    def start(number: int, kind: str) -> None:
        size = case.size if case.size and number == 0 else carried + _SPARE
        started[number] = flows.start(kind, network, lanes, size, message_size)

    def settle() -> None:
        before.update({number: flow.delivered for number, flow in started.items()})
        probe.waits.clear()

    events: list[tuple[float, Callable[[], None]]] = [
        (at, functools.partial(start, number, each))
        for number, (each, at) in enumerate([(kind, case.start), *case.rivals])
    ]
    for at, *links in case.changes:
        events += [(at, functools.partial(Lane.change, *p)) for p in zip(lanes, links, strict=True)]
    for at, act in sorted([*events, (case.settled, settle)], key=lambda event: event[0]):
        if at > network.now:
            network.run(lambda: False, at - network.now)
        act()
    ours, size = started[0], case.size or math.inf
    finished = network.run(lambda: ours.delivered >= size, case.seconds - network.now)
    capacity = case.capacity(network.now) - case.capacity(case.settled)
    shares = [(started[n].delivered - before.get(n, 0)) / capacity for n in sorted(started)]
    unfinished = case.size is not None and not finished
    wire_cost = ours.sent_bytes / ours.delivered if ours.delivered else math.inf
    return Figures(
        share=0.0 if unfinished else shares[0],
        overflow=ours.overflowed / max(ours.packets, 1),
        queue=probe.queue,
        queue_trips=probe.queue / round_trip(lanes[0].link, lanes[1].link),
        wire_cost=wire_cost,
        net_cost=wire_cost * (1 - case.forward.loss),
        returned=ours.return_bytes / ours.delivered if ours.delivered else math.inf,
        other_share=min(shares[1:], default=None),
        cpu=time.process_time() - began,
        error=ours.error or ("unfinished" if unfinished else None),
    )


class _Probe:
    """Asks a lane at intervals how long a packet would wait, of those that it would not drop."""

    def __init__(self, lane: Lane, interval: float) -> None:
        self.waits: list[float] = []
        self._lane, self._interval = lane, interval
        self._due, self._least = 0.0, math.inf

    def __call__(self, now: float) -> float:
        if now >= self._due:
            self._due += self._interval
            if (wait := self._lane.probe(now)) is not None:
                self.waits.append(wait)
                self._least = min(self._least, wait)
        return self._due

    @property
    def queue(self) -> float:
        if not self.waits:
            return self._lane.link.queue
        return sorted(self.waits)[len(self.waits) * 95 // 100] - self._least


def _carried(link: Link, seconds: float) -> float:
    if link.recording is not None:
        return link.recording.capacity(seconds)
    assert link.rate is not None, "a share needs a link with a rate"
    return link.rate / 8 * seconds

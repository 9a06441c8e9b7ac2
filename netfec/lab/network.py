"""Real protocol endpoints, joined by the link model, on a clock that jumps to the next event."""

import math
import random
from abc import ABC, abstractmethod
from collections.abc import Callable

from netfec._native.datagrams import Datagrams
from netfec.aio.spool import FileSpool
from netfec.lab.link import Lane, Link, lane_pair
from netfec.protocol.endpoint import Endpoint
from netfec.protocol.options import Options

# An application: it acts on the time, and returns when it wants to again if nothing else happens.
Program = Callable[[float], float]

_MOST_TURNS = 20_000  # at one instant: ten times what the fastest rate takes


class Node(ABC):
    """Its peers know it by `name`, which may change as an address does behind NAT."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.routes: dict[object, list[tuple[Lane, Node]]] = {}
        self.inbound = Datagrams()
        self.deadline = 0.0
        self.tap: Callable[[bytes, float], object] | None = None  # sees each datagram that it sends

    @abstractmethod
    def receive(self, now: float) -> None:
        """Take what is in `inbound`."""

    @abstractmethod
    def transmit(self, now: float, out: Datagrams) -> float:
        """Append what is to be sent, and return when to be called again."""


class Host(Node):
    """A node that runs a netfec endpoint."""

    def __init__(self, name: str, endpoint: Endpoint) -> None:
        super().__init__(name)
        self.endpoint = endpoint
        endpoint.wake = self._wake

    def receive(self, now: float) -> None:
        self.endpoint.receive(self.inbound, now)

    def transmit(self, now: float, out: Datagrams) -> float:
        while job := self.endpoint.salvage.next_job(now):
            self.endpoint.finish_job(job(), now)
        return self.endpoint.transmit(now, out)

    def _wake(self) -> None:
        self.deadline = -math.inf


class Network:
    """Events are rounded up to a `tick`, as an event loop's are, so datagrams arrive in batches."""

    def __init__(self, seed: int = 0, tick: float = 0.001) -> None:
        self.now = 0.0
        self.hosts: list[Node] = []
        self.programs: list[Program] = []
        self.random = random.Random(seed)
        self.tick = tick
        self._order = random.Random(seed)
        self._lanes: list[Lane] = []
        self._outbound = Datagrams()

    def host(self, name: str, options: Options, listening: bool = False) -> Host:
        host = Host(name, Endpoint(options, self.random.randbytes))
        if listening:
            host.endpoint.accept_connections(4096)
            host.endpoint.accept_broadcasts(FileSpool.in_memory)
        self.hosts.append(host)
        return host

    def lane(self, link: Link) -> Lane:
        """A direction that stands alone."""
        self._lanes.append(Lane(link, self.random.getrandbits(32)))
        return self._lanes[-1]

    def link(self, forward: Link, back: Link) -> tuple[Lane, Lane]:
        """The two lanes of a link, which share its channel."""
        lanes = lane_pair(forward, back, (self.random.getrandbits(32), self.random.getrandbits(32)))
        self._lanes += lanes
        return lanes

    def route(self, source: Node, lane: Lane, target: Node, address: str | None = None) -> None:
        """Carry what `source` sends to an address: the target's own, or a group's."""
        source.routes.setdefault(address or target.name, []).append((lane, target))

    def run(self, until: Callable[[], object], limit: float) -> bool:
        """Run until a condition holds or `limit` seconds have passed, and say whether it does."""
        end, turns = self.now + limit, 0
        while True:
            self._deliver()
            wake_at = min([math.inf, *[program(self.now) for program in self.programs]])
            busy = [host for host in self.hosts if host.deadline <= self.now]
            if len(busy) > 1:  # or one would always win a full queue's free place
                self._order.shuffle(busy)
            for host in busy:
                self._serve(host)
            if until():
                return True
            turns = turns + 1 if busy else 0
            if turns > _MOST_TURNS:
                raise RuntimeError(f"{busy[0].name} asks for turn after turn at {self.now} s")
            if busy:
                continue  # so that the programs see what has changed
            if self.now >= end:
                return False
            deadlines = [host.deadline for host in self.hosts]
            due = min(wake_at, end, *deadlines, *[lane.next_due for lane in self._lanes])
            self.now = max(math.ceil(due / self.tick) * self.tick, due, self.now + self.tick / 2)

    def _deliver(self) -> None:
        for lane in self._lanes:
            if lane.next_due <= self.now:
                for datagram, (target, source) in lane.receive_labelled(self.now):
                    target.inbound.append(datagram, source)
        for host in self.hosts:
            if len(host.inbound):
                host.receive(self.now)
                host.inbound.clear()
                host.deadline = -math.inf

    def _serve(self, host: Node) -> None:
        now = self.now
        host.deadline = host.transmit(now, self._outbound)
        for datagram, path in self._outbound:
            if host.tap is not None:
                host.tap(datagram, now)
            for lane, target in host.routes.get(path, ()):
                lane.send(datagram, now, (target, host.name))
        self._outbound.clear()

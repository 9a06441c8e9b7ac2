"""One transfer through the real protocol and the real line code, over a wire in virtual time."""

import math
import random
from collections.abc import Callable, Sequence

from netfec._native.datagrams import Datagrams
from netfec.aio.carriers.serial_plan import LinePlan, plan_line, plan_one_way
from netfec.aio.spool import FileSpool
from netfec.lab.live import TICK
from netfec.lab.simulator import ReadingApp, WritingApp
from netfec.lab.wire import Strand, Wire, strand_pair
from netfec.protocol.broadcast.one_way_sender import OneWaySender
from netfec.protocol.connection.handshake import Dialer
from netfec.protocol.endpoint import Endpoint
from netfec.protocol.options import DeclaredLink, Options
from netfec.protocol.session.actor import Actor

_PATH = "the line"


class Station:
    """An endpoint on a line, joined as the driver and the serial carrier join them."""

    def __init__(self, plan: LinePlan, out: Strand, entropy: Callable[[int], bytes]) -> None:
        self.endpoint, self.line = Endpoint(plan.options, entropy), plan.line(entropy)
        self.endpoint.wake = self._wake
        self.deadline = 0.0
        self._out = out
        self._inbound, self._outbound = Datagrams(), Datagrams()

    @property
    def idle(self) -> bool:
        return self.line.has_room and not len(self._outbound) and self._out.next_due == math.inf

    def turn(self, now: float) -> None:
        line, heard = self.line, False
        if data := self._out.opposite.read(now):
            for datagram in line.receive(data, now):
                self._inbound.append(datagram, _PATH)
            heard = len(self._inbound) > 0
            self.endpoint.receive(self._inbound, now)
            self._inbound.clear()
        self._write(now)
        if not len(self._outbound) and (heard or now >= self.deadline):
            self.deadline = self.endpoint.transmit(now, self._outbound)
            self._write(now)
        elif heard:
            self._wake()

    @property
    def next_due(self) -> float:
        own = math.inf if len(self._outbound) else self.deadline
        return min(own, self.line.deadline, self._out.opposite.next_due)

    def _write(self, now: float) -> None:
        self._out.write(self.line.transmit(now), now)
        while len(self._outbound) and self.line.has_room:
            self.line.offer(self._outbound[0][0])
            self._outbound.drop(1)
            self._out.write(self.line.transmit(now), now)

    def _wake(self) -> None:
        self.deadline = -math.inf


class SerialScenario:
    """Both ports are set to `baud`. With a `declared` link the transfer is one-way."""

    def __init__(
        self,
        baud: int,
        wires: tuple[Wire, Wire],
        messages: Sequence[bytes],
        options: Options | None = None,
        declared: DeclaredLink | None = None,
        *,
        interval: float = 0.0,
        seed: int = 0,
    ) -> None:
        self.now = 0.0
        self.forward, self.back = strand_pair(*wires, seed)
        options, entropy = options or Options(), random.Random(seed).randbytes
        actor: Actor
        if declared is None:
            plan = plan_line(options, baud)
            actor = Dialer(plan.options, _PATH, entropy, 0.0)
        else:
            plan, declared = plan_one_way(options, baud, declared)
            actor = OneWaySender(plan.options, declared, _PATH, FileSpool.in_memory, entropy, 0.0)
        self.sender = Station(plan, self.forward, entropy)
        self.receiver = Station(plan_line(Options(key=options.key), baud), self.back, entropy)
        self.receiver.endpoint.accept_connections(16)
        self.receiver.endpoint.accept_broadcasts(FileSpool.in_memory)
        self.writer = WritingApp(self.sender.endpoint.start(actor), messages, interval)
        self.reader = ReadingApp(self.receiver.endpoint.arrivals)

    @property
    def done(self) -> bool:
        return self.writer.done and self.reader.done and self.sender.idle

    def run(self, limit: float = 3600.0) -> bool:
        """Run to the end, or for `limit` seconds more, and say whether it has ended."""
        end = self.now + limit
        while True:
            for station in (self.sender, self.receiver):
                if station.next_due <= self.now:
                    station.turn(self.now)
            wake_at = min(self.writer(self.now), self.reader(self.now), end)
            if self.done or self.now >= end:
                return self.done
            due = min(wake_at, self.sender.next_due, self.receiver.next_due)
            self.now = max(due, self.now + TICK)

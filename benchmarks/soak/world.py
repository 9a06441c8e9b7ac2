"""Plays a case in the simulator, and keeps what every program did and was told."""

import asyncio
import contextlib
import math
import random
from collections.abc import Iterator
from dataclasses import replace

from benchmarks.soak.cases import FATAL, Case, Mishap
from benchmarks.soak.streams import Loop, StreamEnd, StreamsApp
from netfec.aio.spool import FileSpool
from netfec.errors import GapError
from netfec.lab.network import Host, Network
from netfec.lab.simulator import GROUP, WritingApp, on_ethernet, plain
from netfec.protocol.broadcast.group_sender import GroupSender
from netfec.protocol.broadcast.one_way_sender import OneWaySender
from netfec.protocol.connection.handshake import Dialer
from netfec.protocol.session.actor import Actor
from netfec.protocol.session.base import Session
from netfec.protocol.transfer import inbox, receive_window, send_window
from netfec.protocol.transfer.streams import buffers, scheduler, table
from netfec.protocol.wire import keys, limits
from netfec.protocol.wire.datagram import LABEL_SIZE

HUNG_AFTER = 5000.0  # virtual seconds: several of the longest timeout
_TIGHT = {
    (inbox, "_ENOUGH"): 1000,
    **dict.fromkeys([(send_window, "WINDOW_BLOCKS"), (receive_window, "WINDOW_BLOCKS")], 4),
    (table, "MAX_STREAMS"): 4,
    (table, "_ALLOW_EVERY"): 2,
    **dict.fromkeys([(buffers, "OWN_BYTES"), (scheduler, "OWN_BYTES")], 1500),
    **dict.fromkeys([(table, "SHARED_BYTES"), (scheduler, "SHARED_BYTES")], 3000),
}


class Reader:
    """Reads one session to its end."""

    def __init__(self, session: Session, receiver: int, life: int, reads_at: float) -> None:
        self.session, self.receiver, self.life = session, receiver, life
        self.items: list[bytes | GapError] = []
        self.killed = False
        self._reads_at = reads_at

    @property
    def done(self) -> bool:
        return self.killed or (self.session.done and not self.session.inbox.items)

    def read(self) -> None:
        while self.session.inbox.items:
            self.items.append(self.session.take())

    def __call__(self, now: float) -> float:
        if now < self._reads_at:
            return self._reads_at
        self.read()
        if self.session.ended and not self.session.closing:
            self.session.close()
        return math.inf


class Attempt:
    """One session of the sender's, and those that it has brought about at the receivers."""

    def __init__(self, case: Case, actor: Actor, number: int) -> None:
        seed = f"{case.seed} {number}"
        self.messages = list(map(random.Random(seed).randbytes, case.sizes))
        self.writer = WritingApp(actor, self.messages, case.interval)
        self.writer.lifetime = case.lifetime
        self.readers: list[Reader] = []
        self.killed = False
        self._actor, self._session = actor, None
        self.pairs = [
            [StreamEnd(script, f"{seed} {n} {side}") for side, script in enumerate(plan[1:])]
            for n, plan in enumerate(case.streams)
        ]
        self.apps = [StreamsApp(case.streams, self.pairs, sender) for sender in (True, False)]

    @property
    def sent(self) -> bool:
        return self.killed or (self._session or self.writer).done

    @property
    def done(self) -> bool:
        return self.sent and all(reader.done for reader in self.readers)

    def claims(self, session: Session) -> bool:
        own = self.writer.session or self._actor
        prefix = own._writer.sealer.prefix if isinstance(own, Session) else b""
        return prefix[:LABEL_SIZE] == session.opener.prefix[:LABEL_SIZE]

    def __call__(self, now: float) -> float:
        due_at = math.inf
        session = self._session = self._session or self.writer.session
        if session and not self.killed:
            if self.pairs:
                due_at = self.apps[0](session, now)
                self.writer.closes = self.apps[0].finished
            if not session.closing:
                due_at = min(due_at, self.writer(now))
        for reader in self.readers:
            if not reader.killed:
                due_at = min(due_at, reader(now))
                if self.pairs:
                    due_at = min(due_at, self.apps[1](reader.session, now))
        return due_at


class World:
    """After a mishap that may end a transfer, the sender makes a second attempt."""

    def __init__(self, case: Case) -> None:
        self.case, self.network, self.loop = case, Network(case.seed, case.tick), Loop()
        self.attempts: list[Attempt] = []
        self.struck = False
        self._mends_at = math.inf
        self._life = 0
        network, links = self.network, case.links
        self._sender = network.host("sender", on_ethernet(case.options, links))
        options = on_ethernet(plain(case.options), links)
        self._receivers = [network.host(f"receiver {n}", options, True) for n in range(len(links))]
        self._lanes = [network.link(*link) for link in links]
        address = GROUP if case.mode in ("one-way", "group") else None
        for receiver, (forward, back) in zip(self._receivers, self._lanes, strict=True):
            network.route(self._sender, forward, receiver, address)
            network.route(receiver, back, self._sender)
        network.programs.append(self._run_programs)

    def play(self) -> bool:
        """Says whether every program has come to an end."""
        case, network = self.case, self.network
        with _limits(case), _running(self.loop):
            first = self._attempt()
            finished = network.run(lambda: first.sent, HUNG_AFTER)
            if finished and self.struck and case.mishap in FATAL and case.mild:
                if case.mishap is Mishap.LONG_OUTAGE:
                    network.run(lambda: self._mends_at == math.inf, HUNG_AFTER)
                if case.mishap is not Mishap.DEAD_LINK:
                    self._attempt()
            return finished and network.run(self._is_over, HUNG_AFTER)

    def _is_over(self) -> bool:
        return (
            all(attempt.done for attempt in self.attempts)
            and all(forward.next_due == math.inf for forward, _ in self._lanes)
            and all(host.endpoint.salvage.deadline == math.inf for host in self._receivers)
            and not any(host.endpoint.arrivals for host in self._receivers)
            and self._run_programs(self.network.now) == math.inf
        )

    def _attempt(self) -> Attempt:
        case, now, entropy = self.case, self.network.now, self.network.random.randbytes
        options = self._sender.endpoint.options
        actor: Actor
        if case.declared_link:
            spool = FileSpool.in_memory
            actor = OneWaySender(options, case.declared_link, GROUP, spool, entropy, now)
        elif case.mode == "group":
            actor = GroupSender(options, GROUP, len(case.links), entropy, now)
        else:
            actor = Dialer(options, self._receivers[0].name, entropy, now)
        self.attempts.append(Attempt(case, self._sender.endpoint.start(actor), len(self.attempts)))
        return self.attempts[-1]

    def _run_programs(self, now: float) -> float:
        for number, host in enumerate(self._receivers):
            while host.endpoint.arrivals:
                session = host.endpoint.arrivals.popleft()
                (attempt,) = (each for each in self.attempts if each.claims(session))
                life, reads_at = self._life * (number == 0), now + self.case.reads_from
                attempt.readers.append(Reader(session, number, life, reads_at))
        if not self.struck and self.case.mishap is not Mishap.NONE:
            forward, back = self._lanes[0]
            if forward.packets + back.packets >= self.case.strikes_at:
                self._strike(now)
        if now >= self._mends_at:
            self._cut(False)
            self._mends_at = math.inf
        while True:
            due_at = min([attempt(now) for attempt in self.attempts])
            if not self.loop.ready:
                return min(due_at, self._mends_at)
            self.loop(now)

    def _strike(self, now: float) -> None:
        self.struck, attempt, receiver = True, self.attempts[0], self._receivers[0]
        match self.case.mishap:
            case Mishap.MOVE:
                self._sender.name = "sender elsewhere"
                receiver.routes.clear()
                self.network.route(receiver, self._lanes[0][1], self._sender)
            case Mishap.NARROWING:
                for lane in self._lanes[0]:
                    lane.change(replace(lane.link, mtu=limits.MIN_MTU))
            case Mishap.SENDER_RESTART:
                attempt.killed = True
                restart(self.network, self._sender, listening=False)
            case Mishap.RECEIVER_RESTART:
                for reader in attempt.readers:
                    if reader.receiver == 0:
                        reader.read()  # the sender may rightly have been told that this arrived
                        reader.killed = True
                self._life += 1
                restart(self.network, receiver, listening=True)
            case _:
                self._cut(True)
                self._mends_at = now + self.case.outage

    def _cut(self, cut: bool) -> None:
        for direction in self.case.directions:
            self._lanes[0][direction].cut = cut


def restart(network: Network, host: Host, listening: bool) -> None:
    fresh = network.host(host.name, host.endpoint.options, listening)
    network.hosts.remove(fresh)
    host.endpoint, fresh.endpoint.wake = fresh.endpoint, host.endpoint.wake


@contextlib.contextmanager
def _limits(case: Case) -> Iterator[None]:
    values = {(limits, "FIRST_NUMBER"): case.first_number} | (_TIGHT if case.tight else {})
    if case.key_bits is not None:
        values[keys, "PERIOD_BITS"] = case.key_bits
        values[keys, "KEY_LIFETIME"] = max(2048, case.options.mtu) << case.key_bits
    usual = {place: getattr(*place) for place in values}
    try:
        for place, value in values.items():
            setattr(*place, value)
        yield
    finally:
        for place, value in usual.items():
            setattr(*place, value)


@contextlib.contextmanager
def _running(loop: Loop) -> Iterator[None]:
    asyncio._set_running_loop(loop)
    try:
        yield
    finally:
        asyncio._set_running_loop(None)

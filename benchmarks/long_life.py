"""A simulated month of each mode, with outages, restarts and counters that wrap.

python -m benchmarks.long_life [DAYS [SPELLS_A_DAY]]

Each day has some spells of traffic, each of which begins with a mishap, and then both hosts sleep
until the next day. In the first half of the month timeouts are the usual ones, so sessions die and
are started again. In the second they are longer than a night, and one session lives throughout.
`datagrams` is the connection of a tunnel or a datagram endpoint: unordered, with lifetimes.

No message may be wrong, doubled, or missing without a word; each spell must end with messages
flowing; and memory must stay flat in both halves.
"""

import gc
import logging
import math
import random
import sys
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from unittest import mock

from benchmarks.soak.world import restart
from netfec.aio.spool import FileSpool
from netfec.errors import GapError
from netfec.lab import Link
from netfec.lab.network import Host, Network
from netfec.lab.simulator import GROUP, WritingApp, plain
from netfec.protocol.broadcast.group_sender import GroupSender
from netfec.protocol.broadcast.one_way_sender import OneWaySender
from netfec.protocol.connection.handshake import Dialer
from netfec.protocol.options import DeclaredLink, Options
from netfec.protocol.session.actor import Actor
from netfec.protocol.session.base import Session
from netfec.protocol.wire import limits

MODES = ["connection", "datagrams", "one-way", "group"]
DAY = 86_400.0
LINK = Link(rate=10e6, delay=0.02, loss=0.05, jitter=0.005, duplicate=0.01)
RECOVERY = 100.0  # seconds after a mishap: a group loses a timeout to it, and one to a stray member
DEAF = 600.0  # seconds more, for which messages may lag
BURST = 40  # messages that end each spell
GROWTH = 600  # of Python's allocations: what is in flight varies, and past broadcasts are noted


class FaultError(Exception):
    pass


def message(number: int) -> bytes:
    draw = random.Random(number)
    return number.to_bytes(4) + draw.randbytes(draw.choice([0, 80, 80, 3000]))


class Reader:
    """Reads every session that reaches a host, and checks what it gets."""

    def __init__(self, host: Host, ordered: bool) -> None:
        self.host, self.ordered = host, ordered
        self.recent: deque[int] = deque(maxlen=4 * BURST)
        self.messages = self.accepted = 0
        self.sessions: dict[Session, tuple[int, bool]] = {}  # the last number; and a gap since?

    def __call__(self, now: float) -> float:
        while self.host.endpoint.arrivals:
            self.sessions[self.host.endpoint.arrivals.popleft()] = -1, True
            self.accepted += 1
        for session in list(self.sessions):
            while session.inbox and session.inbox.items:
                item = session.take()
                if isinstance(item, GapError):
                    self.sessions[session] = self.sessions[session][0], True
                else:
                    self.sessions[session] = self._check(item, *self.sessions[session]), False
            if session.over:
                session.close()
                del self.sessions[session]
        return math.inf

    def _check(self, item: bytes, last: int, gap: bool) -> int:
        number = int.from_bytes(item[:4])
        if item != message(number) or number in self.recent:
            raise FaultError(f"message {number} is wrong or doubled")
        if self.ordered and number > last + 1 and not gap:
            raise FaultError(f"messages before {number} are missing without a word")
        if self.ordered and number < last:
            raise FaultError(f"message {number} is out of order")
        self.recent.append(number)
        self.messages += 1
        return number


class Life:
    """A sender that starts again whenever its session has failed, and its receivers."""

    def __init__(self, mode: str, timeout: float, seed: int) -> None:
        self.mode, self.draw, self.network = mode, random.Random(seed), Network(seed)
        self.options = Options(key=bytes(32), timeout=timeout, ordered=mode != "datagrams")
        if mode == "one-way":
            self.options = replace(self.options, rate=5e6)
        self.sender = self.network.host("sender", self.options)
        self.readers, self.lanes, self.sent = [], [], 0
        self.lag = 0.0  # the longest that a spell's last messages were waited for
        address = GROUP if mode in ("one-way", "group") else None
        for number in range(2 if mode == "group" else 1):
            host = self.network.host(f"receiver {number}", plain(self.options), listening=True)
            forward, back = self.network.link(LINK, LINK)
            self.network.route(self.sender, forward, host, address)
            self.network.route(host, back, self.sender)
            self.readers.append(Reader(host, self.options.ordered))
            self.lanes.append((forward, back))
        self.network.programs += self.readers
        self.writer = self._start()

    def spell(self, mishaps: list[str]) -> None:
        mishap = self.draw.choice(mishaps)
        self._feed(self.draw.randint(1, 30), 0.01)
        if mishap.endswith("outage"):
            lanes = self.draw.choice(self.lanes)[: self.draw.randint(1, 2)]
            for lane in lanes:
                lane.cut = True
            self._feed(10, self.draw.uniform(0, 2) if mishap == "short outage" else 8)
            for lane in lanes:
                lane.cut = False
        elif mishap == "sender restarts":
            restart(self.network, self.sender, listening=False)
            self.writer = self._start()
        elif mishap == "receiver restarts":
            reader = self.draw.choice(self.readers)
            restart(self.network, reader.host, listening=True)
            reader.sessions.clear()
            reader.recent.clear()  # it cannot know what its predecessor had
        self._feed(20, RECOVERY / 20)
        self._feed(BURST, 0.05)
        began, wanted = self.network.now, self.sent - BURST // 2
        while not all(max(reader.recent, default=0) >= wanted for reader in self.readers):
            if self.network.now > began + DEAF:
                raise FaultError(f"a receiver is deaf at {began:.0f} s, after: {mishap}")
            self._feed(1, 5)
        self.lag = max(self.lag, self.network.now - began)
        self.network.run(lambda: False, 5)

    def _feed(self, count: int, interval: float) -> None:
        for _ in range(count):
            session = self.writer.session
            if session is not None and any(session.verdicts.values()):
                session.abort("a member is missing")  # nobody can join a group that has begun
            if self.writer.done:
                self.writer = self._start()
            elif session and session.outbox and not (session.closing or session.outbox.full):
                expiry = self.network.now + 1 if self.mode == "datagrams" else None
                session.send(message(self.sent), expiry)
            self.sent += 1
            self.network.run(lambda: False, interval)

    def _start(self) -> WritingApp:
        options, now, entropy = self.options, self.network.now, self.network.random.randbytes
        actor: Actor
        if self.mode == "one-way":
            declared = DeclaredLink(loss=LINK.loss)
            actor = OneWaySender(options, declared, GROUP, FileSpool.in_memory, entropy, now)
        elif self.mode == "group":
            actor = GroupSender(options, GROUP, len(self.readers), entropy, now)
        else:
            actor = Dialer(options, self.readers[0].host.name, entropy, now)
        return WritingApp(self.sender.endpoint.start(actor), [])


def allocations() -> int:
    for module in list(sys.modules.values()):
        if module.__name__.startswith(("netfec.codes", "netfec.schemes")):
            for value in vars(module).values():
                getattr(value, "cache_clear", lambda: None)()  # bounded, but slow to fill
    gc.collect()
    return sys.getallocatedblocks()


def half(mode: str, days: int, spells: int, patient: bool) -> tuple[Life, int]:
    """The life, and by how many allocations it grew after its first third."""
    life, settled = Life(mode, 2 * DAY if patient else Options.timeout, seed=patient), 0
    life.network.now = first_day = patient * days * DAY
    for day in range(days):
        mishaps = ["nothing", "short outage", "long outage"]
        if not patient:  # a receiver's restart would hide its leaks
            mishaps += ["sender restarts", *["receiver restarts"] * (day <= days // 3)]
        for _ in range(spells):
            life.spell(mishaps)
        if day == days // 3:
            settled = allocations()
        if day < days - 1:
            life.network.now = first_day + (day + 1) * DAY
    return life, allocations() - settled


def month(mode: str, days: int = 30, spells: int = 2) -> Iterator[str]:
    """Describes each half. Raises FaultError."""
    for patient in (False, True):
        with mock.patch.object(limits, "FIRST_NUMBER", 2**32 - 20):
            life, growth = half(mode, days // 2, spells, patient)
        reader = life.readers[0]
        if growth > GROWTH:
            raise FaultError(f"memory grew by {growth} allocations")
        if patient and reader.accepted != 1:
            raise FaultError(f"it took {reader.accepted} sessions within the timeout")
        yield (
            f"{reader.messages} of {life.sent} messages in {reader.accepted} sessions, "
            f"lag {life.lag:.0f} s, {growth:+} allocations"
        )


def main(days: int = 30, spells: int = 2) -> int:
    faults = 0
    logging.getLogger("netfec").setLevel(logging.ERROR)
    for mode in MODES:
        began = time.process_time()
        try:
            found = "; ".join(month(mode, days, spells))
        except FaultError as error:
            found, faults = f"FAULT: {error}", faults + 1
        print(f"{mode}: {found} ({time.process_time() - began:.0f} s)", flush=True)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))

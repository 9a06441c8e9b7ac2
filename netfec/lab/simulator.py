"""One transfer through the real protocol and the link model, in virtual time."""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass, replace

from netfec.aio.spool import FileSpool
from netfec.errors import GapError, NetfecError, UsageError, require_range
from netfec.lab.link import Link
from netfec.lab.network import Network
from netfec.protocol.broadcast.group_sender import GroupSender
from netfec.protocol.broadcast.one_way_sender import OneWaySender
from netfec.protocol.connection.handshake import Dialer
from netfec.protocol.options import (
    DeclaredLink,
    Options,
    Route,
    group_scheme,
    one_way_scheme,
    two_way_scheme,
)
from netfec.protocol.session.actor import Actor
from netfec.protocol.session.base import Session
from netfec.protocol.stats import Stats
from netfec.protocol.wire.limits import ETHERNET_MTU
from netfec.schemes.base import Scheme

GROUP = "group"
_MESSAGE_SIZE = 1 << 16


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What a simulated transfer came to. With several receivers, times are the last one's."""

    delivered: bool  # every receiver got every message, unchanged and in order
    error: str | None  # what the sender was told, or else a receiver
    seconds: float  # from the first datagram to the last byte delivered
    wire_cost: float  # IP bytes sent for each byte of the messages
    return_bytes: int  # IP bytes that all the receivers sent
    delays: list[float]  # for each message that was delivered, since it was sent
    sender: Stats | None  # None if the handshake failed
    receiver: Stats | None


class WritingApp:
    """Sends messages as fast as they are taken, or one each `interval`, and then closes."""

    def __init__(self, actor: Actor, messages: Sequence[bytes], interval: float = 0.0) -> None:
        self.sent_at: list[float] = []
        self.lifetime: float | None = None
        self.closes = True
        self._actor = actor
        self._messages = messages
        self._interval = interval

    @property
    def session(self) -> Session | None:
        actor = self._actor.connection if isinstance(self._actor, Dialer) else self._actor
        return actor if isinstance(actor, Session) and actor.established else None

    @property
    def error(self) -> NetfecError | None:
        return (self.session or self._actor).error

    @property
    def done(self) -> bool:
        return (self.session or self._actor).done

    def __call__(self, now: float) -> float:
        session, sent_at = self.session, self.sent_at
        if session is None or session.outbox is None or session.closing or session.error:
            return math.inf
        while len(sent_at) < len(self._messages):
            due_at = sent_at[0] + len(sent_at) * self._interval if sent_at else now
            if session.outbox.full or due_at > now + 1e-9:
                return math.inf if session.outbox.full else due_at
            session.send(self._messages[len(sent_at)], self.lifetime and now + self.lifetime)
            sent_at.append(now)
        if self.closes:
            session.close()
        return math.inf


class ReadingApp:
    """Reads the first session to arrive to its end, unless it is `paused`."""

    def __init__(self, arrivals: Sequence[Session]) -> None:
        self.messages: list[bytes] = []
        self.times: list[float] = []
        self.gaps: list[GapError] = []
        self.paused = False
        self._arrivals = arrivals

    @property
    def session(self) -> Session | None:
        return self._arrivals[0] if self._arrivals else None

    @property
    def done(self) -> bool:
        session = self.session
        return session is None or (session.done and not (session.inbox and session.inbox.items))

    def __call__(self, now: float) -> float:
        session = self.session
        if session is not None and session.inbox is not None and not self.paused:
            while session.inbox.items:
                item = session.take()
                if isinstance(item, GapError):
                    self.gaps.append(item)
                else:
                    self.messages.append(item)
                    self.times.append(now)
            if session.ended and not session.closing:
                session.close()
        return math.inf


class Scenario:
    """A sender and its receivers, set up but not yet run, for tests that step in on the way.

    With a `declared` link the transfer is one-way, and with several links it is a broadcast.
    """

    def __init__(
        self,
        links: Sequence[tuple[Link, Link]],
        messages: Sequence[bytes],
        options: Options,
        declared_link: DeclaredLink | None = None,
        *,
        receiver_options: Options | None = None,
        interval: float = 0.0,
        seed: int = 0,
    ) -> None:
        self.network = network = Network(seed)
        self.messages = messages
        receiver_options = on_ethernet(receiver_options or plain(options), links)
        options = on_ethernet(options, links)
        self.sender = network.host("sender", options)
        self.receivers = [
            network.host(f"receiver {n + 1}", receiver_options, listening=True)
            for n in range(len(links))
        ]
        self.lanes = [network.link(forward, back) for forward, back in links]
        two_way = declared_link is None and len(links) == 1
        for receiver, (forward, back) in zip(self.receivers, self.lanes, strict=True):
            network.route(self.sender, forward, receiver, None if two_way else GROUP)
            network.route(receiver, back, self.sender)
        entropy = network.random.randbytes
        actor: Actor
        if two_way:
            actor = Dialer(options, self.receivers[0].name, entropy, 0.0)
        elif declared_link is None:
            actor = GroupSender(options, GROUP, len(links), entropy, 0.0)
        else:
            actor = OneWaySender(options, declared_link, GROUP, FileSpool.in_memory, entropy, 0.0)
        self.writer = WritingApp(self.sender.endpoint.start(actor), messages, interval)
        self.readers = [ReadingApp(receiver.endpoint.arrivals) for receiver in self.receivers]
        network.programs += [self.writer, *self.readers]

    @property
    def done(self) -> bool:
        if not self.writer.done or any(forward.next_due < math.inf for forward, _ in self.lanes):
            return False
        salvaging = any(host.endpoint.salvage.deadline < math.inf for host in self.receivers)
        return not salvaging and all(reader.done for reader in self.readers)

    def run(self, limit: float = 3600.0) -> Outcome:
        finished = self.network.run(lambda: self.done, limit)
        sessions = [self.writer.session, *(reader.session for reader in self.readers)]
        errors = [self.writer.error, *(gap for reader in self.readers for gap in reader.gaps)]
        errors += [session.error for session in sessions if session]
        times = [
            max(each) for each in zip(*(reader.times for reader in self.readers), strict=False)
        ]
        sender, receiver = (session.stats() if session else None for session in sessions[:2])
        return Outcome(
            delivered=all(reader.messages == list(self.messages) for reader in self.readers),
            error=next(map(str, filter(None, errors)), None if finished else "out of time"),
            seconds=times[-1] if times else 0.0,
            wire_cost=self.lanes[0][0].bytes / max(1, sum(map(len, self.messages))),
            return_bytes=sum(back.bytes for _, back in self.lanes),
            delays=[time - sent for time, sent in zip(times, self.writer.sent_at, strict=False)],
            sender=sender,
            receiver=receiver,
        )


def on_ethernet(options: Options, links: Sequence[tuple[Link, Link]]) -> Options:
    """For a host whose device takes 1500 bytes, or more if a link or the options name more."""
    mtu = max(ETHERNET_MTU, options.mtu, *(way.mtu or 0 for link in links for way in link))
    return replace(options, route=lambda path: Route(mtu))


def plain(options: Options) -> Options:
    """A receiver's options: it is told nothing but the key and how patient to be."""
    return Options(key=options.key, timeout=options.timeout, mtu=options.mtu)


def random_messages(size: int, message_size: int = _MESSAGE_SIZE, seed: int = 0) -> list[bytes]:
    data = random.Random(seed).randbytes
    return [data(min(message_size, size - at)) for at in range(0, size, message_size)]


def simulate(
    forward: Link,
    back: Link | None = None,
    *,
    size: int = 1 << 20,
    message_size: int = _MESSAGE_SIZE,
    interval: float = 0.0,
    scheme: str | Scheme | None = None,
    rate: float | None = None,
    feedback_budget: float | None = None,
    receivers: int = 1,
    seed: int = 0,
    limit: float = 3600.0,
) -> Outcome:
    """Send `size` bytes over a link, as messages that follow each other by `interval` seconds.

    `back` is the same link unless given. If its rate is 0 the transfer is one-way, provided for the
    forward link's own figures. Each of several receivers has its own copy of the link. The run
    stops after `limit` virtual seconds, and the same arguments always give the same outcome.
    """
    require_range("size", size, 0, 1 << 32)
    require_range("message_size", message_size, 1, Options.max_message_size)
    require_range("receivers", receivers, 1, 10_000)
    back = back or forward
    options, declared_link = Options(rate=rate, feedback_budget=feedback_budget), None
    if back.rate == 0:
        if not (rate := rate or forward.mean_rate):
            raise UsageError("a one-way transfer needs a rate, or a link that has one")
        options = replace(options, scheme=one_way_scheme(scheme), rate=rate)
        declared_link = _provide_for(forward, options)
    else:
        options = replace(
            options, scheme=(two_way_scheme if receivers == 1 else group_scheme)(scheme)
        )
    messages = random_messages(size, message_size, seed)
    links = [(forward, back)] * receivers
    return Scenario(links, messages, options, declared_link, interval=interval, seed=seed).run(
        limit
    )


def _provide_for(link: Link, options: Options) -> DeclaredLink:
    ber = max(link.ber) if isinstance(link.ber, tuple) else link.ber
    if options.scheme.salvager() is not None:
        return DeclaredLink(loss=link.loss, burst=link.burst, ber=ber)
    intact = (1 - link.loss) * (1 - ber) ** (8 * options.datagram_size)
    return DeclaredLink(loss=1 - intact, burst=link.burst)

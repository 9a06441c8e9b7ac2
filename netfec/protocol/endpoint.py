"""One UDP port: hands datagrams to the sessions that they belong to, and keeps all their timers."""

import heapq
import itertools
import math
import os
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from netfec._native.datagrams import Datagrams
from netfec._native.framing import Opener, sort
from netfec.errors import NetfecError, PeerError
from netfec.protocol.broadcast.acceptor import BroadcastAcceptor, first_opener
from netfec.protocol.broadcast.group_sender import GroupSender
from netfec.protocol.broadcast.one_way_receiver import OneWayReceiver
from netfec.protocol.broadcast.salvage import Salvage
from netfec.protocol.broadcast.spool import SpoolFactory
from netfec.protocol.connection.connection import Connection
from netfec.protocol.connection.handshake import Acceptor, Dialer
from netfec.protocol.options import Options
from netfec.protocol.session.actor import Actor
from netfec.protocol.session.base import Session
from netfec.protocol.session.closing import TimeWait
from netfec.protocol.stats import ServerStats
from netfec.protocol.timers import Timers
from netfec.protocol.tracing import Tracer
from netfec.protocol.wire.datagram import LABEL_SIZE, Kind, crc_holds, label, with_crc, without_crc
from netfec.protocol.wire.fields import FieldReader, MalformedError
from netfec.protocol.wire.keys import load_primitives
from netfec.protocol.wire.preamble import Prefix
from netfec.protocol.wire.writer import Path
from netfec.schemes.table import load_schemes

_DIALER_LINGER = 5.0  # how long answers to its other HELLOs may still come
_ANSWERS = (Kind.WELCOME, Kind.TIMED_WELCOME, Kind.RETRY, Kind.REFUSE)
_RESET_EVERY = 0.01
_MAX_ANSWERS = 1024  # waiting to be sent
_FEW = 16  # actors: asking more of them would cost what a pause saves
_ActorT = TypeVar("_ActorT", bound=Actor)


class Endpoint:
    """Call `transmit` after each `receive`, when `wake` is called, and at its deadline."""

    def __init__(self, options: Options, entropy: Callable[[int], bytes] = os.urandom) -> None:
        self.options = options
        self.entropy = entropy
        self.wake: Callable[[], None] = lambda: None
        self.on_fault: Callable[[Exception], None] = _raise
        self.arrivals: deque[Session] = deque()  # sessions that peers have started
        self.salvage = Salvage()
        self.acceptor: Acceptor | None = None
        self.broadcast_acceptor: BroadcastAcceptor | None = None
        self.max_connections = 0
        self.malformed = self.accepted = 0
        self.live: set[Actor] = set()
        self._openers: dict[int, Opener] = {}
        self._owners: dict[Opener, Session | TimeWait] = {}
        self._dialers: dict[bytes, Dialer] = {}
        self._groups: dict[bytes, GroupSender] = {}
        self._ready: dict[Actor, None] = {}
        self._timers = Timers()
        self._tickets = itertools.count()
        self._lingering: list[tuple[float, int, Dialer | TimeWait]] = []  # a heap, by expiry
        self._owned: dict[Actor, list[Opener]] = {}
        self._answers: list[tuple[bytes, Path]] = []
        self._reset_at = -math.inf
        self.tracer = None if options.trace is None else Tracer(options.trace)

    def accept_connections(self, limit: int) -> None:
        self._load_for_any_peer()
        self.acceptor = Acceptor(self.options, self._openers, self.entropy)
        self.max_connections = limit

    def accept_broadcasts(self, make_spool: SpoolFactory) -> None:
        self._load_for_any_peer()
        self.broadcast_acceptor = BroadcastAcceptor(
            self.options, make_spool, self.salvage, self.entropy
        )

    def start(self, actor: _ActorT) -> _ActorT:
        """Give turns to a dialer or a broadcaster."""
        if isinstance(actor, Dialer):
            self._dialers[actor.identifier] = actor
        elif isinstance(actor, GroupSender):
            self._groups[actor.identifier] = actor
        self.live.add(actor)
        actor.wake = partial(self._wake, actor)
        actor.wake()
        return actor

    def receive(self, batch: Datagrams, now: float) -> None:
        for index in self._sort(batch, now):
            datagram, path = batch[index]
            # A salvager may mistake a sound datagram with many zeros for a damaged packet.
            doubtful = self.broadcast_acceptor is not None and not crc_holds(datagram)
            if not (doubtful and self.salvage.offer(datagram, path, now)):
                try:
                    self._meet(datagram, path, now - batch.waited(index), now)
                except MalformedError:
                    self.malformed += 1

    def finish_job(self, finish: Callable[[], bytes | None], now: float) -> None:
        """Take the result of `salvage.next_job`."""
        self.salvage.running = False
        datagram = finish()
        if datagram and datagram[0] == Kind.BROADCAST:
            self.receive(_single(datagram, self.salvage.path), now)

    def on_too_large(
        self, path: Path, datagram_size: int, route_mtu: int | None, now: float
    ) -> None:
        """This host would not send a datagram. The sessions on its path shrink, or else end."""
        for actor in self.live:
            if actor.path == path and isinstance(actor, Session):
                actor.on_too_large(datagram_size, route_mtu, now)

    @property
    def read_pause(self) -> float:
        """How long datagrams may gather in the socket. A busy port has batches without that."""
        few = self.live if len(self.live) <= _FEW else ()
        return min([actor.read_pause for actor in few], default=0.0)

    def stats(self, kernel_drops: int = 0) -> ServerStats:
        return ServerStats(
            connections=len(self.live),
            half_open=0 if self.acceptor is None else len(self.acceptor),
            accepted=self.accepted,
            refused=sum(
                door.refused
                for door in (self.acceptor, self.broadcast_acceptor)
                if door is not None
            ),
            malformed=self.malformed,
            kernel_drops=kernel_drops,
        )

    def transmit(self, now: float, out: Datagrams) -> float:
        """Append what is to be sent, and return when to be called again."""
        for answer in self._answers:
            out.append(*answer)
        self._answers.clear()
        self._timers.take_due(now, self._ready)
        ready, self._ready = self._ready, {}
        for actor in ready:
            self._run(actor, now, out)
        deadline = min(self._tidy(now), now if self._ready else self.salvage.deadline)
        return min(deadline, self._timers.next_at(self.live))

    def _load_for_any_peer(self) -> None:
        load_schemes()
        if self.options.key is not None:
            load_primitives()

    def _wake(self, actor: Actor) -> None:
        actor.woken = True
        if actor not in self._ready:
            self._ready[actor] = None
            self.wake()

    def _run(self, actor: Actor, now: float, out: Datagrams) -> None:
        try:
            deadline = actor.transmit(now, out)
        except Exception as error:
            deadline = math.inf
            self._contain(actor, error)
        if deadline <= now:
            self._ready[actor] = None
        else:
            self._timers.arm(actor, deadline, now)
        if isinstance(actor, OneWayReceiver) and (actor.done or actor.interrupted):
            self._hand_back(actor)
        if self.tracer is not None and actor in self.live:
            self.tracer.on_turn(actor, now)
        if actor.done and actor in self.live:
            self._retire(actor, now)
        actor.changed()

    def _hand_back(self, receiver: OneWayReceiver) -> None:
        """Its sender may go on. After a fault of ours or the sender's, TimeWait gives a pause."""
        if self.broadcast_acceptor is not None and receiver in self._owned:
            self.broadcast_acceptor.remember(receiver.opener.prefix, receiver.bookmark)
            if receiver.interrupted:
                self._disown(receiver)

    def _disown(self, actor: Actor) -> None:
        for opener in self._owned.pop(actor, []):
            del self._owners[opener]
            self._openers.pop(opener.label, None)  # two servers may have picked one id

    def _retire(self, actor: Actor, now: float) -> None:
        self.live.remove(actor)
        self._ready.pop(actor, None)
        self._timers.cancel(actor)
        if isinstance(actor, GroupSender):
            del self._groups[actor.identifier]
        if isinstance(actor, Dialer):
            heapq.heappush(self._lingering, (now + _DIALER_LINGER, next(self._tickets), actor))
        elif isinstance(actor, Session):
            remains = actor.time_wait()
            for opener in self._owned.pop(actor, []):
                self._own(remains, opener)
            heapq.heappush(self._lingering, (now + remains.duration, next(self._tickets), remains))

    def _tidy(self, now: float) -> float:
        lingering = self._lingering
        while lingering and (
            lingering[0][0] <= now or len(lingering) > max(self.max_connections, 64)
        ):
            actor = heapq.heappop(lingering)[2]
            self._disown(actor)
            if isinstance(actor, Dialer):
                del self._dialers[actor.identifier]
        expiry = math.inf if self.acceptor is None else self.acceptor.expire(now)
        return min(expiry, lingering[0][0]) if lingering else expiry

    def _sort(self, batch: Datagrams, now: float) -> list[int]:
        """Deliver what sessions claim, and return the indices of the rest."""
        touched, strangers, unsound = sort(batch, self._openers)
        self.malformed += unsound
        for opener in touched:
            if opener.exhausted:
                _give_up(self._owners.get(opener), opener)
            elif session := self._owners.get(opener) or self._establish(opener, now):
                self._deliver(session, opener, now)
        return strangers

    def _deliver(self, session: Session | TimeWait, opener: Opener, now: float) -> None:
        self._ready[session] = None
        try:
            session.hear(opener, now)
        except Exception as error:
            self._contain(session, error)

    def _contain(self, actor: Actor, error: Exception) -> None:
        """A fault of ours ends the session that met it, and no other."""
        actor.error = NetfecError(f"a fault in netfec: {error!r}")
        actor.fail(actor.error)
        self.on_fault(error)

    def _establish(self, opener: Opener, now: float) -> Session | None:
        assert self.acceptor is not None
        try:
            connection, busy = self.acceptor.complete(opener, now), self._busy
        except Exception as error:
            del self._openers[opener.label]
            self.on_fault(error)
            return None
        self._own(self.start(connection), opener)
        if busy:
            self.acceptor.refused += 1
            connection.abort("it has as many connections as it allows; try again later")
        else:
            self._announce(connection)
        return connection

    @property
    def _busy(self) -> bool:
        return len(self.live) >= self.max_connections

    def _own(self, session: Session | TimeWait, opener: Opener) -> None:
        self._openers[opener.label], self._owners[opener] = opener, session
        self._owned.setdefault(session, []).append(opener)

    def _announce(self, session: Session) -> None:
        self.arrivals.append(session)
        self.accepted += 1

    def _meet(self, datagram: bytes, path: Path, arrived_at: float, now: float) -> None:
        """A datagram that no session claimed when its batch arrived."""
        kind, identifier = datagram[0], datagram[1:LABEL_SIZE]
        if int.from_bytes(datagram[:LABEL_SIZE]) in self._openers:
            self._sort(_single(datagram, path), now)
        elif kind in (Kind.HELLO, Kind.PADDED_HELLO) and self.acceptor is not None:
            for answer in self.acceptor.answer(datagram, path, self._busy, arrived_at, now):
                self._answer(answer, path)
        elif kind in _ANSWERS and identifier in self._dialers:
            self._meet_server(self._dialers[identifier], without_crc(datagram), arrived_at, now)
        elif kind == Kind.RESET:
            self._meet_reset(without_crc(datagram)[1:], now)
        elif kind == Kind.BROADCAST and self.broadcast_acceptor is not None:
            self._meet_broadcast(self.broadcast_acceptor, datagram, path, now)
        elif kind == Kind.FROM_MEMBER and self._groups:
            self._meet_member(datagram, path, now)
        else:
            if kind == Kind.FROM_CLIENT and self.acceptor is not None:
                self._reset(datagram, path, now)
            raise MalformedError("nobody's datagram")

    def _meet_server(self, dialer: Dialer, content: bytes, arrived_at: float, now: float) -> None:
        dialing = not dialer.done
        dialer.hear(content[0], FieldReader(content, LABEL_SIZE), arrived_at, now)
        if dialing and dialer.connection is not None:
            self._own(self.start(dialer.connection), dialer.connection.opener)
        dialer.wake()

    def _meet_reset(self, identifier: bytes, now: float) -> None:
        opener = self._openers.get(int.from_bytes(label(Kind.FROM_SERVER, identifier)))
        connection = None if opener is None else self._owners[opener]
        if isinstance(connection, Connection):
            connection.on_reset(now)
            self._ready[connection] = None

    def _meet_broadcast(
        self, acceptor: BroadcastAcceptor, datagram: bytes, path: Path, now: float
    ) -> None:
        receiver = acceptor.accept(datagram, path, now)
        if receiver is not None:
            self._own(self.start(receiver), receiver.opener)
            self._announce(receiver)
            self._deliver(receiver, receiver.opener, now)

    def _meet_member(self, datagram: bytes, path: Path, now: float) -> None:
        prefix = Prefix.parse(datagram)
        group = self._groups.get(prefix.content)
        if group is None or group.established:
            raise MalformedError("no broadcast is inviting")
        opener = first_opener(prefix, self.options.key, datagram, path)
        group.admit(opener, now)
        self._own(group, opener)
        self._deliver(group, opener, now)

    def _reset(self, datagram: bytes, path: Path, now: float) -> None:
        """Tell a client that its connection is gone, so that it need not wait for its timeout."""
        if now >= self._reset_at + _RESET_EVERY:
            self._reset_at = now
            self._answer(with_crc(label(Kind.RESET, datagram[1:LABEL_SIZE])), path)

    def _answer(self, datagram: bytes, path: Path) -> None:
        if len(self._answers) < _MAX_ANSWERS:
            self._answers.append((datagram, path))


def _give_up(owner: Session | TimeWait | None, opener: Opener) -> None:
    opener.runs.clear()
    opener.frames.clear()
    if isinstance(owner, Session):
        reason = "so many forged datagrams have come that the keys are no longer safe"
        owner.abort(reason, PeerError(f"gave up on {owner.path}: {reason}"))


def _raise(error: Exception) -> None:
    raise error


def _single(datagram: bytes, path: Path) -> Datagrams:
    batch = Datagrams()
    batch.append(datagram, path)
    return batch

"""One address that a datagram endpoint talks to: first a dialer and a backlog, then a session."""

import errno
import math
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from time import monotonic
from typing import Any, Self, cast

from netfec.aio.addresses import NEXT_ADDRESS_AFTER, SocketPath
from netfec.aio.opening import for_route
from netfec.errors import NetfecError, NetworkError, PeerError, PeerTimeoutError
from netfec.protocol.connection.connection import Connection
from netfec.protocol.connection.handshake import Dialer
from netfec.protocol.endpoint import Endpoint
from netfec.protocol.session.actor import Actor
from netfec.protocol.session.base import Session

Address = tuple[Any, ...]

MESSAGE_OVERHEAD = 64  # about what Python spends on holding one, so that empty ones count too
_CROSSING = 2.0  # two ends that dial each other at once are both through within this


class UndeliveredError(PeerError, ConnectionError):
    """A PeerError in the form that asyncio promises to `error_received`: an OSError."""


def refusal(number: int, reason: str) -> NetworkError:
    """The error for a datagram that this host does not send, numbered as a socket would."""
    error = NetworkError(reason)
    error.errno = number
    return error


def too_large(size: int, limit: int) -> NetworkError:
    reason = f"a message of {size} bytes is over max_message_size, which is {limit} bytes"
    return refusal(errno.EMSGSIZE, reason)


def queue_size(session: Session) -> int:
    """The memory that a session's unsent messages take."""
    assert session.outbox is not None
    queue = session.outbox.queue
    return queue.size + MESSAGE_OVERHEAD * (queue.pushed - queue.taken)


def dial(endpoint: Endpoint, places: Sequence[SocketPath]) -> list[Actor]:
    """Start a dialer for each of a host's addresses. Each waits a little longer than the last."""
    dialers = []
    for rank, place in enumerate(places):
        start = monotonic() + rank * NEXT_ADDRESS_AFTER
        dialers.append(Dialer(for_route(endpoint.options, place), place, endpoint.entropy, start))
    return [endpoint.start(dialer) for dialer in dialers]


class Peer:
    def __init__(
        self, actors: Sequence[Actor], family: int, limit: int, changed: Callable[[Self], None]
    ) -> None:
        """`actors` are a caller's session, or a dialer for each of a host's addresses.

        The application gets addresses as a socket of this `family` would give them.
        """
        actor, *self._rivals = actors
        self.actor = actor
        self._family = family
        self.address = self.current_address  # what the application knows it by
        self.names: set[Address | None] = set()  # what `sendto` has been given for it
        self.session = actor if isinstance(actor, Session) else None
        self.dialled = self.session is None
        self.limit = limit if self.session is None else self.session.max_message_size
        self.queued = 0  # the write buffer's share; `send` leaves it to the caller to add
        self.overflowing = False
        self.explain: Callable[[NetfecError], NetfecError] = lambda error: error  # a failed call
        self.send: Callable[[bytes, float | None], None] = (
            self._hold if self.session is None else self.session.send
        )
        self._backlog: deque[tuple[bytes, float | None]] = deque()
        self._connected_at = math.inf
        self._closing = False
        for each in actors:
            each.changed = partial(changed, self)

    @property
    def path(self) -> SocketPath:
        return cast(SocketPath, self.actor.path)

    @property
    def current_address(self) -> Address:
        return self.path.address_in(self._family)

    @property
    def over(self) -> bool:
        """Whether it takes no more messages."""
        if self.session is None:
            return self.actor.error is not None and not self._rivals
        return self.session.over

    @property
    def flushed(self) -> bool:
        return not self._backlog if self.session is None else self.session.flushed

    @property
    def at_rest(self) -> bool:
        """Whether it is connected, and owes no answer to a message or to a ping."""
        session = self.session
        return isinstance(session, Connection) and session.flushed and monotonic() < session.ping_at

    @property
    def freshly_dialled(self) -> bool:
        return self.dialled and not self.over and monotonic() < self._connected_at + _CROSSING

    @property
    def failure(self) -> OSError | None:
        """Why it is over, unless that was in good order."""
        error = self.actor.error
        if error is not None and self.session is None:
            error = self.explain(error)
        if error is None and not self.flushed:
            return UndeliveredError(f"{self.actor.path} closed before it had all our messages")
        if error is None or isinstance(error, OSError):
            return error
        return UndeliveredError(*error.args).about(*error.options)

    def refresh(self, report: Callable[[OSError], None]) -> None:
        """Catch up with what the protocol has done."""
        if self._rivals:
            self._judge_race()
        if isinstance(self.actor, Dialer) and self.actor.connection is not None:
            self._connect(self.actor.connection, report)
        if self.session is None:
            now, backlog = monotonic(), self._backlog
            while backlog and (backlog[0][1] or math.inf) <= now:
                self.queued -= len(backlog.popleft()[0]) + MESSAGE_OVERHEAD
            if self._closing and not backlog:
                self.abort("the endpoint was closed")
        else:
            self.queued = queue_size(self.session)

    def close(self) -> None:
        self._closing = True
        if self.session is not None:
            self.session.close()
        self.actor.changed()

    def abort(self, reason: str) -> None:
        while self._rivals:
            _abort(self._rivals.pop(), reason)
        _abort(self.actor, reason)

    def redial(self, dialers: Sequence[Actor]) -> None:
        """Try these in place of the addresses that have not answered. What waits is kept."""
        changed = self.actor.changed
        self.abort("its name has moved")
        self.actor, *self._rivals = dialers
        for dialer in dialers:
            dialer.changed = changed

    def _judge_race(self) -> None:
        """The first address to answer wins, even with a refusal. If none does, the first fails."""
        dialers = [self.actor, *self._rivals]
        answered = [d for d in dialers if d.done and not isinstance(d.error, PeerTimeoutError)]
        if answered or all(dialer.done for dialer in dialers):
            self.actor, self._rivals = min(answered or dialers, key=lambda d: bool(d.error)), []
            for dialer in dialers:
                if dialer is not self.actor:
                    _abort(dialer, "it connected by another address")

    def _hold(self, message: bytes, expiry: float | None) -> None:
        self._backlog.append((message, expiry))

    def _connect(self, session: Session, report: Callable[[OSError], None]) -> None:
        session.changed = self.actor.changed
        self.actor = self.session = session
        self.address = self.current_address
        self.send, self.limit = session.send, session.max_message_size
        self._connected_at = monotonic()
        while self._backlog:
            message, expiry = self._backlog.popleft()
            if len(message) > self.limit:
                report(too_large(len(message), self.limit))
            else:
                session.send(message, expiry)
        if self._closing:
            session.close()


def _abort(actor: Actor, reason: str) -> None:
    session = actor.connection if isinstance(actor, Dialer) else actor
    if isinstance(session, Session):
        session.abort(reason)
    else:
        actor.fail(NetfecError(f"aborted: {reason}"))

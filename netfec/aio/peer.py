"""One address that a datagram endpoint talks to: first a dialer and a backlog, then a session."""

import errno
import math
from collections import deque
from collections.abc import Callable
from functools import partial
from time import monotonic
from typing import Any, Self, cast

from netfec.aio.addresses import SocketPath
from netfec.errors import NetfecError, NetworkError, PeerError
from netfec.protocol.connection.handshake import Dialer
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


class Peer:
    def __init__(self, actor: Actor, limit: int, changed: Callable[[Self], None]) -> None:
        self.actor = actor
        self.address = self.current_address  # what the application knows it by
        self.names: set[Address | None] = set()  # what `sendto` has been given for it
        self.session = actor if isinstance(actor, Session) else None
        self.dialled = self.session is None
        self.limit = limit if self.session is None else self.session.max_message_size
        self.queued = 0  # the write buffer's share; `send` leaves it to the caller to add
        self.overflowing = False
        self.send: Callable[[bytes, float | None], None] = (
            self._hold if self.session is None else self.session.send
        )
        self._backlog: deque[tuple[bytes, float | None]] = deque()
        self._connected_at = math.inf
        self._closing = False
        actor.changed = partial(changed, self)

    @property
    def current_address(self) -> Address:
        return cast(SocketPath, self.actor.path).address

    @property
    def over(self) -> bool:
        """Whether it takes no more messages."""
        if self.session is None:
            return self.actor.error is not None
        return self.session.over

    @property
    def flushed(self) -> bool:
        return not self._backlog if self.session is None else self.session.flushed

    @property
    def freshly_dialled(self) -> bool:
        return self.dialled and not self.over and monotonic() < self._connected_at + _CROSSING

    @property
    def failure(self) -> OSError | None:
        """Why it is over, unless that was in good order."""
        error = self.actor.error
        if error is None and not self.flushed:
            return UndeliveredError(f"{self.actor.path} closed before it had all our messages")
        return (
            error if error is None or isinstance(error, OSError) else UndeliveredError(*error.args)
        )

    def refresh(self, report: Callable[[OSError], None]) -> None:
        """Catch up with what the protocol has done."""
        if isinstance(self.actor, Dialer) and self.actor.connection is not None:
            self._connect(self.actor.connection, report)
        if self.session is None:
            now, backlog = monotonic(), self._backlog
            while backlog and (backlog[0][1] or math.inf) <= now:
                self.queued -= len(backlog.popleft()[0]) + MESSAGE_OVERHEAD
            if self._closing and not backlog:
                self.actor.fail(NetfecError("the endpoint was closed"))
        else:
            assert self.session.outbox is not None
            queue = self.session.outbox.queue
            self.queued = queue.size + MESSAGE_OVERHEAD * (queue.pushed - queue.taken)

    def close(self) -> None:
        self._closing = True
        if self.session is not None:
            self.session.close()
        self.actor.changed()

    def abort(self, reason: str) -> None:
        session = self.actor.connection if isinstance(self.actor, Dialer) else self.session
        if session is None:
            self.actor.fail(NetfecError(f"aborted: {reason}"))
        else:
            session.abort(reason)

    def _hold(self, message: bytes, expiry: float | None) -> None:
        self._backlog.append((message, expiry))

    def _connect(self, session: Session, report: Callable[[OSError], None]) -> None:
        session.changed = self.actor.changed
        self.actor = self.session = session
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

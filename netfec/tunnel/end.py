"""What the ends of every kind of tunnel share: their life, their counters and their news."""

import asyncio
import contextlib
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from time import monotonic
from typing import Any, NamedTuple, Self

from netfec.aio.addresses import resolve
from netfec.aio.peer import Address
from netfec.aio.server import BoundSocket
from netfec.aio.target import Target
from netfec.errors import require_range
from netfec.protocol.connection.connection import Connection
from netfec.protocol.options import Options
from netfec.protocol.session.base import Session
from netfec.tunnel.flows import Entrance, Exit, Flows

IDLE = 120.0  # the least that RFC 4787 allows a NAT, which UDP programs are made to live with
KEEP_ALIVE = 25.0  # RFC 8085 asks for 15 s or more, and some NATs forget after 30
KEEP_ALIVE_SIZE = 2
REDIAL = 1.0  # after a refusal, and twice as long after each further one
SERVERS_WAIT = 1.2  # intervals: the client's ping comes first, and spares the server its own
TICK = 1.0
CALM = 5.0  # without a drop, before dropping is said to be over: or the log would flap with it


class Change(NamedTuple):
    """A peer's new state, in one word and for the user. None: there is no such peer any more."""

    peer: str
    state: str | None
    line: str


class TunnelEnd(ABC):
    """Use it with `async with`. `options` are those of the link."""

    flows: Flows[Any, Any]
    address: Address  # where it listens
    port: BoundSocket | None = None  # a server's
    entrance: Entrance | None = None  # a client's

    def __init__(
        self,
        listen: Address,
        target: Address,
        tell: Callable[[Change], object],
        describe: Callable[[Exception], str] = str,
        *,
        lifetime: float | None = None,
        idle: float = IDLE,
        keep_alive: float | None = None,
        **options: Any,
    ) -> None:
        require_range("idle", idle, 0.001, 1e9)
        if lifetime is not None:
            require_range("lifetime", lifetime, 0.001, math.inf)
        if keep_alive is not None:
            require_range("keep_alive", keep_alive, 0.01, 43_200.0)
        self.taken = self.delivered = self.dropped = 0  # the programs' datagrams
        self._listen, self._target = listen, target
        self._tell, self._describe = tell, describe
        self._lifetime, self._idle, self._keep_alive = lifetime, idle, keep_alive
        self._options = options
        self._told: Change | None = None
        self._dropped_at = math.inf
        self._sessions: set[Session] = set()
        self._finished: Counter[str] = Counter()
        self._cleanup = contextlib.AsyncExitStack()

    async def __aenter__(self) -> Self:
        async with self._cleanup:
            await self._open()
            self._timer: asyncio.Handle = asyncio.get_running_loop().call_soon(self._on_timer)
            self._cleanup.callback(lambda: self._timer.cancel())
            opened = self._cleanup.pop_all()
        self._cleanup = opened
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._cleanup.aclose()

    @property
    def open_flows(self) -> int:
        return len(self.flows)

    def total(self, name: str) -> float:
        """A counter of Stats, summed over all of the link's sessions so far."""
        live: int = sum(getattr(session.stats(), name) for session in self._sessions)
        return self._finished[name] + live

    @abstractmethod
    async def _open(self) -> None: ...

    async def _open_entrance(self, send: Callable[[bytes], None]) -> Entrance:
        entrance = self.entrance = Entrance(await resolve(*self._listen, listening=True), send)
        self._cleanup.callback(entrance.close)
        self.flows, self.address = entrance.flows, entrance.address.address[:2]
        return entrance

    async def _open_exit(self, answer: Callable[[bytes, Any], bool] | None) -> Exit[Any]:
        target = await Target.resolve(*self._target, answers=answer is not None)
        target.on_move = lambda place: self._say("target", None, f"the target has moved to {place}")
        self._exit: Exit[Any] = Exit(target, answer or (lambda message, client: False))
        self._cleanup.callback(self._exit.close)
        self.flows = self._exit.flows
        return self._exit

    def _pass_out(self, message: bytes, client: object) -> None:
        try:
            self._exit.deliver(message, client)
        except OSError as error:
            self._drop(self._describe(error))
        else:
            self.delivered += 1

    def _on_timer(self) -> None:
        self._timer = asyncio.get_running_loop().call_later(TICK, self._on_timer)
        self._tick(monotonic())

    def _tick(self, now: float) -> None:
        self.flows.expire(now - self._idle)
        if now >= self._dropped_at + CALM:
            self._dropped_at = math.inf
            self._say("tunnel", None, f"datagrams are no longer dropped ({self.dropped} so far)")

    def _retire(self, session: Session | None) -> None:
        if session in self._sessions:
            self._sessions.remove(session)
            counts = asdict(session.stats()).items()
            self._finished.update({name: n for name, n in counts if isinstance(n, int)})

    def _drop(self, cause: str) -> None:
        self.dropped += 1
        if self._dropped_at == math.inf:
            self._say("tunnel", "dropping", f"datagrams are being dropped: {cause}")
        self._dropped_at = monotonic()

    def _say(self, peer: str, state: str | None, line: str) -> None:
        if (change := Change(peer, state, line)) != self._told:
            self._told = change
            self._tell(change)

    @property
    def _target_name(self) -> str:
        host, port = self._target
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def keep_alive_message(interval: float) -> bytes:
    return math.ceil(interval).to_bytes(KEEP_ALIVE_SIZE)


def next_redial(last_wait: float) -> float:
    return min(max(2 * last_wait, REDIAL), KEEP_ALIVE)


def ping_after(session: Session, silence: float) -> None:
    assert isinstance(session, Connection)
    session.ping_after(silence, silence + max(Options.timeout, silence / 2))

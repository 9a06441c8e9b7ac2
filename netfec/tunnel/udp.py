"""The two ends of a tunnel that carries another program's UDP traffic: see docs/wire/tunnel.md.

All flows share one connection, which is a datagram endpoint's, so it is dialled again whenever it
fails, and follows its server's name. The flows outlive it.
"""

import asyncio
import math
from abc import abstractmethod
from collections import deque
from time import monotonic
from typing import Any, cast

from netfec.aio.datagram_endpoint import create_datagram_endpoint
from netfec.aio.datagram_transport import DatagramTransport
from netfec.aio.peer import Address, Peer
from netfec.aio.server import BoundSocket
from netfec.errors import PeerTimeoutError
from netfec.protocol.session.base import Session
from netfec.tunnel.end import (
    KEEP_ALIVE,
    KEEP_ALIVE_SIZE,
    SERVERS_WAIT,
    TunnelEnd,
    keep_alive_message,
    next_redial,
    ping_after,
)
from netfec.tunnel.flows import FLOW_ID_SIZE, MAX_MESSAGE

LIFETIME = 1.0  # enough for a repair by satellite; about when programs retry by themselves
_MOST_RESENT = 256


class _TwoWayEnd(TunnelEnd, asyncio.DatagramProtocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(DatagramTransport, transport)
        self._transport.on_connect, self._transport.on_end = self._on_connect, self._on_end
        self._cleanup.callback(self._transport.abort)

    async def _open_link(self, **address: Any) -> None:
        self._lifetime = self._lifetime or LIFETIME + self._options.get("latency", 0)
        options: dict[str, Any] = self._options | address | {"lifetime": self._lifetime}
        await create_datagram_endpoint(
            lambda: self, ordered=False, max_message_size=MAX_MESSAGE, **options
        )

    def _pass_in(self, message: bytes, address: Address | None = None) -> None:
        self.taken += 1
        queued = self._transport.get_write_buffer_size()
        self._transport.sendto(message, address)
        if self._transport.get_write_buffer_size() == queued:
            self._drop("they come faster than the link takes them")

    @abstractmethod
    def _on_connect(self, peer: Peer) -> None: ...

    @abstractmethod
    def _on_end(self, peer: Peer) -> None: ...


class TunnelClient(_TwoWayEnd):
    """Takes the datagrams of programs at `listen`, for the tunnel's server at `target`."""

    async def _open(self) -> None:
        self._interval = self._keep_alive or KEEP_ALIVE
        self._recent: deque[tuple[float, bytes]] = deque(maxlen=_MOST_RESENT)
        self._spoke_at = self._settled_at = -math.inf
        self._understood = False  # whether the server has answered our keep-alive
        self._redial_after = self._patience = 0.0
        await self._open_link(remote_addr=self._target)
        self._entrance = await self._open_entrance(self._from_program)

    def datagram_received(self, data: bytes, addr: Address) -> None:
        self._understood |= len(data) == KEEP_ALIVE_SIZE
        self.delivered += self._entrance.deliver(data)

    def _from_program(self, message: bytes) -> None:
        self._spoke_at = monotonic()
        self._recent.append((self._spoke_at, message))
        self._pass_in(message)

    def _tick(self, now: float) -> None:
        super()._tick(now)
        while self._recent and self._recent[0][0] + (self._lifetime or 0) <= now:
            self._recent.popleft()
        peer = self._transport.peer_at(None)
        if peer is None and now >= self._spoke_at + self._redial_after:
            self._redial_after = next_redial(self._redial_after)
            self._spoke_at = now
            self._transport.sendto(keep_alive_message(self._interval))
        elif peer is not None and peer.session is not None:
            self._tend(peer.session, now)

    def _tend(self, session: Session, now: float) -> None:
        if session.flushed:
            self._settled_at = now
        # The timeout allows for idleness. A server that is asked gets no longer than is usual.
        if now >= max(self._settled_at, session.heard_at) + self._patience:
            reason = f"nothing has come from {session.path} for {now - session.heard_at:.0f} s"
            session.fail(PeerTimeoutError(reason))
        # A server of release 1.0.0 sends nothing more to a client that has had no message for 30 s.
        elif not self._understood and self.flows and now >= self._spoke_at + KEEP_ALIVE:
            self._send_keep_alive(session)

    def _send_keep_alive(self, session: Session) -> None:
        self._spoke_at = monotonic()
        if not session.closing:
            session.send(keep_alive_message(self._interval))

    def _on_connect(self, peer: Peer) -> None:
        assert peer.session is not None
        self._sessions.add(peer.session)
        self._redial_after, self._patience = 0.0, peer.session.timeout
        self._understood = False
        ping_after(peer.session, self._interval)
        self._send_keep_alive(peer.session)
        self._say(self._target_name, "connected", f"connected to {peer.path}")

    def _on_end(self, peer: Peer) -> None:
        self._retire(peer.session)
        successor = self._transport.peer_at(None)
        if successor is None or successor.session is None:
            cause = self._describe(peer.failure) if peer.failure else f"{peer.path} has closed"
            self._say(self._target_name, "down", cause)
        # After a quiet spell, it takes a datagram to learn of a restart. That one need not be lost.
        if peer.session is not None and successor is None:
            since = max(peer.session.heard_at, monotonic() - (self._lifetime or 0))
            for sent_at, message in self._recent:
                if sent_at > since:
                    self._transport.sendto(message)
            self._recent.clear()


class TunnelServer(_TwoWayEnd):
    """Takes the tunnel's clients at `listen`, and gives each flow a socket towards `target`."""

    async def _open(self) -> None:
        self._names: dict[Peer, str] = {}  # as first heard: a NAT may change a client's port
        await self._open_exit(self._answer)
        await self._open_link(local_addr=self._listen)
        self.port = BoundSocket(self._transport.driver)
        self.address = self.port.address

    def datagram_received(self, data: bytes, addr: Address) -> None:
        if len(data) >= FLOW_ID_SIZE:
            self._pass_out(data, addr)
        elif (peer := self._transport.peer_at(addr)) and peer.session is not None:
            if not data:
                self._transport.sendto(data, addr)
            elif len(data) == KEEP_ALIVE_SIZE and not peer.session.closing:
                interval = self._keep_alive or max(int.from_bytes(data), 1)
                ping_after(peer.session, SERVERS_WAIT * interval)
                peer.session.send(keep_alive_message(interval))

    def _answer(self, message: bytes, client: Address) -> bool:
        """A client that has gone is not dialled, and a target that streams on keeps no flow."""
        present = self._transport.peer_at(client) is not None
        if present:
            self._pass_in(message, client)
        return present

    def _on_connect(self, peer: Peer) -> None:
        assert peer.session is not None
        self._sessions.add(peer.session)
        name = self._names[peer] = str(peer.path)
        self._say(name, "connected", f"{name} has connected")

    def _on_end(self, peer: Peer) -> None:
        self._retire(peer.session)
        name = self._names.pop(peer)
        if name not in self._names.values():  # or it has called again already
            cause = f": {self._describe(peer.failure)}" if peer.failure else ""
            self._say(name, None, f"{name} has gone{cause}")

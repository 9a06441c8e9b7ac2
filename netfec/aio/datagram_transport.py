"""asyncio's DatagramTransport, over one connection for each address that it talks to."""

import asyncio
import errno
import socket
from asyncio.trsock import TransportSocket
from time import monotonic
from typing import Any

from netfec.aio.addresses import SocketPath
from netfec.aio.driver import Driver
from netfec.aio.opening import for_route
from netfec.aio.peer import MESSAGE_OVERHEAD, Address, Peer, refusal, too_large
from netfec.errors import UsageError, require_range
from netfec.protocol.connection.handshake import Dialer
from netfec.protocol.session.actor import Actor
from netfec.protocol.session.base import Session

HIGH_WATER = 64 << 10  # as asyncio's
PEER_QUEUE = 8 << 20  # takes a burst from a protocol that never heeds `pause_writing`
TOTAL_QUEUE = 64 << 20  # several peers' worth, so that one that is stuck leaves room for the rest


class DatagramTransport(asyncio.DatagramTransport):
    """The protocol's callbacks run between the driver's turns, so they may call anything here."""

    def __init__(
        self,
        driver: Driver,
        protocol: asyncio.DatagramProtocol,
        remote: SocketPath | None,
        lifetime: float | None,
        max_peers: int,
    ) -> None:
        extra = {"socket": TransportSocket(driver.socket), "sockname": driver.address.address}
        super().__init__(extra | {"peername": remote and remote.address})
        self._driver = driver
        self._loop = driver.loop
        self._protocol = protocol
        self._remote = remote
        self._lifetime = lifetime
        self._max_peers = max_peers
        self._peers: set[Peer] = set()
        self._routes: dict[Address | None, Peer] = {}
        self._changed: dict[Peer, None] = {}
        self._queued = 0
        self._low, self._high = HIGH_WATER // 4, HIGH_WATER
        self._paused = self._closing = self._lost = False
        self._unflushed: OSError | None = None
        driver.on_arrival = self._accept

    def start(self) -> None:
        self._call("connection_made", self)

    def sendto(self, data: bytes | bytearray | memoryview, addr: Any = None) -> None:
        """Queue a message. Never blocks; if the queue is full, this message is the one dropped."""
        if type(data) is not bytes:
            if not isinstance(data, bytes | bytearray | memoryview):
                raise TypeError(f"a message is bytes or another buffer, not {type(data).__name__}")
            data = bytes(data)
        peer = self._routes.get(addr) or self._route(addr)
        if peer is None:
            return
        if len(data) > peer.limit:
            self._report(too_large(len(data), peer.limit))
        elif (peer.queued < PEER_QUEUE and self._queued < TOTAL_QUEUE) or (
            self._queued <= self._high
        ):
            peer.send(data, self._lifetime and monotonic() + self._lifetime)
            size = len(data) + MESSAGE_OVERHEAD
            peer.queued += size
            self._queued += size
            if self._queued > self._high and not self._paused:
                self._regulate()
        elif not peer.overflowing:
            peer.overflowing = True
            reason = f"the queue for {peer.actor.path} is full: new messages are being dropped"
            self._report(refusal(errno.ENOBUFS, reason))

    def close(self) -> None:
        """Deliver what is queued. `connection_lost` gets the error if that fails, or else None."""
        if not self._closing:
            self._stop()
            for peer in self._peers:
                peer.close()
            self._loop.call_soon(self._serve)

    def abort(self) -> None:
        """Close now. What was not delivered is dropped."""
        self._stop()
        for peer in self._peers:
            peer.abort("it was aborted")
        self._finish(None)

    def is_closing(self) -> bool:
        return self._closing

    def get_protocol(self) -> asyncio.BaseProtocol:
        return self._protocol

    def set_protocol(self, protocol: Any) -> None:
        self._protocol = protocol

    def get_write_buffer_size(self) -> int:
        return self._queued

    def get_write_buffer_limits(self) -> tuple[int, int]:
        return self._low, self._high

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        if high is None:
            high = HIGH_WATER if low is None else 4 * low
        if low is None:
            low = high // 4
        if not high >= low >= 0:
            raise UsageError(f"high ({high}) must be at least low ({low}), and low at least 0")
        self._low, self._high = low, high
        self._regulate()

    def _route(self, name: Address | None) -> Peer | None:
        """The peer for a name that has none yet. It is dialled, unless it has another name."""
        if self._closing:
            return None
        try:
            path = self._locate(name)
            peer = self._routes.get(path.address) or self._dial(path)
        except OSError as error:
            self._report(error)
            return None
        self._name(peer, name)
        return peer

    def _locate(self, name: Address | None) -> SocketPath:
        if name is None:
            if self._remote is None:
                raise UsageError("sendto needs an address, since there is no remote_addr")
            return self._remote
        if not isinstance(name, tuple) or len(name) < 2:
            raise TypeError(f"an address is a tuple of a host and a port, not {name!r}")
        require_range("port", name[1], 1, 65535)
        # Blocks for a host name, as the socket's own sendto would.
        found = socket.getaddrinfo(name[0], name[1], self._driver.address.family, socket.SOCK_DGRAM)
        path = SocketPath.of(found[0][4])
        path = path._replace(scope=name[3]) if len(name) == 4 and name[3] else path
        if self._remote not in (None, path):
            raise UsageError(f"the address must be None or remote_addr, which is {self._remote}")
        return path

    def _dial(self, path: SocketPath) -> Peer:
        endpoint = self._driver.endpoint
        if path.is_multicast:
            raise refusal(errno.EINVAL, f"{path} is a multicast group: use netfec.broadcast")
        if len(self._peers) >= self._max_peers and self._remote is None:
            raise refusal(errno.ENOBUFS, f"cannot send to {path}: max_connections is reached")
        dialer = Dialer(for_route(endpoint.options, path), path, endpoint.entropy, monotonic())
        peer = self._add(endpoint.start(dialer))
        self._name(peer, peer.address)
        return peer

    def _accept(self, session: Session) -> None:
        if self._closing:
            return session.abort("it is shutting down")
        peer = self._add(session)
        if self._remote is not None and peer.address != self._remote.address:
            self._peers.remove(peer)
            return session.abort("it talks to another address only")
        # An address that calls again has restarted or changed hands, unless our calls crossed.
        former = self._routes.get(peer.address)
        if former is None or not former.freshly_dialled:
            if former is not None:
                self._unname(former)
                former.address = former.current_address
                if former.address not in self._routes:
                    self._name(former, former.address)
            self._name(peer, peer.address)
        return None

    def _add(self, actor: Actor) -> Peer:
        peer = Peer(actor, self._driver.endpoint.options.max_message_size, self._note)
        self._peers.add(peer)
        return peer

    def _name(self, peer: Peer, name: Address | None) -> None:
        if name in self._routes:
            self._routes[name].names.remove(name)
        self._routes[name] = peer
        peer.names.add(name)

    def _unname(self, peer: Peer) -> None:
        while peer.names:
            del self._routes[peer.names.pop()]

    def _note(self, peer: Peer) -> None:
        if not self._changed:
            self._loop.call_soon(self._serve)
        self._changed[peer] = None

    def _serve(self) -> None:
        changed, self._changed = self._changed, {}
        for peer in changed:
            if peer in self._peers:
                self._attend(peer)
        self._regulate()
        if self._closing and not self._peers:
            self._finish(self._unflushed)

    def _attend(self, peer: Peer) -> None:
        self._queued -= peer.queued
        peer.refresh(self._report)
        self._queued += peer.queued
        peer.overflowing &= peer.queued > 0
        if peer.session is not None and self._deliver(peer.session, peer.address):
            self._note(peer)
        elif peer.over and peer in self._peers:
            self._unname(peer)
            if peer.actor.done:
                self._remove(peer)

    def _deliver(self, session: Session, address: Address) -> bool:
        """Hand over what has arrived, and say whether that made room for more."""
        assert session.inbox is not None
        items, take = session.inbox.items, session.take
        for _ in range(len(items)):
            message: Any = take()
            if not self._closing:
                try:
                    self._protocol.datagram_received(message, address)
                except Exception as error:
                    self._blame("datagram_received", error)
        return bool(items)

    def _remove(self, peer: Peer) -> None:
        """As with UDP, a caller that leaves is no error, unless it leaves messages behind."""
        self._peers.remove(peer)
        self._queued -= peer.queued
        if self._closing:
            self._unflushed = self._unflushed or (None if peer.flushed else peer.failure)
        elif (peer.dialled or not peer.flushed) and (failure := peer.failure):
            self._report(failure)

    def _regulate(self) -> None:
        if self._closing:
            return
        if self._queued > self._high and not self._paused:
            self._paused = True
            self._call("pause_writing")
        elif self._queued <= self._low and self._paused:
            self._paused = False
            self._call("resume_writing")

    def _stop(self) -> None:
        self._closing = True
        self._driver.endpoint.max_connections = 0
        for peer in self._peers:
            self._unname(peer)

    def _finish(self, error: OSError | None) -> None:
        if not self._lost:
            self._lost = True
            self._peers.clear()
            self._queued = 0
            self._driver.close()
            self._loop.call_soon(self._call, "connection_lost", error)

    def _report(self, error: OSError) -> None:
        """Later, so that a protocol that answers an error with `sendto` does not recurse."""
        self._loop.call_soon(self._call, "error_received", error)

    def _call(self, callback: str, *arguments: object) -> None:
        try:
            getattr(self._protocol, callback)(*arguments)
        except Exception as error:
            self._blame(callback, error)

    def _blame(self, callback: str, error: Exception) -> None:
        context = {"message": f"protocol.{callback}() failed", "exception": error}
        self._loop.call_exception_handler(context | {"transport": self, "protocol": self._protocol})

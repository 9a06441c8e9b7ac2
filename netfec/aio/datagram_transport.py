"""asyncio's DatagramTransport, over one connection for each address that it talks to."""

import asyncio
import errno
from collections.abc import Callable
from functools import partial
from time import monotonic
from typing import Any

from netfec.aio.addresses import NO_HOST, SocketPath, source_for
from netfec.aio.carriers.udp import UdpCarrier
from netfec.aio.driver import Driver
from netfec.aio.following import watch_name
from netfec.aio.lines import explained
from netfec.aio.peer import MESSAGE_OVERHEAD, Address, Peer, dial, refusal, too_large
from netfec.aio.remote import Remote, SocketView, locate
from netfec.errors import UsageError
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
        remote: Remote | None,
        lifetime: float | None,
        max_peers: int,
    ) -> None:
        sock = driver.carrier.socket if isinstance(driver.carrier, UdpCarrier) else None
        super().__init__({"socket": sock and SocketView(sock, self.get_extra_info)})
        # For the tunnel: called when a peer has connected, and when it has ended.
        self.on_connect: Callable[[Peer], None] = lambda peer: None
        self.on_end: Callable[[Peer], None] = lambda peer: None
        # With no host, an IPv4 peer keeps the form of address that an IPv4 socket gives it.
        self._family = 0 if sock is None or driver.address.remote == NO_HOST else sock.family
        self.driver = driver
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
        self._used = False  # since the remote's name was last looked up
        self._watch = None
        if remote is not None:
            name = remote.host, remote.current.port
            self._watch = watch_name(*name, self._on_lookup, self._needs_lookup, remote.family)

    def start(self) -> None:
        self._call("connection_made", self)

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        here, there = self.driver.address, self._remote and self._remote.current
        if name == "peername":
            return there and there.address_in(self._family)
        if name == "stats":
            return self.driver.endpoint.stats(self.driver.carrier.kernel_drops)
        if name != "sockname":
            return super().get_extra_info(name, default)
        if there and here.ip.is_unspecified and (source := source_for(there)):
            here = source._replace(port=here.port)
        return here.address_in(self._family)

    def peer_at(self, address: Address | None) -> Peer | None:
        """The peer that `sendto` would use without dialling."""
        return self._routes.get(address)

    def sendto(self, data: bytes | bytearray | memoryview, addr: Any = None) -> None:
        """Queue a message. Never blocks; if the queue is full, this message is the one dropped."""
        if type(data) is not bytes:
            if not isinstance(data, bytes | bytearray | memoryview):
                raise TypeError(f"a message is bytes or another buffer, not {type(data).__name__}")
            data = bytes(data)
        peer = self._routes.get(addr) or self._route(addr)
        if peer is None:
            return
        self._used = True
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
            places = locate(name, self._remote, self.driver.address, self._family)
            known = (self._routes.get(place.address_in(self._family)) for place in places)
            peer = next(filter(None, known), None) or self._dial(places)
        except OSError as error:
            self._report(error)
            return None
        self._name(peer, name)
        if self._remote is not None:
            self._name(peer, None)
        return peer

    def _dial(self, places: list[SocketPath]) -> Peer:
        path = places[0]
        if self._remote is not None and (peer := self._routes.get(None)):
            return peer
        if path.is_multicast:
            raise refusal(errno.EINVAL, f"{path} is a multicast group: use netfec.broadcast")
        if len(self._peers) >= self._max_peers and self._remote is None:
            raise refusal(errno.ENOBUFS, f"cannot send to {path}: max_connections is reached")
        peer = self._add(dial(self.driver.endpoint, places))
        if len(places) == 1:  # otherwise it has no address until one answers
            self._name(peer, peer.address)
        return peer

    def _needs_lookup(self) -> bool:
        """Not while the connection is idle and sound: the look-ups would cost more than it does."""
        peer, used, self._used = self._routes.get(None), self._used, False
        return used or peer is None or not peer.at_rest

    def _on_lookup(self, places: list[SocketPath]) -> None:
        remote, peer = self._remote, self._routes.get(None)
        assert remote is not None
        changed, remote.places = set(places) != set(remote.places), places
        if remote.current not in places:
            remote.current = places[0]
        if peer is None:
            return
        if peer.session is None and changed:
            self._unname(peer)
            self._name(peer, None)
            peer.redial(dial(self.driver.endpoint, places))
        elif peer.session is not None and peer.address != self.get_extra_info("peername"):
            self._unname(peer)
            peer.close()  # the old address may still take what it has been sent
            self._route(None)

    def _accept(self, session: Session) -> None:
        if self._closing:
            return session.abort("it is shutting down")
        peer = self._add([session])
        if self._remote is not None and peer.path._replace(local=b"") not in self._remote:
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
        self._connected(peer)
        return None

    def _connected(self, peer: Peer) -> None:
        if peer.names and peer.address not in self._routes:
            self._name(peer, peer.address)
        if self._remote is not None and peer.names:
            self._remote.current = peer.path._replace(local=b"")
        self.on_connect(peer)

    def _add(self, actors: list[Actor]) -> Peer:
        limit = self.driver.endpoint.options.max_message_size
        peer = Peer(actors, self._family, limit, self._note)
        peer.explain = partial(explained, driver=self.driver)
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
        dialling = peer.session is None
        peer.refresh(self._report)
        self._queued += peer.queued
        if dialling and peer.session is not None:
            self._connected(peer)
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
        self.on_end(peer)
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
        if self._watch is not None:
            self._watch.cancel()
        self.driver.endpoint.max_connections = 0
        for peer in self._peers:
            self._unname(peer)

    def _finish(self, error: OSError | None) -> None:
        if not self._lost:
            self._lost = True
            self._peers.clear()
            self._queued = 0
            self.driver.close()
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

"""Carries datagrams over a UDP socket."""

import asyncio
import contextlib
import errno
import math
import socket

from netfec._native.datagrams import Datagrams
from netfec.aio.addresses import SocketPath
from netfec.aio.carriers.base import Carrier, Owner
from netfec.aio.carriers.batches import PortableSocket, batch_socket
from netfec.aio.carriers.sockets import watch_again
from netfec.protocol.congestion.pacing import QUANTUM

_FULL = (errno.EAGAIN, errno.ENOBUFS)
_NO_OFFLOAD = (errno.EIO, errno.EINVAL, errno.EMSGSIZE)
_LONGEST_BLOCK = 0.5  # a full socket is waited for this long; then its datagrams count as lost


class UdpCarrier(Carrier):
    def __init__(self, sock: socket.socket, address: SocketPath | None = None) -> None:
        """`address` is what it goes by, if not what the socket says."""
        self.socket, self.batches = sock, batch_socket(sock)
        self.address = address or SocketPath.of(sock.getsockname())
        self.can_pause = not isinstance(self.batches, PortableSocket)
        self._loop = asyncio.get_running_loop()
        self._send_error: OSError | None = None  # the latest, unless something has left since
        self._blocked_since = math.inf

    @property
    def closed(self) -> bool:
        return self.socket.fileno() < 0

    @property
    def kernel_drops(self) -> int:
        return self.batches.kernel_drops

    @property
    def busy(self) -> bool:
        return self._blocked_since < math.inf

    @property
    def trouble(self) -> str | None:
        error = self._send_error
        return None if error is None else f"sending fails: {error.strerror}"

    def start(self, owner: Owner) -> None:
        self._owner = owner
        self._loop.add_reader(self.socket.fileno(), owner.on_readable)

    def pause(self, paused: bool) -> None:
        if paused:
            self._loop.remove_reader(self.socket.fileno())
        else:
            self.start(self._owner)

    def replace_socket(self, sock: socket.socket) -> None:
        """Go on with another socket, such as one of the other family."""
        owner = self._owner
        self.close()
        self.socket, self.batches = sock, batch_socket(sock)
        self.address = SocketPath.of(sock.getsockname())
        self.start(owner)

    def receive(self, batch: Datagrams) -> bool:
        try:
            return self.batches.receive(batch)
        except OSError:  # about an earlier datagram, which counts as lost
            batch.clear()
            watch_again(self.socket, self._owner.on_readable)
            return False

    def send(self, batch: Datagrams, now: float) -> float:
        batches = self.batches
        doubted, cleared = 0, False
        while waiting := len(batch):
            try:
                batches.send(batch)
                self._send_error = None
            except OSError as error:
                if error.errno in _FULL:
                    since = now if len(batch) < waiting else min(self._blocked_since, now)
                    self._blocked_since = since
                    if now < since + _LONGEST_BLOCK:
                        break
                    while len(batch):
                        self._lose_first(batch, error)
                elif error.errno in _NO_OFFLOAD and batches.segmenting:
                    batches.segmenting, doubted = False, len(batch)
                else:
                    # If the same datagram fails alone, offload was not at fault: one peer's path
                    # must not slow the port down for good.
                    cleared |= len(batch) == doubted
                    self._lose_first(batch, error)
        batches.segmenting |= cleared
        if not len(batch):
            self._blocked_since = math.inf
        return now + QUANTUM

    def send_early(self, batch: Datagrams) -> None:
        with contextlib.suppress(OSError):
            self.batches.send(batch)

    def close(self) -> None:
        self._loop.remove_reader(self.socket.fileno())
        self.socket.close()
        del self._owner  # a cycle would keep its buffers until the collector ran

    def _lose_first(self, batch: Datagrams, error: OSError) -> None:
        """A route may come back, so the datagram is just lost."""
        datagram, path = batch[0]
        batch.drop(1)
        self._send_error = error
        self._owner.on_refused(datagram, path, error)

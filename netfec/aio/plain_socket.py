"""A UDP socket for another program's datagrams, which pass through it unchanged."""

import asyncio
import socket
from collections.abc import Callable, Iterable

from netfec._native.datagrams import Datagrams
from netfec.aio.addresses import SocketPath
from netfec.aio.batches import batch_socket
from netfec.aio.sockets import listening_socket, try_option

# Linux's numbers. Unlike netfec, other programs may count on IP to fragment their datagrams.
_IP_MTU_DISCOVER, _IPV6_MTU_DISCOVER, _FRAGMENT_IF_NEEDED = 10, 23, 1


class PlainSocket:
    """A bound socket that calls `on_read` with each batch of datagrams that arrives.

    `batch` is scratch space for reads. It is large, so sockets should share one. With `damaged`,
    IPv6 datagrams that have no checksum are taken too.
    """

    def __init__(
        self,
        place: SocketPath,
        batch: Datagrams,
        on_read: Callable[[Datagrams], None],
        *,
        damaged: bool = False,
    ) -> None:
        self._socket = sock = listening_socket(place, damaged=damaged)
        try_option(sock, socket.IPPROTO_IP, _IP_MTU_DISCOVER, _FRAGMENT_IF_NEEDED)
        try_option(sock, socket.IPPROTO_IPV6, _IPV6_MTU_DISCOVER, _FRAGMENT_IF_NEEDED)
        self.address = SocketPath.of(sock.getsockname())
        self._batches = batch_socket(sock)
        self._inbound, self._outbound = batch, Datagrams()
        self._on_read = on_read
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(sock.fileno(), self._read)

    def send(self, datagrams: Iterable[bytes], path: SocketPath) -> None:
        """Any that the system refuses are dropped, as a router would."""
        out, batches = self._outbound, self._batches
        for datagram in datagrams:
            out.append(datagram, path)
        segmenting = batches.segmenting
        while len(out):
            try:
                batches.send(out)
            except OSError:
                if batches.segmenting:  # what is refused as one packet may pass apart
                    batches.segmenting = False
                else:
                    out.drop(1)
        batches.segmenting = segmenting

    def close(self) -> None:
        self._loop.remove_reader(self._socket.fileno())
        self._socket.close()

    def _read(self) -> None:
        try:
            self._batches.receive(self._inbound)
        except OSError:  # about an earlier datagram, which counts as lost
            return
        self._on_read(self._inbound)

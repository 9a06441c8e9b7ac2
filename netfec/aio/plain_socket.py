"""A UDP socket for another program's datagrams, which pass through it unchanged."""

import asyncio
import contextlib
import errno
import socket
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from netfec._native.datagrams import Datagrams
from netfec.aio.addresses import SocketPath
from netfec.aio.carriers.batches import batch_socket
from netfec.aio.carriers.sockets import bind_first, listening_socket, try_option, watch_again

# Linux's numbers. Unlike netfec, other programs may count on IP to fragment their datagrams.
_IP_MTU_DISCOVER, _IPV6_MTU_DISCOVER, _FRAGMENT_IF_NEEDED = 10, 23, 1
_IP_RECVERR, _IPV6_RECVERR = 11, 25


class PlainSocket:
    """A socket at the first of `places` that this host has. It calls `on_read` with each batch.

    `batch` is scratch space for reads. It is large, so sockets should share one. With `damaged`,
    IPv6 datagrams that have no checksum are taken too.
    """

    def __init__(
        self,
        places: Sequence[SocketPath],
        batch: Datagrams,
        on_read: Callable[[Datagrams], None],
        *,
        damaged: bool = False,
    ) -> None:
        sock, self.address = bind_first(places, partial(listening_socket, damaged=damaged))
        try_option(sock, socket.IPPROTO_IP, _IP_MTU_DISCOVER, _FRAGMENT_IF_NEEDED)
        try_option(sock, socket.IPPROTO_IPV6, _IPV6_MTU_DISCOVER, _FRAGMENT_IF_NEEDED)
        self._socket = sock
        self._batches = batch_socket(sock)
        self._inbound, self._outbound = batch, Datagrams()
        self._on_read = on_read
        self._on_refused: Callable[[SocketPath], None] | None = None
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(sock.fileno(), self._read)

    @property
    def closed(self) -> bool:
        return self._socket.fileno() < 0

    @property
    def kernel_drops(self) -> int:
        return self._batches.kernel_drops

    def watch_refusals(self, on_refused: Callable[[SocketPath], None]) -> None:
        """On Linux, tell of each address that ICMP says a datagram could not reach."""
        try_option(self._socket, socket.IPPROTO_IPV6, _IPV6_RECVERR)
        if try_option(self._socket, socket.IPPROTO_IP, _IP_RECVERR):
            self._on_refused = on_refused

    def send(self, datagrams: Iterable[bytes], path: SocketPath) -> None:
        """Any that the system refuses are dropped, as a router would."""
        out, batches = self._outbound, self._batches
        for datagram in datagrams:
            out.append(datagram, path)
        segmenting, refusing = batches.segmenting, []
        while len(out):
            try:
                batches.send(out)
            except OSError:
                refusing += self._refusals()
                if batches.segmenting:  # what is refused as one packet may pass apart
                    batches.segmenting = False
                else:
                    out.drop(1)
        batches.segmenting = segmenting
        self._tell(refusing + self._refusals())

    def close(self) -> None:
        self._loop.remove_reader(self._socket.fileno())
        self._socket.close()

    def _read(self) -> None:
        refusing = self._refusals()
        self._tell(refusing)
        try:
            self._batches.receive(self._inbound)
        except OSError:  # about an earlier datagram, which counts as lost
            self._inbound.clear()
        if refusing or not len(self._inbound):  # an error woke us, even if `send` has taken it
            watch_again(self._socket, self._read)
        self._on_read(self._inbound)

    def _refusals(self) -> list[SocketPath]:
        refusing = []
        if self._on_refused is not None:
            with contextlib.suppress(OSError):  # there are no more
                while True:
                    _, control, _, address = self._socket.recvmsg(0, 256, socket.MSG_ERRQUEUE)
                    codes = {int.from_bytes(data[:4], sys.byteorder) for _, _, data in control}
                    if address and errno.EMSGSIZE not in codes:  # which IP mends by itself
                        refusing.append(SocketPath.of(address))
        return refusing

    def _tell(self, refusing: list[SocketPath]) -> None:
        if self._on_refused is not None:
            for place in refusing:
                self._on_refused(place)

"""Moves batches of datagrams through a socket: by the compiled path, or one at a time anywhere."""

import ipaddress
import socket
import sys
from typing import Protocol

from netfec._native import sockets as native
from netfec._native.datagrams import Datagrams
from netfec.aio.addresses import SocketPath
from netfec.aio.carriers.sockets import (
    IP_PKTINFO,
    LINUX,
    SO_RXQ_OVFL,
    UDP_GRO,
    UDP_SEGMENT,
    GroupSocket,
    try_option,
)

_LARGEST_DATAGRAM = 65535
_CONTROL_SIZE = 128
_BATCH = 64


class BatchSocket(Protocol):
    segmenting: bool

    @property
    def kernel_drops(self) -> int: ...

    def receive(self, batch: Datagrams) -> bool:
        """Replace the batch with what has arrived. Returns whether more may be waiting."""

    def send(self, batch: Datagrams) -> None:
        """Send the batch and empty it. After an OSError, the datagram at fault is its first."""


def batch_socket(sock: socket.socket) -> BatchSocket:
    if isinstance(sock, GroupSocket) and sock.outlet is not None:
        return _SplitSocket(_fastest(sock), _fastest(sock.outlet))
    return _fastest(sock)


def _fastest(sock: socket.socket) -> BatchSocket:
    if not native.AVAILABLE:
        return PortableSocket(sock)
    try_option(sock, socket.IPPROTO_UDP, UDP_GRO)
    segmenting = try_option(sock, socket.IPPROTO_UDP, UDP_SEGMENT, 0)
    return native.BatchedSocket(sock.fileno(), segmenting, SocketPath)


class _SplitSocket:
    """Receives through one socket, and sends through another."""

    def __init__(self, inlet: BatchSocket, outlet: BatchSocket) -> None:
        self.segmenting = outlet.segmenting
        self._inlet, self._outlet = inlet, outlet

    @property
    def kernel_drops(self) -> int:
        return self._inlet.kernel_drops

    def receive(self, batch: Datagrams) -> bool:
        return self._inlet.receive(batch)

    def send(self, batch: Datagrams) -> None:
        self._outlet.segmenting = self.segmenting
        self._outlet.send(batch)


class PortableSocket:
    def __init__(self, sock: socket.socket) -> None:
        self.segmenting = False
        self.kernel_drops = 0
        self._socket, self._family = sock, sock.family

    def receive(self, batch: Datagrams) -> bool:
        batch.clear()
        for _ in range(_BATCH):
            try:
                datagram, control, _, address = self._socket.recvmsg(
                    _LARGEST_DATAGRAM, _CONTROL_SIZE
                )
            except BlockingIOError:
                return False
            batch.append(datagram, SocketPath.of(address, self._read_control(control)))
        return True

    def send(self, batch: Datagrams) -> None:
        while len(batch):
            datagram, path = batch[0]
            address = path.address_in(self._family)
            self._socket.sendmsg([datagram], _source_control(path.local), 0, address)
            batch.drop(1)

    def _read_control(self, control: list[tuple[int, int, bytes]]) -> bytes:
        """Note the kernel's drops, and return the address that was called."""
        local = b""
        for level, kind, data in control if LINUX else []:
            if (level, kind) == (socket.SOL_SOCKET, SO_RXQ_OVFL):
                self.kernel_drops = int.from_bytes(data[:4], sys.byteorder)
            elif (level, kind) == (socket.IPPROTO_IP, IP_PKTINFO):
                local = data[4:8]
            elif (level, kind) == (socket.IPPROTO_IPV6, socket.IPV6_PKTINFO):
                called = ipaddress.IPv6Address(data[:16])
                # For IPv4 only the other message says where to answer a broadcast from.
                if not (called.is_multicast or called.ipv4_mapped):
                    local = called.packed
        return local


def _source_control(local: bytes) -> list[tuple[int, int, bytes]]:
    if len(local) == 4:
        return [(socket.IPPROTO_IP, IP_PKTINFO, bytes(4) + local + bytes(4))]
    return [(socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, local + bytes(4))] if local else []

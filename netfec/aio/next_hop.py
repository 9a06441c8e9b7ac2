"""Asks Linux whether a datagram's next hop has answered ARP, or IPv6's neighbour discovery.

Across a data diode it cannot. `sendto` succeeds all the same, and the kernel then holds the
datagram for three seconds and drops it. Only its tables tell. They are read after every batch that
is sent, so this speaks rtnetlink itself: two fixed requests, of some microseconds each.
"""

import contextlib
import math
import socket
import struct
from time import monotonic
from typing import NamedTuple

from netfec.aio.addresses import SocketPath
from netfec.aio.carriers.sockets import LINUX
from netfec.errors import NetworkError

_HEADER = struct.Struct("IHHII")  # length, type, flags, sequence, port
_ROUTE = struct.Struct("8BI")  # family, prefix length, ..., type, flags
_NEIGHBOUR = struct.Struct("BxxxiHBB")  # family, interface, state, flags, type
_ATTRIBUTE = struct.Struct("HH")  # length, type
_INDEX = struct.Struct("i")
_REQUEST, _ERROR, _GET_ROUTE, _GET_NEIGHBOUR = 1, 2, 26, 30
_DESTINATION, _INTERFACE, _GATEWAY, _VIA = 1, 4, 5, 18
_UNICAST = 1
_UNRESOLVED = 0x01 | 0x20  # NUD_INCOMPLETE, NUD_FAILED
_ROUTE_LIFE = 0.1  # routes change rarely, and cost the most to look up


class _Hop(NamedTuple):
    address: SocketPath
    interface: int


class NextHop:
    """Where the kernel will not say, as on other systems, nothing is ever in the way."""

    def __init__(self) -> None:
        self._socket: socket.socket | None = None
        self._route: tuple[SocketPath | None, _Hop | None, float] = None, None, -math.inf
        if LINUX:
            with contextlib.suppress(OSError):
                kind = socket.SOCK_RAW | socket.SOCK_NONBLOCK
                self._socket = socket.socket(socket.AF_NETLINK, kind, socket.NETLINK_ROUTE)

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()

    def obstacle(self, peer: SocketPath) -> NetworkError | None:
        """Why what has just been sent to `peer` is still on this host, if it is."""
        known, hop, expiry = self._route
        if peer != known or monotonic() >= expiry:
            hop = self._look_up(peer)
            self._route = peer, hop, monotonic() + _ROUTE_LIFE
        if hop is None:
            return None
        request = _NEIGHBOUR.pack(hop.address.family, hop.interface, 0, 0, 0)
        answer = self._ask(_GET_NEIGHBOUR, request + _attribute(_DESTINATION, hop.address.remote))
        if answer is None or not _NEIGHBOUR.unpack_from(answer)[2] & _UNRESOLVED:
            return None
        return _unanswered(peer, hop)

    def _look_up(self, peer: SocketPath) -> _Hop | None:
        request = _ROUTE.pack(peer.family, 8 * len(peer.remote), *bytes(7))
        request += _attribute(_DESTINATION, peer.remote)
        if peer.scope:
            request += _attribute(_INTERFACE, _INDEX.pack(peer.scope))
        answer = self._ask(_GET_ROUTE, request)
        if answer is None or _ROUTE.unpack_from(answer)[7] != _UNICAST:
            return None
        fields = _attributes(answer[_ROUTE.size :])
        if _INTERFACE not in fields:
            return None
        address = fields.get(_GATEWAY) or fields.get(_VIA, b"")[2:] or peer.remote
        return _Hop(SocketPath(address, 0), *_INDEX.unpack(fields[_INTERFACE]))

    def _ask(self, kind: int, request: bytes) -> bytes | None:
        """The kernel has answered by the time that `send` returns."""
        if self._socket is None:
            return None
        try:
            header = _HEADER.pack(_HEADER.size + len(request), kind, _REQUEST, 0, 0)
            self._socket.send(header + request)
            answer = self._socket.recv(4096)
        except OSError:
            return None
        return None if _HEADER.unpack_from(answer)[1] == _ERROR else answer[_HEADER.size :]


def _attribute(kind: int, value: bytes) -> bytes:
    return _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + value


def _attributes(data: bytes) -> dict[int, bytes]:
    found = {}
    while len(data) >= _ATTRIBUTE.size:
        length, kind = _ATTRIBUTE.unpack_from(data)
        found[kind] = data[_ATTRIBUTE.size : length]
        data = data[max(length + -length % 4, _ATTRIBUTE.size) :]
    return found


def _unanswered(peer: SocketPath, hop: _Hop) -> NetworkError:
    device, host = "INTERFACE", hop.address.host
    with contextlib.suppress(OSError):
        device = socket.if_indextoname(hop.interface)
    who = host if hop.address.remote == peer.remote else f"its gateway {host}"
    asked = "ARP" if hop.address.family == socket.AF_INET else "neighbour discovery"
    return NetworkError(
        f"cannot send to {peer}: {who} does not answer {asked}, so nothing leaves this host. "
        f"Across a one-way link it cannot: give its MAC address with "
        f"`ip neigh replace {host} lladdr MAC dev {device} nud permanent`"
    )

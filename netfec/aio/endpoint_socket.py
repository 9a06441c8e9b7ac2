"""From the address arguments of asyncio's `create_datagram_endpoint` to a socket."""

import contextlib
import socket
from functools import partial
from typing import Any, NamedTuple

from netfec.aio.addresses import (
    NO_HOST,
    ResolutionError,
    SocketPath,
    is_literal,
    look_up,
    resolve,
)
from netfec.aio.carriers.sockets import answer_as_called, bind_first, listening_socket, prepare
from netfec.aio.peer import Address
from netfec.aio.remote import Remote
from netfec.errors import UsageError, require_range

_WILDCARDS = {socket.AF_INET: bytes(4), socket.AF_INET6: bytes(16)}


class AddressTypeError(UsageError, TypeError):
    """A UsageError in the form that asyncio raises."""


class EndpointSocket(NamedTuple):
    socket: socket.socket
    place: SocketPath
    remote: Remote | None


async def open_socket(
    local_addr: Address | None, remote_addr: Address | None, family: int, flags: int, shared: bool
) -> EndpointSocket:
    if family not in (0, *_WILDCARDS):
        raise UsageError(f"family must be AF_INET or AF_INET6, not {family!r}")
    if not (local_addr or remote_addr or family):
        raise UsageError("give local_addr, remote_addr or both; ('0.0.0.0', 0) is any free port")
    theres = await _places("remote_addr", remote_addr, family, flags)
    heres = await _places("local_addr", local_addr, family, flags)
    host = _host(remote_addr[0]) if remote_addr else None
    if not heres:  # a name may come to have an address of the other family
        fixed = not family and (host is None or is_literal(host))
        heres = [SocketPath(bytes(len(each.remote)), 0) for each in theres if fixed]
        heres = heres or [SocketPath(NO_HOST, 0)]
    heres = [_narrowed(here, family) for here in heres]
    heres = [here for here in heres if not theres or _reachable(here, theres)]
    if not heres:
        raise UsageError("local_addr and remote_addr must both be IPv4 or both be IPv6")
    sock, place = bind_first(heres, partial(listening_socket, shared=shared))
    if not theres:
        return EndpointSocket(sock, place, None)
    theres = _reachable(place, theres)
    only = 0 if place.remote == NO_HOST else place.family
    return EndpointSocket(sock, place, Remote(host or theres[0].host, theres, only))


def adopt_socket(sock: socket.socket) -> EndpointSocket:
    """The application's own socket, which may be bound or connected."""
    if sock.type != socket.SOCK_DGRAM or sock.family not in _WILDCARDS:
        raise UsageError(f"sock must be a UDP socket, not {sock!r}")
    prepare(sock)
    answer_as_called(sock)
    if not sock.getsockname()[1]:
        sock.bind(("", 0))
    remote = None
    with contextlib.suppress(OSError):
        peer = SocketPath.of(sock.getpeername())
        remote = Remote(peer.host, [peer], sock.family)
    return EndpointSocket(sock, SocketPath.of(sock.getsockname()), remote)


def _narrowed(here: SocketPath, family: int) -> SocketPath:
    if here.remote == NO_HOST and family:
        return here._replace(remote=_WILDCARDS[socket.AddressFamily(family)])
    return here


def _reachable(here: SocketPath, theres: list[SocketPath]) -> list[SocketPath]:
    return [there for there in theres if here.remote == NO_HOST or here.family == there.family]


async def _places(name: str, address: Address | None, family: int, flags: int) -> list[SocketPath]:
    if address is None:
        return []
    if not isinstance(address, tuple) or len(address) not in (2, 4):
        raise AddressTypeError(f"{name} must be a tuple of a host and a port, not {address!r}")
    host, port, listening = _host(address[0]), _port(address[1]), name == "local_addr"
    if host is None:  # loopback, or with AI_PASSIVE the wildcard
        require_range("port", port, 0 if listening else 1, 65535)
        return await look_up(None, port, family, flags)
    found = await resolve(host, port, listening=listening, family=family, flags=flags)
    if found[0].is_multicast:
        raise UsageError(f"{name} is a multicast group: use netfec.broadcast and netfec.listen")
    return [path._replace(scope=address[3]) if any(address[3:]) else path for path in found]


def _host(host: Any) -> Any:
    return host.decode(errors="replace") if isinstance(host, bytes) else host


def _port(port: Any) -> Any:
    """As getaddrinfo takes it: a number, its digits, the name of a service, or None for any."""
    if not isinstance(port, str | bytes):
        return 0 if port is None else port
    text = _host(port) or "0"
    with contextlib.suppress(ValueError):
        return int(text)
    try:
        return socket.getservbyname(text, "udp")
    except (OSError, ValueError):
        raise ResolutionError(f"the port {port!r} is no number, and no service's name") from None

"""Opens UDP sockets with the options that the transport needs."""

import asyncio
import contextlib
import errno
import ipaddress
import socket
import struct
import sys
from collections.abc import Callable, Iterator, Sequence

from netfec.aio.addresses import NO_HOST, SocketPath
from netfec.errors import NetworkError, UsageError, require_range

LINUX = sys.platform == "linux"

# Linux's numbers for what the socket module does not name.
IP_PKTINFO = 8
SO_RXQ_OVFL = 40
UDP_SEGMENT, UDP_GRO = 103, 104
_SO_NO_CHECK, _SO_BINDTOIFINDEX = 11, 62
_UDP_NO_CHECK6_TX, _UDP_NO_CHECK6_RX = 101, 102
_IP_MTU_DISCOVER, _IPV6_MTU_DISCOVER, _DO_NOT_FRAGMENT = 10, 23, 2
_IP_MTU, _IPV6_MTU = 14, 24
_IP_MULTICAST_ALL = 49

# Some milliseconds at loopback speed. The kernel grants at most net.core.rmem_max and wmem_max.
BUFFER_SIZE = 4 << 20

_RESERVED_GROUP = (
    "ff0e::"  # RFC 4291 lets nobody use it, so a socket that is bound to it hears nothing
)
_NOT_HERE = (errno.EAFNOSUPPORT, errno.EADDRNOTAVAIL)


class GroupSocket(socket.socket):
    """A member of a group. If it cannot send as the routes say, its `outlet` sends for it."""

    outlet: socket.socket | None = None

    def close(self) -> None:
        if self.outlet is not None:
            self.outlet.close()
        super().close()


def try_option(sock: socket.socket, level: int, option: int, value: int = 1) -> bool:
    """Set one of Linux's options, and say whether this kernel has it."""
    try:
        if LINUX:
            sock.setsockopt(level, option, value)
    except OSError:
        return False
    return LINUX


def prepare(sock: socket.socket) -> None:
    """Set the options that every socket of ours has."""
    sock.setblocking(False)
    for buffer in (socket.SO_RCVBUF, socket.SO_SNDBUF):
        with contextlib.suppress(OSError):  # other kernels refuse where Linux clamps
            sock.setsockopt(socket.SOL_SOCKET, buffer, BUFFER_SIZE)
    try_option(sock, socket.SOL_SOCKET, SO_RXQ_OVFL)
    try_option(sock, socket.IPPROTO_IP, _IP_MTU_DISCOVER, _DO_NOT_FRAGMENT)
    try_option(sock, socket.IPPROTO_IPV6, _IPV6_MTU_DISCOVER, _DO_NOT_FRAGMENT)


def answer_as_called(sock: socket.socket) -> None:
    """Have each datagram come with the address to answer it from."""
    try_option(sock, socket.IPPROTO_IP, IP_PKTINFO)
    try_option(sock, socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO)


@contextlib.contextmanager
def _opening(kind: type[socket.socket], family: int, purpose: str) -> Iterator[socket.socket]:
    """A new socket, which is closed again if it cannot be set up. It stays unconnected, so that it
    outlives a change of this host's address, and hears no errors from closed ports."""
    with contextlib.ExitStack() as cleanup:
        try:
            sock = cleanup.enter_context(kind(family, socket.SOCK_DGRAM))
            prepare(sock)
            yield sock
        except OSError as error:
            failure = NetworkError(f"cannot {purpose}: {error.strerror or error}")
            failure.errno = error.errno
            raise failure from None
        cleanup.pop_all()


def bind_first(
    places: Sequence[SocketPath], bind: Callable[[SocketPath], socket.socket]
) -> tuple[socket.socket, SocketPath]:
    """A socket at the first of these places that this host has, and where that is."""
    failures = []
    for place in places:
        try:
            sock = bind(place)
        except NetworkError as error:
            if error.errno not in _NOT_HERE:
                raise
            failures.append(error)
        else:
            return sock, place._replace(port=sock.getsockname()[1])
    raise failures[0]


def listening_socket(
    place: SocketPath, interface: str | None = None, damaged: bool = False, shared: bool = False
) -> socket.socket:
    """Bound to `place`, and a member if that is a group.

    `damaged`: take IPv6 with no checksum. `shared`: let other sockets have the port too.
    """
    _require_group(place, interface)
    both_families = place.remote == NO_HOST and _has_dual_stack()
    if place.remote == NO_HOST:
        place = place._replace(remote=bytes(16 if both_families else 4))
    kind = GroupSocket if place.is_multicast else socket.socket
    shown = f":{place.port}" if both_families else place
    with _opening(kind, place.family, f"listen on {shown}") as sock:
        if both_families:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        if shared:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        if isinstance(sock, GroupSocket):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            place = _join(sock, place, interface)
        answer_as_called(sock)
        if place.family == socket.AF_INET6:
            try_option(sock, socket.IPPROTO_UDP, _UDP_NO_CHECK6_RX, damaged)
        sock.bind(place.address)
        if isinstance(sock, GroupSocket):
            sock.outlet = _outlet_for(place._replace(port=sock.getsockname()[1]))
    return sock


def _has_dual_stack() -> bool:
    with contextlib.suppress(OSError), socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as probe:
        probe.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        return True
    return False


def _outlet_for(group: SocketPath) -> socket.socket | None:
    """On macOS and the BSDs, a socket that is bound to a group cannot send. On Linux, an IPv6
    member is tied to its interface, while the way back to the sender may lead through another."""
    if LINUX and not group.scope:
        return None
    with _opening(socket.socket, group.family, "open a socket for answers") as outlet:
        outlet.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, LINUX)
        outlet.bind((_RESERVED_GROUP, group.port) if LINUX else ("", 0))
    return outlet


def sending_socket(
    peer: SocketPath,
    interface: str | None = None,
    ttl: int | None = None,
    broadcast: bool = False,
    ipv4_too: bool = False,
) -> socket.socket:
    _require_group(peer, interface)
    if ttl is not None:
        require_range("ttl", ttl, 0 if peer.is_multicast else 1, 255)
    with _opening(socket.socket, peer.family, f"send to {peer}") as sock:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, broadcast)
        if peer.family == socket.AF_INET:
            level = socket.IPPROTO_IP
            hops = socket.IP_MULTICAST_TTL if peer.is_multicast else socket.IP_TTL
            if interface is not None:
                choice = _ipv4_interface(interface)
                sock.setsockopt(
                    level, socket.IP_MULTICAST_IF, bytes(4) + choice if LINUX else choice
                )
        else:
            level = socket.IPPROTO_IPV6
            hops = socket.IPV6_MULTICAST_HOPS if peer.is_multicast else socket.IPV6_UNICAST_HOPS
            if interface is not None:
                sock.setsockopt(level, socket.IPV6_MULTICAST_IF, _index(interface))
        if ttl is not None:
            sock.setsockopt(level, hops, ttl)
        if ipv4_too:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
            if ttl is not None:
                try_option(sock, socket.IPPROTO_IP, socket.IP_TTL, ttl)
        sock.bind(("", 0))
    return sock


def watch_again(sock: socket.socket, read: Callable[[], None]) -> None:
    """uvloop stops watching a socket that has had an error, once its reader has returned."""
    loop = asyncio.get_running_loop()

    def watch() -> None:
        if sock.fileno() >= 0:
            loop.remove_reader(sock.fileno())
            loop.add_reader(sock.fileno(), read)

    loop.call_soon(watch)


def pass_damage(sock: socket.socket) -> None:
    """Send without UDP checksums, or the receiver's kernel would discard what is damaged."""
    ipv4 = sock.family == socket.AF_INET
    option = (socket.SOL_SOCKET, _SO_NO_CHECK) if ipv4 else (socket.IPPROTO_UDP, _UDP_NO_CHECK6_TX)
    if not try_option(sock, *option):
        raise NetworkError("cannot turn off UDP checksums, as this scheme needs: only Linux can")


def granted_buffer() -> int:
    """How many bytes of datagrams one of our sockets can hold, or 0 if that cannot be found out."""
    with contextlib.suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_SIZE)
        # The kernel counts its own bookkeeping too.
        return probe.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) * 3 // 4
    return 0


def route_mtu(peer: SocketPath, interface: str | None = None) -> int | None:
    """The largest packet that the kernel would send to a peer, if it knows. Nothing is sent."""
    ipv4 = peer.family == socket.AF_INET
    option = (socket.IPPROTO_IP, _IP_MTU) if ipv4 else (socket.IPPROTO_IPV6, _IPV6_MTU)
    interface = interface if peer.is_multicast else None
    with contextlib.suppress(OSError), sending_socket(peer, interface, broadcast=True) as probe:
        probe.connect(peer.address)
        return probe.getsockopt(*option) if LINUX else None
    return None


def _require_group(place: SocketPath, interface: str | None) -> None:
    if interface is not None and not place.is_multicast:
        reason = f"interface is for multicast, and {place.host} is no multicast address"
        raise UsageError(reason).about("interface")


def _join(sock: socket.socket, group: SocketPath, interface: str | None) -> SocketPath:
    """Join a group, and return the place to bind to."""
    if group.family == socket.AF_INET:
        try_option(sock, socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
        choice = bytes(4) if interface is None else _ipv4_interface(interface)
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group.remote + choice)
        return group
    index = group.scope if interface is None else _index(interface)
    request = group.remote + struct.pack("I", index)
    sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
    link_local = group.remote[1] & 15 <= 2
    if link_local and not index:
        raise UsageError(f"{group.host} exists on each link: name the interface").about("interface")
    # Linux gives an IPv6 member the group's datagrams from every interface that any socket joined.
    try_option(sock, socket.SOL_SOCKET, _SO_BINDTOIFINDEX, index)
    return group._replace(scope=index)


def _ipv4_interface(interface: str) -> bytes:
    """The end of an ip_mreqn: the interface's address, and on Linux its index."""
    try:
        address, index = ipaddress.IPv4Address(interface).packed, 0
    except ValueError:
        if not LINUX:
            raise UsageError("on this system, give the interface by its IPv4 address") from None
        address, index = bytes(4), _index(interface)
    return address + struct.pack("i", index) if LINUX else address


def _index(interface: str) -> int:
    try:
        return socket.if_nametoindex(interface)
    except (OSError, ValueError):
        names = ", ".join(name for _, name in socket.if_nameindex())
        raise OSError(errno.ENODEV, f"there is no interface {interface!r}, only {names}") from None

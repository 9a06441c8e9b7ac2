"""Hosts, ports and serial lines, as users write them and as the system takes them."""

import asyncio
import contextlib
import ipaddress
import itertools
import os
import re
import socket
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

from netfec.errors import NetworkError, UsageError, require_range

NEXT_ADDRESS_AFTER = 0.25  # RFC 8305's wait before trying a host's next address too
NO_HOST = b""  # as a place to listen: every address of both families
_LINE = re.compile(r"serial:([^\0]+)@([0-9]{1,9})")
_BAUDS = (150, 100_000_000)  # the least that carries the least `rate`
_MAPPED = bytes(10) + b"\xff\xff"  # what an IPv6 socket puts before an IPv4 address


class ResolutionError(NetworkError, socket.gaierror):
    """A NetworkError in the form that asyncio and the socket module raise."""


class SocketPath(NamedTuple):
    """A peer's address, and ours that it called. Addresses are packed; `local` may be empty.

    An IPv4 address has four bytes, whichever family of socket it is reached through.
    """

    remote: bytes
    port: int
    scope: int = 0
    local: bytes = b""

    @classmethod
    def of(cls, address: tuple[Any, ...], local: bytes = b"") -> Self:
        """From an address as the socket module gives it."""
        packed = ipaddress.ip_address(address[0].partition("%")[0]).packed.removeprefix(_MAPPED)
        return cls(packed, address[1], address[3] if len(address) == 4 else 0, local)

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET if len(self.remote) == 4 else socket.AF_INET6

    @property
    def host(self) -> str:
        """NO_HOST goes by IPv4's wildcard, which can be called even where IPv6 is turned off."""
        return socket.inet_ntop(self.family, self.remote) if self.remote else "0.0.0.0"

    @property
    def ip(self) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
        return ipaddress.ip_address(self.remote or bytes(4))

    @property
    def address(self) -> tuple[Any, ...]:
        """As the socket module takes it."""
        return self.host, self.port, *((0, self.scope) if len(self.remote) == 16 else ())

    def address_in(self, family: int) -> tuple[Any, ...]:
        """As a socket of this family takes it."""
        if family == socket.AF_INET6 and len(self.remote) == 4:
            return self._replace(remote=_MAPPED + self.remote).address
        return self.address

    @property
    def is_multicast(self) -> bool:
        return self.ip.is_multicast

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class LinePath(SocketPath):
    """The other end of a serial line. `remote` is its name, which also serves as its host."""

    __slots__ = ()

    @classmethod
    def parse(cls, name: str) -> Self:
        if not (match := _LINE.fullmatch(name)):
            raise UsageError(
                f"{name!r} is not serial:DEVICE@BAUD, such as serial:/dev/ttyUSB0@9600"
            )
        require_range("the baud rate", int(match[2]), *_BAUDS)
        return cls(os.fsencode(name), 0)

    @property
    def device(self) -> str:
        return self.host.removeprefix("serial:").rpartition("@")[0]

    @property
    def baud(self) -> int:
        return int(self.host.rpartition("@")[2])

    @property
    def host(self) -> str:
        return os.fsdecode(self.remote)

    @property
    def address(self) -> tuple[Any, ...]:
        return self.host, 0

    @property
    def ip(self) -> ipaddress.IPv4Address:
        """It has none. Like a line, this one is neither a wildcard nor a group."""
        return ipaddress.IPv4Address("127.0.0.1")

    def __str__(self) -> str:
        return self.host


def is_line(host: object) -> bool:
    return isinstance(host, str) and host.startswith("serial:")


def is_literal(host: str) -> bool:
    """Whether it is an address or a line, which unlike a name cannot move."""
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return is_line(host)
    return True


async def resolve(
    host: str | None, port: int, *, listening: bool = False, family: int = 0, flags: int = 0
) -> list[SocketPath]:
    """All of a host's addresses, in the order in which to try them."""
    if is_line(host):
        raise UsageError(f"{host} is a serial line, and only HOST:PORT will do here")
    require_range("port", port, 0 if listening else 1, 65535)
    if listening and host in ("", None):
        return [SocketPath(NO_HOST, port)]
    if not (isinstance(host, str) and host):
        raise UsageError(f"host must be a name or an address, not {host!r}")
    return in_order(await look_up(host, port, family, flags))


async def look_up(host: str | None, port: int, family: int, flags: int) -> list[SocketPath]:
    """What the system makes of a host, in the system's order."""
    kind = socket.SOCK_DGRAM
    try:
        try:  # a literal needs no thread
            found = socket.getaddrinfo(host, port, family, kind, 0, flags | socket.AI_NUMERICHOST)
        except socket.gaierror:
            loop = asyncio.get_running_loop()
            found = await loop.getaddrinfo(host, port, family=family, type=kind, flags=flags)
    except OSError as error:
        failure = ResolutionError(f"cannot resolve {host!r}: {error.strerror}")
        failure.errno = error.errno
        raise failure from None
    except ValueError:
        raise ResolutionError(f"cannot resolve {host!r}: it is no host name") from None
    return [SocketPath.of(address) for *_, address in found]


def in_order(places: Iterable[SocketPath]) -> list[SocketPath]:
    """The families take turns, as in RFC 8305, and what this host has no route to comes last.

    Unlike there, IPv4 leads: a listener binds a name's first address, and must agree with a one-way
    sender on which that is, whatever either system prefers.
    """
    unique = list(dict.fromkeys(places))
    if len(unique) == 1:
        return unique
    ipv4 = [place for place in unique if place.family == socket.AF_INET]
    turns = itertools.zip_longest(ipv4, [place for place in unique if place not in ipv4])
    mixed = [place for pair in turns for place in pair if place is not None]
    return sorted(mixed, key=lambda place: source_for(place) is None)


def source_for(peer: SocketPath) -> SocketPath | None:
    """This host's address on the route to a peer, if there is a route. Nothing is sent."""
    with contextlib.suppress(OSError), socket.socket(peer.family, socket.SOCK_DGRAM) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        probe.connect(peer.address)
        return SocketPath.of(probe.getsockname())
    return None

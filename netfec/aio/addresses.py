"""Hosts and ports, as users write them and as sockets take them."""

import asyncio
import ipaddress
import socket
from typing import Any, NamedTuple, Self

from netfec.errors import NetworkError, UsageError, require_range


class SocketPath(NamedTuple):
    """A peer's address, and ours that it called. Addresses are packed; `local` may be empty."""

    remote: bytes
    port: int
    scope: int = 0
    local: bytes = b""

    @classmethod
    def of(cls, address: tuple[Any, ...], local: bytes = b"") -> Self:
        """From an address as the socket module gives it."""
        packed = ipaddress.ip_address(address[0].partition("%")[0]).packed
        return cls(packed, address[1], address[3] if len(address) == 4 else 0, local)

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET if len(self.remote) == 4 else socket.AF_INET6

    @property
    def host(self) -> str:
        return socket.inet_ntop(self.family, self.remote)

    @property
    def address(self) -> tuple[Any, ...]:
        """As the socket module takes it."""
        extra = () if self.family == socket.AF_INET else (0, self.scope)
        return self.host, self.port, *extra

    @property
    def is_multicast(self) -> bool:
        return ipaddress.ip_address(self.remote).is_multicast

    def __str__(self) -> str:
        host = self.host if self.family == socket.AF_INET else f"[{self.host}]"
        return f"{host}:{self.port}"


async def resolve(host: str, port: int, *, listening: bool = False) -> list[SocketPath]:
    """A host's first address in each family that it has, IPv4 first."""
    found = await resolve_all(host, port, listening=listening)
    by_family = {place.family: place for place in reversed(found)}
    return [by_family[family] for family in sorted(by_family)]


async def resolve_all(host: str, port: int, *, listening: bool = False) -> list[SocketPath]:
    require_range("port", port, 0 if listening else 1, 65535)
    if not isinstance(host, str) or not (host or listening):
        raise UsageError(f"host must be a name or an address, not {host!r}")
    host = host or "0.0.0.0"
    try:
        try:  # a literal needs no thread
            found = socket.getaddrinfo(
                host, port, type=socket.SOCK_DGRAM, flags=socket.AI_NUMERICHOST
            )
        except socket.gaierror:
            found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    except (OSError, ValueError) as error:
        reason = error.strerror if isinstance(error, OSError) else "it is no host name"
        raise NetworkError(f"cannot resolve {host!r}: {reason}") from None
    return [SocketPath.of(address) for *_, address in found]

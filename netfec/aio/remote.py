"""Where a datagram endpoint sends: its `remote_addr`, and the addresses given to `sendto`."""

import socket
from asyncio.trsock import TransportSocket
from collections.abc import Callable
from typing import Any

from netfec.aio.addresses import LinePath, SocketPath, in_order
from netfec.aio.peer import Address
from netfec.errors import UsageError, require_range


class Remote:
    """A host, with its addresses as last looked up."""

    def __init__(self, host: str, places: list[SocketPath], family: int) -> None:
        """`family` is the only one that the endpoint's socket can reach, or 0."""
        self.host, self.places, self.family = host, places, family
        self.current = self._first = places[0]  # the one that answered last

    def __contains__(self, path: SocketPath) -> bool:
        """The first stays valid, since the application may have kept `peername`."""
        return path in self.places or path in (self.current, self._first)

    def __str__(self) -> str:
        return str(self.current)

    @property
    def to_try(self) -> list[SocketPath]:
        return sorted(self.places, key=lambda place: place != self.current)


def locate(
    name: Address | None, remote: Remote | None, here: SocketPath, family: int
) -> list[SocketPath]:
    """The addresses to try for what `sendto` was given."""
    if isinstance(here, LinePath):
        if name not in (None, here.host, here.address, here.address[:1]):
            raise UsageError(f"the address must be None or that of the line, {here}")
        return [here]
    if name is None:
        if remote is None:
            raise UsageError("sendto needs an address, since there is no remote_addr")
        return remote.to_try
    if not isinstance(name, tuple) or len(name) < 2:
        raise TypeError(f"an address is a tuple of a host and a port, not {name!r}")
    require_range("port", name[1], 1, 65535)
    if remote is not None and name == (remote.host, remote.current.port):
        return remote.to_try
    # Blocks for a host name, as the socket's own sendto would.
    found = socket.getaddrinfo(name[0], name[1], family, socket.SOCK_DGRAM)
    places = in_order(SocketPath.of(address) for *_, address in found)
    places = [place._replace(scope=name[3]) if any(name[3:]) else place for place in places]
    if remote is not None and not any(place in remote for place in places):
        raise UsageError(f"the address must be None or remote_addr, which is {remote}")
    return places if remote is None else remote.to_try


class SocketView(TransportSocket):
    """Our socket, as asyncio's would look. That one is connected, and ours is not: it has to
    outlive a change of either end's address."""

    def __init__(self, sock: socket.socket, info: Callable[[str], Any]) -> None:
        super().__init__(sock)
        self._info = info

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET if len(self.getsockname()) == 2 else socket.AF_INET6

    def getsockname(self) -> Any:
        return self._info("sockname")

    def getpeername(self) -> Any:
        return self._info("peername") or super().getpeername()

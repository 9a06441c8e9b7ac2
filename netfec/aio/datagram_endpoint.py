"""`create_datagram_endpoint`: an unchanged asyncio.DatagramProtocol, over netfec."""

import asyncio
import contextlib
import math
from collections.abc import Callable
from typing import TypeVar, Unpack

from netfec.aio.addresses import SocketPath, resolve
from netfec.aio.datagram_transport import DatagramTransport
from netfec.aio.driver import Driver
from netfec.aio.keywords import ConnectionKeywords, options_from, spelled_out
from netfec.aio.opening import for_family
from netfec.aio.peer import Address
from netfec.aio.server import connection_limit
from netfec.aio.sockets import listening_socket, sending_socket
from netfec.errors import UsageError, require_range
from netfec.protocol.connection.agreement import offer
from netfec.protocol.endpoint import Endpoint

_Protocol = TypeVar("_Protocol", bound=asyncio.DatagramProtocol)


@spelled_out
async def create_datagram_endpoint(
    protocol_factory: Callable[[], _Protocol],
    local_addr: Address | None = None,
    remote_addr: Address | None = None,
    *,
    lifetime: float | None = None,
    max_connections: int | None = None,
    **keywords: Unpack[ConnectionKeywords],
) -> tuple[asyncio.DatagramTransport, _Protocol]:
    """Like the event loop's method of this name, but what the link loses is repaired.

    It does not wait for a peer: `sendto` dials, and messages queue meanwhile. A message is given up
    `lifetime` seconds after `sendto`. A peer's failure goes to `error_received`, and the next
    `sendto` dials again. Raises UsageError for a wrong option, and NetworkError if an address does
    not resolve or cannot be bound.
    """
    max_connections = connection_limit(max_connections)
    if lifetime is not None:
        require_range("lifetime", lifetime, 0.001, math.inf)
    options = options_from(keywords)
    local, remote = await _places(local_addr, remote_addr)
    place = local or remote
    if place is None:
        raise UsageError("give local_addr, remote_addr or both; ('0.0.0.0', 0) is any free port")
    endpoint = Endpoint(for_family(options, place))
    offer(endpoint.options)  # refuses a scheme that does not fit the mtu
    if local is not None:
        endpoint.accept_connections(max_connections)
    driver = Driver(sending_socket(place) if local is None else listening_socket(local), endpoint)
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(driver.close)
        protocol = protocol_factory()
        cleanup.pop_all()
    transport = DatagramTransport(driver, protocol, remote, lifetime, max_connections)
    transport.start()
    return transport, protocol


async def _places(
    local: Address | None, remote: Address | None
) -> tuple[SocketPath | None, SocketPath | None]:
    """The two addresses, in a family that they share."""
    theres = await _candidates("remote_addr", remote, listening=False)
    for here in await _candidates("local_addr", local, listening=True):
        for there in theres:
            if here is None or there is None or here.family == there.family:
                return here, there
    raise UsageError("local_addr and remote_addr must both be IPv4 or both be IPv6")


async def _candidates(
    name: str, address: Address | None, listening: bool
) -> list[SocketPath | None]:
    if address is None:
        return [None]
    if not isinstance(address, tuple) or len(address) not in (2, 4):
        raise UsageError(f"{name} must be a tuple of a host and a port, not {address!r}")
    found = await resolve(address[0], address[1], listening=listening)
    if found[0].is_multicast:
        raise UsageError(f"{name} is a multicast group: use netfec.broadcast and netfec.listen")
    return [path._replace(scope=address[3]) if any(address[3:]) else path for path in found]

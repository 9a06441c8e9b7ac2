"""`create_datagram_endpoint`: an unchanged asyncio.DatagramProtocol, over netfec."""

import asyncio
import contextlib
import math
import socket
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar, Unpack

from netfec.aio.addresses import LinePath, is_line
from netfec.aio.carriers.udp import UdpCarrier
from netfec.aio.datagram_transport import DatagramTransport
from netfec.aio.driver import Driver
from netfec.aio.endpoint_socket import adopt_socket, open_socket
from netfec.aio.keywords import ConnectionKeywords, options_from, spelled_out
from netfec.aio.lines import (
    keywords_for,
    line_at,
    open_line,
)
from netfec.aio.opening import for_family
from netfec.aio.peer import Address
from netfec.aio.remote import Remote
from netfec.aio.server import connection_limit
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
    family: int | None = 0,
    proto: int | None = 0,
    flags: int | None = 0,
    reuse_port: bool | None = None,
    allow_broadcast: bool | None = None,
    sock: socket.socket | None = None,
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
    line = _line(local_addr, remote_addr, (family, proto, flags, reuse_port, allow_broadcast, sock))
    options = replace(options_from(keywords_for(line, keywords)), streams=False)
    if proto not in (None, 0, socket.IPPROTO_UDP):
        raise UsageError(f"proto must be 0 or IPPROTO_UDP, not {proto!r}")
    with contextlib.ExitStack() as cleanup:
        if line:
            driver = open_line(line, options)
            remote = Remote(line.host, [line], 0) if remote_addr else None
        else:
            if sock is None:
                opened = await open_socket(
                    local_addr, remote_addr, family or 0, flags or 0, bool(reuse_port)
                )
            elif any((local_addr, remote_addr, family, proto, flags, reuse_port, allow_broadcast)):
                reason = "sock cannot go with an address, nor with a keyword that makes a socket"
                raise UsageError(reason)
            else:
                opened = adopt_socket(sock)
            if allow_broadcast:
                opened.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            endpoint, remote = Endpoint(for_family(options, opened.place)), opened.remote
            driver = Driver(UdpCarrier(opened.socket, opened.place), endpoint)
        cleanup.callback(driver.close)
        offer(driver.endpoint.options)  # refuses a scheme that does not fit the mtu
        if local_addr or not remote_addr:
            driver.endpoint.accept_connections(max_connections)
        protocol = protocol_factory()
        cleanup.pop_all()
    transport = DatagramTransport(driver, protocol, remote, lifetime, max_connections)
    transport.start()
    return transport, protocol


def _line(local_addr: object, remote_addr: object, for_udp: tuple[object, ...]) -> LinePath | None:
    """A line is given as its name, or as a tuple of that and no port or 0."""
    addresses = [each for each in (local_addr, remote_addr) if each]
    pairs = [(*each, 0)[:2] if isinstance(each, tuple) else (each, 0) for each in addresses]
    if not any(is_line(host) for host, _ in pairs):
        return None
    lines = {line_at(host, port) for host, port in pairs}
    if len(lines) > 1 or any(for_udp):
        raise UsageError("a serial line goes with no other address, and no keyword for a socket")
    return lines.pop()

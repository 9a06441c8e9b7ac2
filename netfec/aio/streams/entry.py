"""`open_connection` and `start_server`, which take and give what asyncio's do."""

import socket
from collections.abc import Sequence
from ssl import SSLContext, create_default_context
from typing import Any, Unpack

from netfec.aio.addresses import is_line, resolve
from netfec.aio.carriers.sockets import bind_first, listening_socket
from netfec.aio.carriers.udp import UdpCarrier
from netfec.aio.client import connect, handshake
from netfec.aio.connection import STREAM_LIMIT, Connection
from netfec.aio.driver import Driver
from netfec.aio.keywords import ConnectionKeywords, options_from, spelled_out
from netfec.aio.lines import keywords_for, line_at
from netfec.aio.opening import for_route, given
from netfec.aio.server import connection_limit, open_port
from netfec.aio.streams.keeper import Keeper
from netfec.aio.streams.pairs import Callback, Pair, Tls, over_tls, reader_and_writer, require_limit
from netfec.aio.streams.server import StreamServer
from netfec.errors import PeerError, UsageError, require_callable
from netfec.protocol.connection.agreement import offer
from netfec.protocol.endpoint import Endpoint
from netfec.protocol.options import Options


class RefusedError(PeerError, ConnectionRefusedError):
    """A PeerError in the form that asyncio's `open_connection` raises."""


@spelled_out
async def open_connection(
    host: str,
    port: int | str = 0,
    *,
    limit: int = STREAM_LIMIT,
    ssl: SSLContext | bool | None = None,
    server_hostname: str | None = None,
    ssl_handshake_timeout: float | None = None,
    ssl_shutdown_timeout: float | None = None,
    family: int = 0,
    proto: int = 0,
    flags: int = 0,
    sock: None = None,
    local_addr: tuple[Any, ...] | None = None,
    happy_eyeballs_delay: float | None = None,
    interleave: int | None = None,
    all_errors: bool = False,
    **keywords: Unpack[ConnectionKeywords],
) -> Pair:
    """Connect, and open a stream. The connection ends with its last stream.

    `writer.wait_closed` returns once the peer has all that was written, and raises if it has not.
    Raises TimeoutError if the server does not answer, and ConnectionRefusedError if it refuses or
    takes no streams. Both are PeerErrors too.
    """
    _check(limit, sock)
    context = create_default_context() if ssl is True else ssl or None
    name = (host if context else None) if server_hostname is None else server_hostname
    tls = _tls(context, ssl_handshake_timeout, ssl_shutdown_timeout, server_hostname=name)
    port = _port_number(port)
    try:
        if local_addr is None:
            connection = await connect(await _in_family(host, family, flags), port, **keywords)
        else:
            connection = await _connect_from(local_addr[:2], host, port, options_from(keywords))
        try:
            transports = connection._stream_transports()
        except PeerError as error:
            await connection.__aexit__(PeerError, error, None)
            raise
    except PeerError as error:
        if isinstance(error, OSError):
            raise
        raise RefusedError(*error.args).about(*error.options) from None
    stream = transports.streams.open()
    Keeper(connection, transports, wanted=False)
    if tls is None:
        return reader_and_writer(transports, stream, limit)
    return await over_tls(transports, stream, limit, tls)


@spelled_out
async def start_server(
    client_connected_cb: Callback,
    host: str | Sequence[str] | None = None,
    port: int | str | None = None,
    *,
    limit: int = STREAM_LIMIT,
    ssl: SSLContext | None = None,
    ssl_handshake_timeout: float | None = None,
    ssl_shutdown_timeout: float | None = None,
    family: int = socket.AF_UNSPEC,
    flags: int = socket.AI_PASSIVE,
    sock: None = None,
    backlog: int = 100,
    reuse_address: bool | None = None,
    reuse_port: bool | None = None,
    keep_alive: bool | None = None,
    start_serving: bool = True,
    max_connections: int | None = None,
    **keywords: Unpack[ConnectionKeywords],
) -> StreamServer:
    """Call back with a reader and a writer for each stream that any client opens.

    Raises NetworkError, an OSError, if the port cannot be bound.
    """
    require_callable("client_connected_cb", client_connected_cb)
    _check(limit, sock)
    if not isinstance(ssl, SSLContext | None):
        raise TypeError("ssl argument must be an SSLContext or None")
    tls = _tls(ssl, ssl_handshake_timeout, ssl_shutdown_timeout, server_side=ssl and True)
    most = connection_limit(max_connections)
    options = options_from(keywords_for(line_at(host, port), keywords))
    offer(options)
    drivers: list[Driver] = []
    try:
        for each in [host or ""] if isinstance(host, str | None) else dict.fromkeys(host):
            place, number = await _in_family(each, family, flags), _port_number(port or 0)
            drivers.append(await open_port(options, place, number, None, None, False, most))
    except BaseException:
        for driver in drivers:
            driver.close()
        raise
    return StreamServer(drivers, client_connected_cb, limit, tls, start_serving)


async def _connect_from(
    here: tuple[Any, ...], host: str, port: int, options: Options
) -> Connection:
    place = (await resolve(here[0], _port_number(here[1] or 0), listening=True))[0]
    peer = (await resolve(host, port, family=place.family if place.remote else 0))[0]
    carrier = UdpCarrier(*bind_first([place], listening_socket))
    return await handshake(Driver(carrier, Endpoint(for_route(options, peer))), peer)


def _check(limit: int, sock: None) -> None:
    require_limit(limit)
    if sock is not None:
        raise UsageError("netfec makes its own socket: give a host and a port instead of sock")


def _tls(
    context: SSLContext | None, handshake: float | None, shutdown: float | None, **side: Any
) -> Tls | None:
    settings = given(ssl_handshake_timeout=handshake, ssl_shutdown_timeout=shutdown, **side)
    if context is None and settings:
        raise UsageError(f"{next(iter(settings))} is only meaningful with ssl")
    return None if context is None else Tls(context, settings)


def _port_number(port: int | str) -> int:
    if not isinstance(port, str):
        return port
    return int(port) if port.isdecimal() else socket.getservbyname(port)


async def _in_family(host: str, family: int, flags: int) -> str:
    if not family or is_line(host):
        return host
    host = host or ("::" if family == socket.AF_INET6 else "0.0.0.0")
    place = (await resolve(host, 1, family=family, flags=flags))[0]
    return f"{place.host}%{place.scope}" if place.scope else place.host

"""asyncio's own reader and writer, on a stream and with TLS if that is wanted."""

import asyncio
import asyncio.sslproto
import ssl
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

from netfec.aio.streams.transport import StreamTransport, Transports
from netfec.errors import require_range
from netfec.protocol.transfer.streams.stream import Stream

Pair = tuple[asyncio.StreamReader, asyncio.StreamWriter]
Callback = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None] | None]


def require_limit(limit: int) -> None:
    """Of a reader's buffer."""
    require_range("limit", limit, 1, 1 << 62)


class Tls(NamedTuple):
    context: ssl.SSLContext
    settings: dict[str, Any]  # as asyncio's SSLProtocol takes them


class _ReaderProtocol(asyncio.StreamReaderProtocol):
    """A peer that reads no more fails the writer, and leaves the reader what it has sent."""

    _write_error: Exception | None = None

    def fail_writes(self, error: Exception) -> None:
        self._write_error = error

    async def _drain_helper(self) -> None:
        await super()._drain_helper()  # type: ignore[misc]
        if self._write_error is not None:
            raise self._write_error


def reader_and_writer(owner: Transports, stream: Stream, limit: int) -> Pair:
    reader = asyncio.StreamReader(limit)
    protocol = _ReaderProtocol(reader)
    transport = _attach(owner, stream, protocol, None)
    return reader, asyncio.StreamWriter(transport, protocol, reader, owner.loop)


async def over_tls(owner: Transports, stream: Stream, limit: int, tls: Tls) -> Pair:
    reader, shaken = asyncio.StreamReader(limit), owner.loop.create_future()
    protocol = _ReaderProtocol(reader)
    transport = _attach(owner, stream, protocol, tls, shaken)
    try:
        await shaken
    except BaseException:
        transport.abort()
        raise
    return reader, asyncio.StreamWriter(transport, protocol, reader, owner.loop)


def call_with(
    callback: Callback, owner: Transports, stream: Stream, limit: int, tls: Tls | None
) -> None:
    _attach(owner, stream, _ReaderProtocol(asyncio.StreamReader(limit), callback), tls)


def _attach(
    owner: Transports,
    stream: Stream,
    protocol: _ReaderProtocol,
    tls: Tls | None,
    shaken: "asyncio.Future[None] | None" = None,
) -> asyncio.Transport:
    """Returns the transport that the protocol writes to."""
    if tls is None:
        transport = StreamTransport(owner, stream, protocol)
        transport.on_write_error = protocol.fail_writes
        transport.start()
        return transport
    make_layer: Any = asyncio.sslproto.SSLProtocol
    layer = make_layer(owner.loop, protocol, tls.context, shaken, **tls.settings)
    secure: asyncio.Transport = layer._app_transport
    StreamTransport(owner, stream, layer).start()
    return secure

"""Joins a program's TCP connection to a stream, so that each ends as the other does."""

import asyncio
import contextlib
import socket
import struct
from collections.abc import Callable
from typing import cast

from netfec.aio.streams.transport import StreamTransport

BY_PROGRAM = "the program has reset its connection"


class _Side(asyncio.Protocol):
    """It keeps what it reads first, until the other side is there."""

    other: "_Side"

    def __init__(self, on_lost: Callable[[Exception | None], None]) -> None:
        self.transport: asyncio.Transport | None = None
        self.received = self.ended = self.lost = self.refused = False
        self._early = b""
        self._on_lost = on_lost

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        if self.refused:
            self.transport.abort()
        elif self.other.transport is not None:
            self.other.catch_up()

    def catch_up(self) -> None:
        early, self._early = self._early, b""
        if early:
            self.other.resume_writing()
            self.data_received(early)
        if self.ended:
            self.eof_received()

    def data_received(self, data: bytes) -> None:
        self.received = True
        if outlet := self._outlet:
            outlet.write(data)
        elif self.transport is not None:
            self._early += data
            self.transport.pause_reading()

    def eof_received(self) -> bool:
        self.ended = True
        if outlet := self._outlet:
            try:
                outlet.write_eof()
            except OSError:  # the program has reset it meanwhile
                self.other.ended = False
                outlet.abort()
            if self.other.ended and self.transport is not None:
                outlet.close()
                self.transport.close()
        return True

    def pause_writing(self) -> None:
        if outlet := self._outlet:
            outlet.pause_reading()

    def resume_writing(self) -> None:
        if (outlet := self._outlet) and not self.other.ended:
            outlet.resume_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost = True
        self._on_lost(exc)

    @property
    def _outlet(self) -> asyncio.Transport | None:
        transport = self.other.transport
        return None if transport is None or transport.is_closing() else transport


def reset_on_close(sock: socket.socket, reset: bool = True) -> None:
    """Even if this process is killed."""
    with contextlib.suppress(OSError):  # the program has reset it already
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", reset, 0))


class _TcpSide(_Side):
    """Until both directions are whole, closing resets it."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = transport.get_extra_info("socket")
        reset_on_close(self._socket)
        super().connection_made(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        if exc is None and self.ended and self.other.ended:
            reset_on_close(self._socket, False)
        super().connection_lost(exc)


class Splice:
    """`tcp` and `stream` are the protocols of its two transports."""

    def __init__(self) -> None:
        self.tcp, self.stream = _TcpSide(self._on_tcp_lost), _Side(self._on_stream_lost)
        self.tcp.other, self.stream.other = self.stream, self.tcp
        self.error: Exception | None = None  # of the stream
        self.over = asyncio.Event()

    @property
    def whole(self) -> bool:
        return self.tcp.ended and self.stream.ended and self.error is None

    def reset(self, reason: str) -> None:
        self.tcp.ended, self.tcp.refused, self.stream.refused = False, True, True
        if isinstance(self.stream.transport, StreamTransport):
            self.stream.transport.abort(reason)
        if self.tcp.transport is not None:
            self.tcp.transport.abort()
        self.over.set()

    def _on_tcp_lost(self, error: Exception | None) -> None:
        if not self.whole:
            self.reset(BY_PROGRAM)
        elif self.stream.lost:
            self.over.set()

    def _on_stream_lost(self, error: Exception | None) -> None:
        self.error = error
        if not self.whole:
            self.reset("the tunnel has failed")
        elif self.tcp.lost:
            self.over.set()

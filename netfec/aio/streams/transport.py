"""Each stream as an asyncio transport."""

import asyncio
import errno
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from netfec.errors import NetfecError, PeerError
from netfec.protocol.connection.connection import Connection
from netfec.protocol.transfer.streams.buffers import Bytes
from netfec.protocol.transfer.streams.stream import Stream

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

_HIGH_WATER = 64 << 10  # as asyncio's


class StreamResetError(PeerError, ConnectionResetError):
    """A PeerError in the form that a TCP stream raises."""


class StreamClosedError(PeerError, BrokenPipeError):
    """Likewise, for writing what the peer will not read."""


class Transports:
    """Those of one connection, which calls `refresh` after each of its turns."""

    def __init__(self, session: Connection, addresses: dict[str, Any], holder: object) -> None:
        """`holder` is what the application knows the connection by."""
        self.session, self.streams = session, session.start_streams()
        self.loop = asyncio.get_running_loop()
        self.live: dict[Stream, StreamTransport] = {}
        self._addresses, self._holder = addresses, weakref.ref(holder)
        self.on_lost: Callable[[Callable[[], None], bool], None] = tell_at_once
        self.on_refresh: list[Callable[[], None]] = []
        self._over = False

    @property
    def extra_info(self) -> dict[str, Any]:
        return self._addresses | {"connection": self._holder()}

    def refresh(self) -> None:
        news = list(self.streams.news)
        self.streams.news.clear()
        if self.session.over and not self._over:
            self._over, news = True, list(self.live)
        for stream in news:
            if transport := self.live.get(stream):
                transport.refresh()
        for call in self.on_refresh:
            call()


def tell_at_once(tell: Callable[[], None], in_good_order: bool) -> None:
    asyncio.get_running_loop().call_soon(tell)


class StreamTransport(asyncio.Transport):
    """No system delivers for us once the program has gone, so closing waits until the peer has all.

    If writing fails, all that the peer has sent is handed over first. A protocol that sets
    `on_write_error` hears of it at once instead, and keeps the transport.
    """

    _start_tls_compatible = True  # for asyncio's `start_tls`

    def __init__(self, owner: Transports, stream: Stream, protocol: asyncio.BaseProtocol) -> None:
        super().__init__(owner.extra_info)
        self.on_write_error: Callable[[Exception], object] | None = None
        self._owner, self._streams, self._stream = owner, owner.streams, stream
        self._protocol: Any = protocol
        self._reading, self._read_all, self._owes_piece = True, False, False
        self._writing_paused = self._closing = self._lost = False
        self._high, self._low = _HIGH_WATER, _HIGH_WATER // 4
        owner.live[stream] = self

    def start(self) -> None:
        self._guarded(lambda: self._protocol.connection_made(self))
        self._refresh_soon()

    def get_protocol(self) -> asyncio.BaseProtocol:
        protocol: asyncio.BaseProtocol = self._protocol
        return protocol

    def set_protocol(self, protocol: asyncio.BaseProtocol) -> None:
        self._protocol, self.on_write_error = protocol, None

    def is_closing(self) -> bool:
        return self._closing

    def is_reading(self) -> bool:
        return self._reading and not self._closing

    def pause_reading(self) -> None:
        self._reading = False

    def resume_reading(self) -> None:
        """A StreamReader gets the next piece at once, or each would cost three turns of the loop.

        It may be about to wait without another look, so one more piece is kept to wake it.
        """
        if self._reading:
            return
        self._reading, incoming = True, self._stream.incoming
        if len(incoming.ready) > 1 and self._feeds_reader and not self._closing:
            self._hand_over(self._streams.read(self._stream))
            if self._owes_piece:
                return
            self._owes_piece = True
        self._refresh_soon()

    def get_write_buffer_limits(self) -> tuple[int, int]:
        return self._low, self._high

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        if high is None:
            high = _HIGH_WATER if low is None else 4 * low
        low = high // 4 if low is None else low
        if not high >= low >= 0:
            raise ValueError(f"high ({high!r}) must be >= low ({low!r}) must be >= 0")
        self._high, self._low = high, low
        self._guarded(self._control_writing)

    def get_write_buffer_size(self) -> int:
        """Less what a socket's own buffer would have taken."""
        return max(self._stream.outgoing.waiting - self._streams.scheduler.ahead, 0)

    def write(self, data: "ReadableBuffer") -> None:
        if type(data) is not bytes:
            data = memoryview(data).tobytes()
        if self._closing:
            return
        if self._stream.outgoing.ended:
            raise RuntimeError("Cannot call write() after write_eof()")
        if data:
            self._streams.write(self._stream, data)
            if self._stream.peer_stopped or self._owner.session.over:
                self._streams.scheduler.withdraw(self._stream)
                self.refresh()
            elif self._stream.outgoing.waiting > self._high:
                self._guarded(self._control_writing)

    def can_write_eof(self) -> bool:
        return True

    def write_eof(self) -> None:
        if not self._closing:
            self._streams.end(self._stream)

    def close(self) -> None:
        if not self._closing:
            self._closing = True
            self._streams.end(self._stream)
            self._streams.stop(self._stream)
            self._refresh_soon()

    def abort(self, reason: str = "it was aborted") -> None:
        self._reset(reason, None)

    def _force_close(self, error: Exception | None) -> None:
        """asyncio's TLS calls this."""
        self._reset("its program failed", error)

    def _reset(self, reason: str, error: Exception | None) -> None:
        if not self._lost:
            if not self._owner.session.over:  # what that has cost was not given up on purpose
                self._streams.reset(self._stream, reason)
            self._lose(error)

    def refresh(self) -> None:
        if not self._lost:
            self._guarded(self._catch_up)

    def _catch_up(self) -> None:
        stream, incoming = self._stream, self._stream.incoming
        while incoming.ready and (self._reading or self._owes_piece) and not self._closing:
            self._owes_piece = False
            self._hand_over(self._streams.read(stream))
        self._owes_piece = False
        if incoming.whole and self._reading and not (self._closing or self._read_all):
            self._read_all = True
            self._streams.stop(stream)
            if not self._protocol.eof_received():
                self.close()
        broken = stream.peer_reset is not None or self._owner.session.over
        if self._lost:
            return
        if self._closing:
            if stream.settled or broken:
                self._lose(None if stream.delivered else self._failure())
        elif broken and not incoming.whole:
            self._force_close(self._failure())
        elif stream.refused or (broken and not (stream.delivered and self._may_stay_open)):
            self._on_write_failed()
        self._control_writing()

    @property
    def _may_stay_open(self) -> bool:
        """After a reset or the connection's end, if nothing is missing in either direction."""
        stream = self._stream
        peer_closed = stream.peer_stopped and stream.peer_reset is None
        return stream.outgoing.ended or peer_closed or self.on_write_error is not None

    def _on_write_failed(self) -> None:
        self._streams.scheduler.withdraw(self._stream)
        if self.on_write_error is not None:
            self.on_write_error(self._failure())
        elif self._read_all:
            self._force_close(self._failure())

    @property
    def _feeds_reader(self) -> bool:
        return isinstance(self._protocol, asyncio.StreamReaderProtocol)

    def _hand_over(self, data: Bytes) -> None:
        if not isinstance(self._protocol, asyncio.BufferedProtocol):
            self._protocol.data_received(data if self._feeds_reader else bytes(data))
            return
        rest = memoryview(data)
        while rest and not self._closing:
            with memoryview(self._protocol.get_buffer(len(rest))) as buffer:
                size = min(len(buffer), len(rest))
                buffer[:size], rest = rest[:size], rest[size:]
            self._protocol.buffer_updated(size)

    def _control_writing(self) -> None:
        if self._lost:
            return
        if self._writing_paused and self.get_write_buffer_size() <= self._low:
            self._writing_paused = False
            self._protocol.resume_writing()
        elif not self._writing_paused and self.get_write_buffer_size() > self._high:
            self._writing_paused = True
            self._protocol.pause_writing()

    def _failure(self) -> NetfecError:
        stream, session = self._stream, self._owner.session
        error: StreamClosedError | StreamResetError
        if stream.peer_reset is not None:
            error = StreamResetError(f"{session.path} has reset the stream: {stream.peer_reset}")
        elif stream.refused and (stream.incoming.whole or not session.over):
            error = StreamClosedError(f"{session.path} has closed the stream, and reads no more")
        else:
            who = session.path if session.peer_closed else "this end"
            error = StreamResetError(str(session.error or f"{who} has closed the connection"))
        error.errno = errno.EPIPE if isinstance(error, BrokenPipeError) else errno.ECONNRESET
        return error

    def _guarded(self, step: Callable[[], object]) -> None:
        try:
            step()
        except Exception as error:
            context = {"message": "a stream's protocol failed", "exception": error}
            self._owner.loop.call_exception_handler(context | {"transport": self})
            self._force_close(error)

    def _refresh_soon(self) -> None:
        self._owner.loop.call_soon(self.refresh)

    def _lose(self, error: Exception | None) -> None:
        self._lost = self._closing = True
        del self._owner.live[self._stream]
        protocol, self._protocol, self.on_write_error = self._protocol, None, None
        in_good_order = error is None and not self._stream.reset
        self._owner.on_lost(lambda: protocol.connection_lost(error), in_good_order)

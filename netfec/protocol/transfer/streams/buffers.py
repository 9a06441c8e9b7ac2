"""The two directions of one stream: the bytes that wait, and the offsets that both ends track."""

import math
from collections import deque

from netfec.protocol.wire.fields import MalformedError, expand
from netfec.protocol.wire.streams import OWN_BYTES, StreamFrame

Bytes = bytes | bytearray | memoryview
_SMALL = (
    1024  # shorter pieces are joined, or a stream of single bytes would take 100 times its size
)


class _Pieces(deque[Bytes]):
    def add(self, piece: Bytes) -> None:
        if len(piece) >= _SMALL:
            self.append(piece)
        elif self and isinstance(last := self[-1], bytearray) and len(last) < OWN_BYTES:
            last += piece
        elif piece:
            self.append(bytearray(piece))


class SendBuffer:
    def __init__(self) -> None:
        # Offsets, each at most the one before:
        self.written = self.sent = self.confirmed = 0
        self.read = 0  # by the peer's application, as far as we know
        self.asked = 0  # the peer will tell us when it has read so far
        self.ended = self.end_sent = False
        self.frames = 0  # sent, and not yet confirmed
        self._pieces = _Pieces()

    @property
    def waiting(self) -> int:
        return self.written - self.sent if self._pieces else 0

    @property
    def borrowed(self) -> int:
        """Of the bytes that the streams share at the peer."""
        return max(self.sent - self.read - OWN_BYTES, 0)

    def write(self, data: bytes) -> None:
        self._pieces.add(data)
        self.written += len(data)

    def take(self, size: int) -> bytes | memoryview:
        """The next bytes, of which there must be so many."""
        self.sent += size
        parts: list[memoryview] = []
        while size:
            piece = memoryview(self._pieces.popleft())
            if len(piece) > size:
                self._pieces.appendleft(piece[size:])
            parts.append(piece[:size])
            size -= len(parts[-1])
        return parts[0] if len(parts) == 1 else b"".join(parts)

    def discard(self) -> None:
        self._pieces.clear()


class ReceiveBuffer:
    def __init__(self) -> None:
        self.read = self.received = 0  # by the application, and with no gap
        self.held = 0  # bytes, those beyond a gap included
        self.ready = _Pieces()
        self.early: dict[int, Bytes] = {}  # by offset
        self._end = math.inf
        self._first_ask, self._last_ask = math.inf, 0

    @property
    def whole(self) -> bool:
        """Whether all has arrived, up to the end that the peer has named."""
        return self.received == self._end

    @property
    def borrowed(self) -> int:
        return max(self.held - OWN_BYTES, 0)

    def add(self, frame: StreamFrame) -> None:
        offset, payload = expand(frame.offset, self.received), frame.payload
        end = offset + len(payload)
        if payload and (offset < self.received or offset in self.early or end > self._end):
            raise MalformedError("a stream's bytes came twice, or after its end")
        if frame.last:
            if end < self.received or self._end not in (end, math.inf):
                raise MalformedError("a stream has two ends")
            self._end = end
        if frame.asks:
            self._first_ask, self._last_ask = min(self._first_ask, end), max(self._last_ask, end)
        if payload:
            self.early[offset] = payload
            self.held += len(payload)
        while piece := self.early.pop(self.received, None):
            if self.received + len(piece) > self._end:
                raise MalformedError("a stream's bytes came after its end")
            self.ready.add(piece)
            self.received += len(piece)

    def take(self) -> Bytes:
        piece = self.ready.popleft()
        self.read += len(piece)
        self.held -= len(piece)
        return piece

    def answer_due(self) -> bool:
        """True once, when reading has come as far as the peer has asked about."""
        if self.read < self._first_ask:
            return False
        self._first_ask = self._last_ask if self._last_ask > self.read else math.inf
        return True

    def discard(self) -> None:
        self.ready.clear()
        self.early.clear()
        self.held = 0

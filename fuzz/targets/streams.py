"""A table of streams hears any frames from its peer, between any calls of its application.

Only PeerError is raised. What is read of a stream is what frames gave for those offsets, and the
sums that bound its memory stay true. The tracks beneath it are stand-ins: `endpoint` has real ones.
"""

from collections.abc import Iterator
from types import SimpleNamespace

from netfec.errors import PeerError
from netfec.protocol.options import Options
from netfec.protocol.transfer.streams import buffers, scheduler, table
from netfec.protocol.transfer.streams.stream import Stream
from netfec.protocol.wire.streams import BULK, EXPRESS, HEADER_SIZE, Kind, StreamFrame

_OPEN, _WRITE, _END, _READ, _STOP, _RESET, _CONFIRM = range(0xF8, 0xFF)  # in place of a length
_OPTIONS = Options()
_CONTROL = SimpleNamespace(capacity=1e6, round_trip=0.01, starting=False)
_PATTERN = bytes(range(256)) * 300
_LARGE = 0x7F  # a payload of this one byte stands for more than a stream's own room
_MOST_STREAMS = 8  # a frame may open a thousand at once, which takes time and no other path


class _Track:
    """Its own outbox, queue and window."""

    symbol_size, least, size = 1200, 1, 0

    def __init__(self) -> None:
        self.outbox = self.queue = self.window = self
        self.pushed = self.messages_settled = 0

    def push(self, message: bytes, expiry: None) -> None:
        self.pushed += 1


class _Table(table.Streams):
    def __init__(self) -> None:
        self.tracks = {BULK: _Track(), EXPRESS: _Track()}
        sender = SimpleNamespace(tracks=SimpleNamespace(all=self.tracks), control=_CONTROL)
        super().__init__(_OPTIONS, sender, None, int)
        self._peer_allowed = _MOST_STREAMS

    def _add_tracks(self, *_: object) -> None:
        self.inbox = SimpleNamespace(items=[], bytes=0)
        self._inboxes = [(SimpleNamespace(behind=False), self.inbox)]


def seeds() -> Iterator[bytes]:
    def frame(kind: Kind, own: bool = True, *fields: object, **flags: bool) -> bytes:
        packed = StreamFrame(kind, own, *fields or [0], **flags).pack()
        return bytes([len(packed)]) + packed

    late, first = (
        frame(Kind.DATA, True, 0, 3, b"345", last=True),
        frame(Kind.DATA, True, 0, 0, b"012"),
    )
    yield first + late + bytes([_READ, 0, _END, 0, _STOP, 0]) + frame(Kind.STOP)
    yield late + first + bytes([_READ, 0, _RESET, 0])
    yield frame(Kind.DATA, True, 2, 0, bytes([_LARGE]), asks=True) + bytes([_READ, 2])
    writing = bytes([_OPEN, 0, _WRITE, 0xF0, _CONFIRM, 0])
    yield writing + frame(Kind.READ, False, 0, 9000) + frame(Kind.ALLOW, False, 2000)
    yield writing + frame(Kind.RESET, False, 0, 0, b"\x1b why") + bytes([_WRITE, 0x10, _STOP, 0])


def run(data: bytes) -> None:
    """Frames, each after its length, and calls, each with a byte that names a stream and a size."""
    streams, known, at = _Table(), [], 0
    try:
        while at + 1 < len(data):
            if data[at] >= _OPEN:
                _call(streams, known, data[at], data[at + 1])
                at += 2
            else:
                streams.inbox.items.append(_patterned(data[at + 1 : at + 1 + data[at]]))
                streams.hear()
                known += streams.arrivals
                streams.arrivals.clear()
                at += 1 + data[at]
    except PeerError:
        return
    streams.scheduler.assign(0.0)
    held = streams._streams.values()
    assert streams._borrowed == sum([stream.incoming.borrowed for stream in held])
    assert streams._early == sum([len(stream.incoming.early) for stream in held])
    assert streams.scheduler.waiting == sum([stream.outgoing.waiting for stream in known])
    assert 0 <= streams.scheduler._borrowed <= scheduler.SHARED_BYTES
    assert all((stream.peer_reset or "").isprintable() for stream in known)


def _patterned(message: bytes) -> bytes:
    """Each byte of data is made that of its offset, so that a misplaced one shows."""
    if len(message) <= HEADER_SIZE or message[0] & 0x1F != Kind.DATA:
        return message
    size = 2 * buffers.OWN_BYTES if message[HEADER_SIZE] == _LARGE else len(message) - HEADER_SIZE
    first = message[HEADER_SIZE - 1]
    return message[:HEADER_SIZE] + _PATTERN[first : first + size]


def _call(streams: _Table, known: list[Stream], call: int, argument: int) -> None:
    if call == _OPEN:
        known.append(streams.open())
    elif call >= _CONFIRM:
        streams.scheduler.assign(0.0)
        for track in streams.tracks.values():
            track.messages_settled = track.pushed
        streams.hear()
    elif known:
        stream = known[argument % 16 % len(known)]
        if call == _WRITE and not stream.outgoing.ended:
            streams.write(stream, _PATTERN[: 2 << argument // 16])
        elif call == _END:
            streams.end(stream)
        elif call == _STOP:
            streams.stop(stream)
        elif call == _RESET:
            streams.reset(stream, "enough")
        while call == _READ and stream.incoming.ready:
            first, piece = stream.incoming.read % 256, streams.read(stream)
            assert piece == _PATTERN[first : first + len(piece)]

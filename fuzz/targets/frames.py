"""The parsers of frames, terms and preambles. The first byte chooses one, as a frame's kind does.

Each raises only what it documents, and what it accepts comes back the same once packed anew.
"""

import contextlib
from collections.abc import Iterator

from netfec.errors import UsageError
from netfec.protocol.transfer.fragments import Reassembly
from netfec.protocol.wire.feedback import Feedback, TrackState, pack_feedback, pack_track_feedback
from netfec.protocol.wire.fields import INDEX_BITS, FieldReader, MalformedError
from netfec.protocol.wire.frames import Frame, pack_abort, pack_close, pack_ping, parse_abort
from netfec.protocol.wire.limits import WINDOW_BLOCKS
from netfec.protocol.wire.preamble import Preamble, Prefix
from netfec.protocol.wire.sizing import Fragment, ProbeAnswer, WholeSymbol, pack_probe, parse_probe
from netfec.protocol.wire.terms import KNOWN_EXTENSIONS, Terms
from netfec.schemes.table import SCHEMES, load_schemes

_TERMS, _PREAMBLE, _PREFIX = range(0x70, 0x73)  # no frame has these kinds
_SHORT = 40  # blocks in a feedback that is packed anew
_ROOM = 1 << 16

load_schemes()


def run(data: bytes) -> None:
    if data:
        with contextlib.suppress(MalformedError):
            _PARSERS.get(data[0], _symbol)(data)


def seeds() -> Iterator[bytes]:
    from fuzz.traffic import connection_bodies

    yield from {(body[0], len(body) // 2): body[:60] for body in connection_bodies()}.values()
    yield pack_abort("its disk is full \N{EM DASH} sorry")
    body = WholeSymbol(7, 3, True, False, 2, b"content").pack()
    halves = [Fragment(1, n, 2, piece).pack() for n, piece in enumerate((body[:9], body[9:]))]
    yield b"\xfe".join(halves)
    for kind in SCHEMES.values():
        yield bytes([_TERMS]) + Terms(True, 1252, 1 << 24, 0, 0, kind(), KNOWN_EXTENSIONS).pack()
        yield bytes([_PREAMBLE]) + (preamble := Preamble(kind.one_way, 1200, kind()).pack())
    yield bytes([_PREFIX, *bytes(6), len(preamble)]) + preamble + bytes(6)


def _feedback(frame: bytes) -> None:
    tracks = Feedback.of_tracks(frame, 0, (0, 0, 0))
    described = []
    for track in tracks:
        blocks = range(track.base >> INDEX_BITS, track.end)
        assert len(blocks) + track.unread <= WINDOW_BLOCKS
        if len(blocks) > _SHORT:
            return
        described.append(TrackState(track.base, track.unread, [*map(track.states.get, blocks)]))
    if frame[0] == Frame.TRACK_FEEDBACK:
        packed, _ = pack_track_feedback(tracks[0].arrivals, described, (0, 1, 2), _ROOM)
    else:
        packed, _ = pack_feedback(tracks[0].arrivals, *described[0], _ROOM)
    again = Feedback.of_tracks(packed, 0, (0, 0, 0))
    assert [each[1:-1] for each in again] == [each[1:-1] for each in tracks]


def _positions(frame: bytes) -> None:
    def read(frame: bytes) -> list[int]:
        reader = FieldReader(frame, 1)
        return [reader.position(0) for n in range(4) if n < 2 or reader.more]

    places = read(frame)
    assert read(pack_ping(*places)) == read(pack_close(Frame.CLOSE, *places)) == places


def _abort(frame: bytes) -> None:
    assert parse_abort(frame).isprintable()


def _probe(frame: bytes) -> None:
    trial, padded = parse_probe(frame)
    assert parse_probe(pack_probe(trial, len(frame))) == (trial, padded)


def _answer(frame: bytes) -> None:
    assert frame.startswith(ProbeAnswer.parse(frame).pack())


def _fragments(data: bytes) -> None:
    reassembly = Reassembly()
    for frame in data.split(b"\xfe", 5):
        if symbol := reassembly.add(frame):
            assert len(symbol) == 1
            assert reassembly.add(frame) is None


def _symbol(body: bytes) -> None:
    assert body.startswith(WholeSymbol.parse(body).pack())


def _terms(data: bytes) -> None:
    with contextlib.suppress(UsageError):
        packed = Terms.parse(FieldReader(data, 1)).pack()
        assert Terms.parse(FieldReader(packed)).pack() == packed


def _preamble(data: bytes) -> None:
    with contextlib.suppress(UsageError):
        packed = Preamble.parse(data[1:]).pack()
        assert Preamble.parse(packed).pack() == packed


def _prefix(datagram: bytes) -> None:
    prefix = Prefix.parse(datagram)
    assert datagram.startswith(prefix.whole + prefix.number(datagram).to_bytes(6))


_PARSERS = {
    **dict.fromkeys((Frame.FEEDBACK, Frame.PARTIAL_FEEDBACK, Frame.TRACK_FEEDBACK), _feedback),
    **dict.fromkeys((Frame.PING, Frame.CLOSE, Frame.CLOSED), _positions),
    Frame.ABORT: _abort,
    Frame.PROBE: _probe,
    Frame.PROBED: _answer,
    Frame.FRAGMENT: _fragments,
    _TERMS: _terms,
    _PREAMBLE: _preamble,
    _PREFIX: _prefix,
}

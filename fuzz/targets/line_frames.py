"""Any bytes come down a serial line, or as a packet of `jrc`, and are read as far as their fields.

However the bytes are cut into reads, nothing is raised, and each frame is as its header says.
`line` and `jrc` go on to the searches.
"""

from collections.abc import Iterator

from netfec.line.compaction import Compacted, compact, expand
from netfec.line.frames import MAX_REQUESTS, Deframer, Header, Kind, Request, pack_data, pack_status
from netfec.line.groups import CHECK_SIZE, PartialGroup, coded_packets, plain_packets
from netfec.protocol.wire.datagram import with_crc
from netfec.schemes.jrc.packets import MAX_PACKETS, JrcEnvelope, read_packet

_BYTES, _FIELDS, _COMPACTED, _PACKET = range(4)
_FIELDS_SIZE = 6
_PREVIOUS = with_crc(b"the label, the number and the header of the last one")


def seeds() -> Iterator[bytes]:
    for count in (8, 10):
        header = Header(Kind.DATA, size=9 + CHECK_SIZE, packets=count)
        frame = pack_data(header, *coded_packets(plain_packets(b"a payload", header), count))
        yield bytes([_BYTES, 20]) + frame
    yield bytes([_BYTES, 9]) + pack_status(Header(Kind.STATUS), [Request(3, 2)]) + frame
    fields = (count << 39 | header.size << 20).to_bytes(_FIELDS_SIZE)
    yield bytes([_FIELDS, 30]) + fields + frame[len(header.pack()) :]
    yield bytes([_COMPACTED, 3]) + compact(_PREVIOUS.replace(b"label", b"LABEL"), _PREVIOUS).payload
    yield bytes([_PACKET, 0]) + JrcEnvelope(100, 9, 0, 1).wrap(b"a datagram", 1, 2)[8]


def run(data: bytes) -> None:
    if len(data) < 2:
        return
    kind, argument, rest = data[0] % 4, data[1], data[2:]
    if kind == _BYTES:
        _deframe(rest, argument)
    elif kind == _FIELDS:  # no change to a header's bytes gets past its code
        header = Header.unpack(int.from_bytes(rest[:_FIELDS_SIZE]))
        _deframe(header.pack() + rest[_FIELDS_SIZE:], argument)
    elif kind == _COMPACTED:
        expand(Compacted(rest, bool(argument & 1), bool(argument & 2)), _PREVIOUS)
        assert expand(compact(rest, _PREVIOUS), _PREVIOUS) == rest
    elif piece := read_packet(rest):
        assert piece.position < MAX_PACKETS
        assert rest.endswith(piece.body)


def _deframe(data: bytes, cut: int) -> None:
    deframer = Deframer()
    for frame in deframer.feed(data[:cut]) + deframer.feed(data[cut:]):
        header = frame.header
        assert header.is_sound
        assert frame.errors <= frame.known_bits
        if header.is_status:
            assert len(frame.requests) <= MAX_REQUESTS
            continue
        assert set(frame.packets) <= set(range(header.first, header.first + header.packets))
        assert set(map(len, frame.packets.values())) <= {header.packet_size}
        group = PartialGroup(header)
        group.packets = frame.packets
        if decoded := group.decode(0):
            assert len(decoded.payload) == max(header.size - CHECK_SIZE, 0)

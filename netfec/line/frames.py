"""What the line carries: frames to bytes, and damaged bytes back to frames."""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple, Self

from netfec._native import line_framing as native
from netfec._native.bch import Bch
from netfec._native.line_framing import HEADER_SIZE, MARKER_SIZE

PLAIN = 8  # the packets that are the content itself
MAX_PACKETS = 64  # in a group
MAX_COUNT = 31  # in a frame
MAX_CONTENT = (1 << 13) - 1
SERIALS = 256
RUNS = 64
WORD = Bch(64, native.CORRECTED)
MAX_REQUESTS = 16

_WIDTHS = (2, 2, 1, 1, 6, 8, 13, 6, 5)  # of the header's fields, in bits
_LEAST_STRETCH = 64  # bytes between two markers, which then cost 3% at most
_REQUESTS_A_WORD = 4


class Kind(IntEnum):
    DATA = 0
    ONE_WAY = 1  # data that is not to be answered
    STATUS = 2
    OVER = 3  # a status that ends a turn


class Header(NamedTuple):
    """In a status, `run`, `serial` and `first` are those of the last data frame that was heard."""

    kind: int
    duplex: int = 0  # what the sender has found the line to be
    compact: int = 0  # in a status: the last compact datagram could not be expanded
    checked: int = 0  # the datagram ends in a checksum, which is left out
    run: int = 0
    serial: int = 0
    size: int = 0  # of the content; in a status, the number of requests
    first: int = 0  # packet in this frame
    packets: int = 0  # in this frame; in a status, how many each new group should start with

    @classmethod
    def unpack(cls, fields: int) -> Self:
        values = []
        for width in _WIDTHS:
            fields, value = divmod(fields, 1 << width)
            values.append(value)
        return cls(*values)

    def pack(self) -> bytes:
        fields = 0
        for width, value in zip(reversed(_WIDTHS), reversed(self), strict=True):
            fields = fields << width | value
        return native.write_header(fields)

    @property
    def is_status(self) -> bool:
        return self.kind >= Kind.STATUS

    @property
    def is_sound(self) -> bool:
        if self.is_status:
            return self.size <= MAX_REQUESTS
        return self.size > 0 and self.first + self.packets <= MAX_PACKETS

    @property
    def packet_size(self) -> int:
        return math.ceil(self.size / PLAIN)

    @property
    def words(self) -> int:
        """A data frame with more than plain packets has one: the encoder's last word."""
        if self.is_status:
            return math.ceil(self.size / _REQUESTS_A_WORD)
        return self.packets > 0 and self.first + self.packets > PLAIN

    @property
    def stretches(self) -> list[range]:
        """The packets between one marker and the next."""
        if self.is_status:
            return []
        step, end = math.ceil(_LEAST_STRETCH / self.packet_size), self.first + self.packets
        return [range(at, min(at + step, end)) for at in range(self.first, end, step)]

    @property
    def body_size(self) -> int:
        marked = sum(len(each) * self.packet_size + MARKER_SIZE for each in self.stretches)
        return self.words * WORD.size + marked


class Request(NamedTuple):
    serial: int
    packets: int


class Frame(NamedTuple):
    """What could be read of a frame. The packets may have wrong bits; the rest has none."""

    header: Header
    words: list[int]
    packets: dict[int, bytes]
    errors: int  # among the bits whose true values are known
    known_bits: int

    @property
    def requests(self) -> list[Request]:
        packed = b"".join(word.to_bytes(8, "little") for word in self.words)
        return [Request(*each) for each in zip(packed[::2], packed[1::2], strict=True) if each[1]]


def pack_data(header: Header, packets: Sequence[bytes], last_word: int) -> bytes:
    """`packets` are the group's, from its first on."""
    stretches = [b"".join(packets[each.start : each.stop]) for each in header.stretches]
    word = WORD.encode(last_word) if header.words else b""
    return header.pack() + word + native.mark(stretches)


def pack_status(header: Header, requests: Sequence[Request]) -> bytes:
    packed = bytes(field for request in requests for field in request)
    words = [int.from_bytes(packed[at : at + 8], "little") for at in range(0, len(packed), 8)]
    return header._replace(size=len(requests)).pack() + b"".join(map(WORD.encode, words))


class Deframer:
    """Looks for a header at every byte, so no damage to one frame can hide the next."""

    def __init__(self) -> None:
        self.heard = False  # whether any header has come
        self._bytes = bytearray()  # from the end of the last header, or what may begin the next
        self._searched = 0
        self._header: Header | None = None
        self._header_errors = self._body_size = 0

    def feed(self, data: bytes) -> list[Frame]:
        frames, received = [], self._bytes
        received += data
        while found := native.find_header(received, self._searched):
            at, fields, errors = found
            if self._header is not None:
                frames.append(self._finish(self._header, at))
            del received[: at + HEADER_SIZE]
            self._searched, header = 0, Header.unpack(fields)
            if header.is_sound:
                self.heard = True
                self._header, self._header_errors = header, errors
                self._body_size = header.body_size
        self._searched = max(len(received) - HEADER_SIZE + 1, 0)
        if self._header is not None and len(received) >= self._body_size:
            frames.append(self._finish(self._header, len(received)))
        if self._header is None:
            del received[: self._searched]
            self._searched = 0
        return frames

    def _finish(self, header: Header, end: int) -> Frame:
        self._header = None
        body = bytes(self._bytes[: min(end, self._body_size)])
        errors, known_bits, words = self._header_errors, 8 * HEADER_SIZE, []
        for n in range(header.words):
            if word := WORD.decode(body[n * WORD.size : (n + 1) * WORD.size]):
                words.append(word[0])
                errors, known_bits = errors + word[1], known_bits + WORD.bits
        size, layout = header.packet_size, header.stretches
        packets: dict[int, bytes] = {}
        sizes = [len(each) * size for each in layout]
        stretches, marker_errors = native.unmark(body[header.words * WORD.size :], sizes)
        for indices, stretch in zip(layout, stretches, strict=True):
            if stretch is not None:
                known_bits += 8 * MARKER_SIZE
                packets |= {i: stretch[n * size : (n + 1) * size] for n, i in enumerate(indices)}
        return Frame(header, words, packets, errors + marker_errors, known_bits)

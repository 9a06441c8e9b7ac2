"""One datagram's JRC group: its packets, and the search that gets the content back from them.

The code is that of docs/wire/jrc.md, made systematic. Any 8 plain packets are the encoding of
exactly one message, so the content is taken for those, and that message gives the others.
"""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

from netfec._native.field import crc32c
from netfec._native.jrc_search import Search
from netfec._native.jrc_tree import CleanTree
from netfec._native.jrc_trellis import TRAILER_SIZE, Received, Trellis
from netfec._native.line_framing import scramble
from netfec.line.frames import PLAIN, RUNS, SERIALS, Header

CHECK_SIZE = 4

_TRELLIS = Trellis(PLAIN, 1, 0, True)
_MEMORY = 16 << 20  # bytes of nodes
_FEWEST_STEPS = 256  # a short group meets the same runs of errors as a long one
_TRIAL_WIDTH = 3  # visits a step: enough to get past a burst once its packet is left out
_CLEAR_PROGRESS = 24  # steps: more than a wrong path lasts


class Decoded(NamedTuple):
    payload: bytes
    errors: dict[int, int]  # the wrong bits of each packet


def plain_packets(payload: bytes, header: Header) -> list[bytes]:
    """Scrambled, so that no payload can pass for a header, or for a modem's escape sequence."""
    size = header.packet_size
    content = (payload + crc32c(payload).to_bytes(CHECK_SIZE)).ljust(PLAIN * size, b"\0")
    content = scramble(content, _seed(header))
    return [content[at : at + size] for at in range(0, len(content), size)]


def _seed(header: Header) -> int:
    """So the checksum also holds only for the right fields."""
    return ((2 * header.checked + header.compact) * RUNS + header.run) * SERIALS + header.serial


def coded_packets(plain: list[bytes], count: int) -> tuple[list[bytes], int]:
    """The first `count` packets of the group, and the encoder's last word."""
    message = CleanTree(_received(dict(enumerate(plain))), 0, _MEMORY).follow(any_end=True)
    assert message is not None
    return _encode(message, count)


def _encode(message: bytes, count: int) -> tuple[list[bytes], int]:
    packets = _TRELLIS.encode(message, count)
    last_word = int.from_bytes(packets[0][-TRAILER_SIZE:], "little")
    return [packet[:-TRAILER_SIZE] for packet in packets], last_word


def _received(packets: Mapping[int, bytes]) -> Received:
    return Received(_TRELLIS, {n: packet + bytes(TRAILER_SIZE) for n, packet in packets.items()})


@cache
def _tolerated(packets: int) -> float:
    """The error rate at which so many packets are at the cutoff rate.

    A search that is told this rate does as well on any cleaner line, so it needs no estimate.
    """
    root = (2 ** (1 - PLAIN / packets) - 1) / 2
    return float(1 - (1 - 4 * root**2) ** 0.5) / 2


class PartialGroup:
    """The packets of a group that have arrived."""

    def __init__(self, header: Header) -> None:
        self.header = header
        self.packets: dict[int, bytes] = {}
        self.last_word: int | None = None

    def decode(self, width: int) -> Decoded | None:
        """A search visits at most `width` nodes for each byte of the content."""
        packets = self.packets
        if all(index in packets for index in range(PLAIN)):
            payload = self._payload([packets[index] for index in range(PLAIN)])
            if payload is not None:
                return Decoded(payload, dict.fromkeys(range(PLAIN), 0))
        if self.last_word is None:
            return None
        steps = max(PLAIN * self.header.packet_size, _FEWEST_STEPS)
        decoded, reached = self._search(packets, width * steps // 4, both_ways=True)
        # A burst ruins a part of one packet, and the search stops there. Without it, it goes on.
        visits = width * steps // 2
        while decoded is None and len(packets) > PLAIN + 1 and visits > 0:
            trials = []
            for suspect in packets:
                others = {index: packet for index, packet in packets.items() if index != suspect}
                decoded, progress = self._search(others, _TRIAL_WIDTH * steps)
                if decoded is not None:
                    return decoded
                trials.append((progress, suspect, others))
            visits -= len(trials) * _TRIAL_WIDTH * steps
            progress, _, packets = max(trials)
            if progress < reached + _CLEAR_PROGRESS:
                break
            decoded, reached = self._search(packets, width * steps // 8, both_ways=True)
        return decoded

    def _search(
        self, packets: Mapping[int, bytes], visits: int, both_ways: bool = False
    ) -> tuple[Decoded | None, int]:
        """The result, and how many steps the search has got from the start."""
        if len(packets) <= PLAIN or self.last_word is None:  # only a spare packet pays for an error
            return None, 0
        received, rates = _received(packets), [_tolerated(len(packets))] * len(packets)
        forward = Search(received, self.last_word, _MEMORY, False, rates)
        message = forward.advance(visits)
        if message is None and both_ways:
            backward = Search(received, self.last_word, _MEMORY, True, rates)
            backward.meet(forward)
            message = backward.advance(visits)
        return None if message is None else self._checked(message), forward.progress

    def _checked(self, message: bytes) -> Decoded | None:
        sent, last_word = _encode(message, max(self.packets) + 1)
        payload = self._payload(sent[:PLAIN])
        if payload is None or last_word != self.last_word:
            return None
        errors = {
            index: (int.from_bytes(packet) ^ int.from_bytes(sent[index])).bit_count()
            for index, packet in self.packets.items()
        }
        return Decoded(payload, errors)

    def _payload(self, plain: list[bytes]) -> bytes | None:
        header = self.header
        content = scramble(b"".join(plain), _seed(header))[: header.size]
        payload, check = content[:-CHECK_SIZE], content[-CHECK_SIZE:]
        return payload if crc32c(payload).to_bytes(CHECK_SIZE) == check else None

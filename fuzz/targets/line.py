"""Two ends of a serial line, with damage and forged frames between. Neither gives wrong data."""

import random
from functools import partial

from fuzz.tape import Tape
from netfec._native.line_framing import mark, write_header
from netfec.line.frames import WORD, Header, Kind, pack_data
from netfec.line.groups import CHECK_SIZE, plain_packets
from netfec.line.line import Line
from netfec.protocol.wire.datagram import with_crc

_LARGEST = 700  # its packets have markers of their own
_RATE = 1e6  # which also keeps the searches short


class _Rig:
    def __init__(self, tape: Tape) -> None:
        entropy = random.Random(tape.below(256)).randbytes
        self.tape, self.now = tape, 0.0
        self.ends = [Line(_RATE, _LARGEST, entropy, tape.pick((None, None, 8, 10)))]
        self.ends.append(Line(_RATE, _LARGEST, entropy))
        self.sent: set[bytes] = set()
        self.forged = False  # with a checksum that holds, so that anything may come out

    def offer(self, side: int) -> None:
        tape = self.tape
        datagram = tape.pick((b"", b"a label and a number")) + tape.filler(tape.below(_LARGEST))
        if self.ends[side].has_room:
            self.sent.add(datagram := with_crc(datagram) if tape.one_in(2) else datagram)
            self.ends[side].offer(datagram)
        self.carry(side)

    def carry(self, side: int) -> None:
        tape = self.tape
        self.now += tape.pick((0.001, 0.1, 10.0))
        data = bytearray(self.ends[side].transmit(self.now))
        for _ in range(tape.pick((0, 1, 4)) if data else 0):
            at = tape.below(len(data))
            if tape.one_in(4):
                data[at : at + tape.below(4)] = tape.take(1 + tape.below(3))
            else:
                data[at] ^= 1 << tape.below(8)
        self.hear(1 - side, tape.mutate(bytes(data)) if tape.one_in(8) else bytes(data))

    def forge(self, side: int) -> None:
        tape = self.tape
        header = Header.unpack(tape.below(1 << 44))
        if tape.one_in(2):
            header = header._replace(run=self.ends[side].sender._run, size=tape.below(20))
        words = b"".join(WORD.encode(tape.below(1 << 64)) for _ in range(tape.below(3)))
        stretches = [tape.filler(tape.below(80)) for _ in range(tape.below(4))]
        self.hear(side, header.pack() + words + mark(stretches))

    def forge_soundly(self, side: int) -> None:
        tape, self.forged = self.tape, True
        payload = tape.chunk()[:_LARGEST]
        size, flags = len(payload) + CHECK_SIZE, (tape.below(2), tape.below(2))
        header = Header(Kind.DATA, 0, *flags, tape.below(2), tape.below(256), size, 0, 8)
        self.hear(side, pack_data(header, plain_packets(payload, header), 0))

    def junk(self, side: int) -> None:
        self.hear(side, write_header(0)[: self.tape.below(17)] + self.tape.chunk())

    def hear(self, side: int, data: bytes) -> None:
        cut = self.tape.below(len(data) + 1)
        for part in (data[:cut], data[cut:]):
            for datagram in self.ends[side].receive(part, self.now):
                assert self.forged or datagram in self.sent


def run(data: bytes) -> None:
    rig = _Rig(Tape(data))
    moves = [rig.offer, rig.offer, rig.carry, rig.carry, rig.forge, rig.junk]
    moves += [rig.forge_soundly] * rig.tape.one_in(4)
    rig.tape.play(
        [partial(move, side) for move in moves for side in (0, 1)], 40 if rig.tape.is_long else 6
    )

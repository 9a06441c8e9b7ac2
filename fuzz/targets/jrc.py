"""Damaged, mixed and forged packets go to the salvager and the code. Neither gives wrong data."""

import contextlib
from functools import partial

from fuzz.tape import Tape
from netfec._native.jrc_header import FIELD_BITS, HEADER_SIZE, write_header
from netfec.codes.jrc import JrcCode, reconstruction
from netfec.errors import DecodeError
from netfec.schemes.jrc.packets import JrcEnvelope
from netfec.schemes.jrc.salvager import JrcSalvager

_LARGEST = 300  # longer data takes more time, and no other path


def run(data: bytes) -> None:
    """A short input gets short data and a small budget."""
    usual, reconstruction._FEWEST_STEPS = reconstruction._FEWEST_STEPS, len(data) // 4
    try:
        tape = Tape(data)
        _salvage(tape) if tape.one_in(4 if tape.is_long else 16) else _decode(tape)
    finally:
        reconstruction._FEWEST_STEPS = usual


def _salvage(tape: Tape) -> None:
    salvager, sent = JrcSalvager(), set()
    work = partial(_work, salvager, sent)
    moves = [partial(_offer_group, tape, salvager, sent), partial(_offer_forged, tape, salvager)]
    tape.play([*moves, partial(work, idle=False)], 1 + len(tape) // 32)
    work(idle=tape.is_long)  # an idle salvager searches thoroughly


def _damage(tape: Tape, packets: list[bytes], most: int) -> list[bytes]:
    """Up to `most` bits of each, on average."""
    damaged = [bytearray(packet) for packet in packets]
    for _ in range(min(tape.below(most * len(packets) + 1), tape.left // 2)):
        packet, bit = tape.pick(damaged), tape.below(8 * len(packets[0]))
        packet[bit // 8] ^= 1 << bit % 8
    return list(map(bytes, damaged))


def _decode(tape: Tape) -> None:
    phases = tape.pick((1, 1, 2, 3, 16 if tape.is_long else 1))
    needed = phases * (1 + tape.below(8 if tape.is_long else 4))
    code = JrcCode(needed=needed, phases=phases, seed=tape.number(), permutations=tape.one_in(2))
    data, most = tape.filler(tape.below(min(len(tape) + 1, _LARGEST))), tape.pick((0, 1, 4))
    rates, memory = tape.pick((None, None, 0.0, 0.01, 0.5)), tape.pick((1 << 16, 1 << 20))
    sent = code.encode(data, needed + tape.below(4 * phases))
    packets = dict(enumerate(_damage(tape, sent, most)))
    for _ in range(tape.below(3)):
        packets[tape.below(len(sent))] = tape.filler(len(sent[0]))
    for _ in range(tape.below(1 + 2 * phases)):
        packets.pop(tape.below(len(sent)), None)
    with contextlib.suppress(DecodeError):
        found = code.decode(packets, len(data), error_rates=rates, max_width=4, max_memory=memory)
        assert found == data


def _offer_group(tape: Tape, salvager: JrcSalvager, sent: set[bytes]) -> None:
    """Groups have few names and sizes, so that the packets of different ones get mixed."""
    datagram = tape.filler(tape.pick((0, 8, tape.below(_LARGEST) * tape.is_long)))
    sent.add(datagram)
    packets = JrcEnvelope(_LARGEST, 6 + tape.below(10), 0, 1).wrap(datagram, 1, tape.below(2))
    lost, changed = tape.below(1 << 16) & tape.below(1 << 16), tape.below(32)
    for number, packet in enumerate(_damage(tape, list(packets), tape.pick((0, 2, 8)))):
        if not lost >> number & 1:
            salvager.offer(tape.mutate(packet) if number == changed else packet)


def _offer_forged(tape: Tape, salvager: JrcSalvager) -> None:
    fields, size = tape.below(1 << FIELD_BITS), tape.below(64)
    headers = [write_header(fields ^ index) for index in range(1 + tape.below(12))]
    for header in _damage(tape, headers, tape.pick((0, 0, 20))):
        salvager.offer(header + tape.filler(size))
    salvager.offer(write_header(fields)[: tape.below(HEADER_SIZE)] + tape.chunk())


def _work(salvager: JrcSalvager, sent: set[bytes], idle: bool) -> None:
    while job := salvager.next_job(idle):
        datagram = job()()
        assert datagram is None or datagram in sent

"""One frame at a time: what the framing and the code make of each kind of damage."""

import hashlib
import random

import pytest

from netfec._native.bch import Bch
from netfec._native.line_framing import HEADER_SIZE, unmark
from netfec.line.compaction import compact, expand
from netfec.line.frames import WORD, Deframer, Header, Kind, Request, pack_status
from netfec.line.receiver import LineReceiver
from netfec.line.sender import LineSender
from netfec.protocol.wire.datagram import with_crc

SIZE = 796  # with its checksum, packets of 100 bytes
DATAGRAMS = [random.Random(n).randbytes(SIZE) for n in range(4)]
BODY = HEADER_SIZE + WORD.size


def frames_of(datagrams, packets):
    sender = LineSender(1, 254, packets)
    return [sender.new_frame(datagram, 0) for datagram in datagrams]


def heard(data, piece=37):
    deframer, receiver = Deframer(), LineReceiver(SIZE, 200)
    frames = [f for at in range(0, len(data), piece) for f in deframer.feed(data[at : at + piece])]
    return [datagram for frame in frames for datagram in receiver.on_frame(frame)]


def spliced(frame, at, cut, inserted=b""):
    return frame[:at] + inserted + frame[at + cut :]


def test_the_bytes_on_the_line_stay_as_specified():
    (plain,), (coded,) = (frames_of([with_crc(b"netfec")], packets) for packets in (8, 9))
    status = pack_status(Header(Kind.STATUS, run=1, serial=2, packets=9), [Request(1, 3)])
    assert plain.hex() == "50378a4f0e3ae14237432cfd11f6c50ef5e6cb236d1eda69cdbdd891d57dac5e00c18e"
    assert hashlib.sha256(coded + status).hexdigest()[:16] == "085c035cdf0ea016"


def test_a_plain_frame_adds_little_to_its_datagram():
    small, large = frames_of([with_crc(bytes(36)), with_crc(bytes(1396))], 8)
    assert (len(small), len(large)) == (40 + 19, 1400 + 33)


@pytest.mark.parametrize("size", [0, 1, 4, 23, 24, 500, 4068])
@pytest.mark.parametrize("packets", [8, 9, 31])
def test_datagrams_of_any_size_arrive(size, packets):
    datagrams = [bytes(size), with_crc(random.Random(size).randbytes(size))]
    assert heard(b"".join(frames_of(datagrams, packets))) == datagrams


def test_no_flipped_bit_loses_a_coded_frame():
    (frame,) = frames_of([datagram := DATAGRAMS[0][:90]], 9)
    for at in range(len(frame)):
        assert heard(spliced(frame, at, 1, bytes([frame[at] ^ 1 << at % 8])), 999) == [datagram]


@pytest.mark.parametrize(
    ("cut", "inserted"),
    [(1, b""), (0, b"\x55"), (3, b""), (40, b""), (30, bytes(30))],
    ids=["lost byte", "extra byte", "three lost", "a modem's packet lost", "burst"],
)
def test_a_slip_or_a_burst_within_a_packet_costs_that_packet_alone(cut, inserted):
    first, second, *_ = frames_of(DATAGRAMS, 10)
    for packet in range(9):
        damaged = spliced(first, BODY + 102 * packet + 30, cut, inserted)
        assert heard(damaged + second) == DATAGRAMS[:2]


@pytest.mark.parametrize(("cut", "inserted"), [(1, b""), (0, b"\x55"), (12, bytes(12))])
def test_damage_anywhere_costs_a_plain_frame_at_most(cut, inserted):
    frames = frames_of(DATAGRAMS, 8)
    for at in [*range(20), *range(20, len(frames[1]) - cut, 41), len(frames[1]) - cut]:
        arrived = heard(frames[0] + spliced(frames[1], at, cut, inserted) + b"".join(frames[2:]))
        assert arrived in (DATAGRAMS, DATAGRAMS[:1] + DATAGRAMS[2:])


def test_a_start_in_mid_frame_and_noise_on_an_idle_line_cost_nothing_more():
    frames, noise = frames_of(DATAGRAMS, 8), random.Random(1).randbytes(100_000)
    data = frames[0][300:] + frames[1] + noise + frames[2] + bytes(999) + b"\xff" * 999 + frames[3]
    assert heard(data, 4096) == DATAGRAMS[1:]


def test_a_datagram_that_holds_frames_is_only_a_datagram():
    recording = b"".join(frames_of([b"inner"] * 9, 8))
    assert heard(b"".join(frames_of([recording] * 2, 8))) == [recording] * 2


def test_junk_is_not_kept():
    deframer = Deframer()
    assert deframer.feed(random.Random(2).randbytes(50_000)) == []
    assert (len(deframer._bytes), deframer.heard) == (HEADER_SIZE - 1, False)


def test_a_word_is_mended_up_to_its_limit_and_then_refused():
    chance, code = random.Random(3), Bch(44, 10)
    for errors in [*range(11), 11, 14, 60] * 10:
        fields = chance.getrandbits(44)
        noise = sum(1 << bit for bit in chance.sample(range(code.bits), errors))
        word = (int.from_bytes(code.encode(fields), "little") ^ noise).to_bytes(15, "little")
        assert code.decode(word) == ((fields, errors) if errors <= 10 else None)


def test_the_kernel_refuses_sizes_that_no_frame_has():
    for sizes in ([-1], [1 << 20], [1] * 65):
        with pytest.raises(ValueError, match="stretches"):
            unmark(bytes(99), sizes)


def test_a_header_like_the_last_takes_few_bytes_and_needs_that_very_one():
    first, second, other = (with_crc(bytes([n]) * 10 + bytes([m]) * 2 + bytes(30)) for n, m in
                            [(1, 1), (1, 2), (3, 1)])  # fmt: skip
    compacted = compact(second, first)
    assert len(compacted.payload) == len(second) - 21
    assert [expand(compacted, each) for each in (first, other, None)] == [second, None, None]

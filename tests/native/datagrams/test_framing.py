import random

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from netfec._native import aead
from netfec._native.block import Symbols
from netfec._native.datagrams import Datagrams
from netfec._native.field import crc32c
from netfec._native.framing import Opener, Sealer, sort
from netfec.protocol.wire.keys import KeySchedule

PREFIX = b"\x18abcdef"
KEYS = KeySchedule(lambda generation: generation.to_bytes(32), forgeries=10_000, period_bits=8)
REPLAY_WINDOW = 1 << 14


@pytest.fixture(params=["crc", *aead.backends()])
def keys(request):
    if request.param != "crc":
        aead.use_backend(request.param)
    yield None if request.param == "crc" else KEYS
    aead.use_backend(aead.backends()[0])


def framed(number, keys=None, body=b"\x03ping", size=4, prefix=PREFIX):
    """A datagram made the plain way."""
    head = prefix + (number % 256**size).to_bytes(size)
    if keys is None:
        return head + body + crc32c(head + body).to_bytes(4)
    return head + AESGCM(keys.derive(number >> 8)).encrypt(number.to_bytes(12), body, head)


def feed(opener, *datagrams, path="here"):
    batch = Datagrams()
    for datagram in datagrams:
        batch.append(datagram, path)
    return sort(batch, {opener.label: opener})


def numbers(opener):
    return [number for number, _ in opener.frames]


@pytest.mark.parametrize("size", [4, 6])
def test_datagrams_are_as_the_plain_reference_makes_them(keys, size):
    sealer, out, first = Sealer(PREFIX, size, keys, 2**32 - 1), Datagrams(), 2**32 - 1
    sealer.control(out, "here", b"\x03ping")
    sealer.prompt = True
    sealer.symbols(out, "here", 2**32 + 5, True, Symbols([(0x10002, b"a\0b\0\0")], 9))
    symbol = bytes.fromhex("e009 00000005 00010002") + b"a\0b"
    expected = [framed(first, keys, size=size), framed(first + 1, keys, symbol, size)]
    assert [datagram for datagram, _ in out] == expected
    assert (sealer.datagrams, sealer.size) == (2, sum(map(len, expected)))
    assert sealer.overhead == len(expected[1]) - len(symbol)


def test_bodies_of_any_length_are_sealed_and_opened_as_by_the_reference(keys):
    draw = random.Random(3).randbytes
    bodies = [b"\3" + draw(size) for size in [*range(400), 1444, 8972, 65_507]]
    expected = [framed(number, keys, body) for number, body in enumerate(bodies)]
    sealer, opener, out = Sealer(PREFIX, 4, keys, 0), Opener(PREFIX, 4, keys, 0), Datagrams()
    for body in bodies:
        sealer.control(out, "here", body)
    assert [datagram for datagram, _ in out] == expected
    feed(opener, *expected)
    assert opener.frames == list(enumerate(bodies))


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_a_long_batch_is_whole_and_in_order_whatever_its_outlet_takes(keys, share):
    contents = [random.Random(size).randbytes(size) + b"x" for size in range(1400)]
    sealer, out, early = Sealer(PREFIX, 4, keys, 0), Datagrams(), []

    def outlet(batch):
        count = int(share * len(batch))
        early.extend(batch[index] for index in range(count))
        batch.drop(count)

    out.outlet = outlet
    sealer.symbols(out, "here", 5, True, Symbols(list(enumerate(contents)), 9))
    header = bytes.fromhex("c009 00000005")
    assert bool(early) == bool(share)
    assert [*early, *out] == [
        (framed(number, keys, header + number.to_bytes(4) + content), "here")
        for number, content in enumerate(contents)
    ]


def test_any_number_of_trailing_zeros_is_left_out():
    sealer, out = Sealer(PREFIX, 4, None, 0), Datagrams()
    symbols = [
        (0, (b"\0" * kept + b"x")[1:] + bytes(cut)) for kept in range(20) for cut in range(20)
    ]
    sealer.symbols(out, "here", 0, True, Symbols(symbols, 1))
    assert [datagram[21:-4] for datagram, _ in out] == [data.rstrip(b"\0") for _, data in symbols]


def test_interleaved_blocks_take_turns_and_are_gathered_into_a_run_each(keys):
    blocks = {block: [(n, bytes([block, n + 1])) for n in range(block)] for block in (3, 1, 2)}
    out, opener = Datagrams(), Opener(PREFIX, 4, keys, 0)
    batches = [(block, Symbols(pairs, len(pairs))) for block, pairs in blocks.items()]
    Sealer(PREFIX, 4, keys, 0).interleaved(out, "here", batches)
    if keys is None:
        assert [datagram[16] for datagram, _ in out] == [3, 1, 2, 3, 2, 3]
    assert sort(out, {opener.label: opener}) == ([opener], [], 0)
    del out  # the runs keep the buffer alive
    assert {run.block: list(run) for run in opener.runs} == blocks
    assert all(run.sealed and run.cover == len(run) for run in opener.runs)
    assert (opener.symbols, opener.frames, opener.prompt) == (6, [], False)


def test_no_cut_and_no_flipped_bit_gets_through(keys):
    good, opener = framed(0, keys), Opener(PREFIX, 4, keys, 0)
    flips = [(int.from_bytes(good) ^ 1 << bit).to_bytes(len(good)) for bit in range(8 * len(good))]
    bad = flips + [good[:length] for length in range(len(good))] + [good + b"\0"]
    touched, strangers, unsound = feed(opener, *bad)
    assert (touched, len(strangers), unsound) == ([], 8 * len(PREFIX), len(bad) - len(strangers))
    assert (opener.highest, opener.path) == (-1, None)
    feed(opener, good)
    assert opener.frames == [(0, b"\x03ping")]


def test_a_sound_datagram_with_no_body_or_half_a_symbol_header_is_dropped(keys):
    opener = Opener(PREFIX, 4, keys, 0)
    bodies = [(b"\x80" + bytes(9))[:length] for length in range(10)]
    assert feed(opener, *(framed(0, keys, body) for body in bodies)) == ([], [], 10)


def test_a_longer_prefix_must_match_to_its_end():
    opener = Opener(PREFIX + b"ours", 6, None, 0)
    assert feed(opener, framed(0, size=6, prefix=PREFIX + b"evil")) == ([], [], 1)


@pytest.mark.parametrize("first", [0, 2**32 - 300, 2**33 - 300])
def test_each_number_is_taken_once_in_any_order_and_across_a_wrap(keys, first):
    sent = list(range(first, first + 600)) * 2
    random.Random(1).shuffle(sent)
    opener = Opener(PREFIX, 4, keys, first)
    feed(opener, *(framed(number, keys) for number in sent))
    assert numbers(opener) == list(dict.fromkeys(sent))
    assert (opener.duplicates, opener.highest) == (600, first + 599)


def test_the_replay_window_agrees_with_a_set_through_jumps_of_any_size():
    chance, opener = random.Random(2), Opener(PREFIX, 4, None, 0)
    taken, highest = {}, -1
    for _ in range(4000):
        reach = chance.choice([3, 70, REPLAY_WINDOW, REPLAY_WINDOW + 70, 3 * REPLAY_WINDOW])
        number = highest + chance.choice([reach, -reach, chance.randint(-reach, reach)])
        feed(opener, framed(number))
        if number >= 0 and highest - number < REPLAY_WINDOW - 64:
            taken[number], highest = None, max(highest, number)
    assert numbers(opener) == list(taken)


def test_only_the_newest_datagram_moves_the_path():
    opener = Opener(PREFIX, 4, KEYS, 0)
    for number, path, expected in [(5, "a", "a"), (5, "b", "a"), (2, "b", "a"), (6, "b", "b")]:
        feed(opener, framed(number, KEYS), path=path)
        assert opener.path == expected
    assert opener.reordering == 3


def test_what_cannot_be_framed_is_refused():
    for prefix, size in [(b"short", 4), (bytes(512), 4), (PREFIX, 5)]:
        with pytest.raises(ValueError, match="header"):
            Sealer(prefix, size, None, 0)
    with pytest.raises(ValueError, match="does not fit"):
        Sealer(PREFIX, 4, None, 0).control(Datagrams(), "here", bytes(65_535))

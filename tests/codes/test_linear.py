import gc
import itertools
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from netfec import DecodeError, UsageError
from netfec._native.block import Block, Symbols
from netfec._native.linear import LinearDecoder, LinearEncoder
from netfec._native.records import MessageQueue
from netfec.codes import FountainCode, MdsCode

FIELDS = [2, 16, 256]


def first(code, data, size, count, seed=0):
    return list(itertools.islice(code.encode(data, size, seed=seed), count))


@pytest.mark.parametrize(("field", "count", "length"), [(2, 9, 10), (16, 10, 16), (256, 4, 14)])
def test_any_k_symbols_of_the_mds_code_give_the_data(field, count, length):
    code, data = MdsCode(field=field), random.Random(1).randbytes(count * 3)
    for chosen in itertools.combinations(first(code, data, 3, length), count):
        decoder = code.decoder(len(data), 3)
        decoder.add(*chosen)
        assert decoder.data() == data


def test_the_whole_parity_of_a_default_block_can_stand_in_for_its_sources():
    data = random.Random(2).randbytes(128 * 70)
    decoder = MdsCode().decoder(len(data), 70)
    decoder.add(*first(MdsCode(), data, 70, 256)[128:])
    assert decoder.data() == data


@given(
    code=st.builds(MdsCode, field=st.sampled_from(FIELDS), parity=st.integers(0, 255))
    | st.builds(FountainCode, field=st.sampled_from(FIELDS)),
    size=st.integers(0, 6000),
    symbol_size=st.integers(20, 200),
    seed=st.integers(0, 2**32 - 1),
)
def test_data_survives_loss_disorder_and_repeats(code, size, symbol_size, seed):
    draw = random.Random(seed)
    data, count = draw.randbytes(size), max(1, -(-size // symbol_size))
    symbols = first(code, data, symbol_size, 3 * count + 80, seed)
    arrived = draw.sample(symbols, 2 * count + 50)
    decoder, recovered = code.decoder(size, symbol_size, seed=seed), []
    for at in range(0, len(arrived), 7):
        recovered += decoder.add(*arrived[at : at + 7], arrived[0])
    assert decoder.data() == data
    assert sorted(recovered) == list(range(count))


def test_a_source_is_told_of_as_soon_as_it_is_determined():
    symbols = first(MdsCode(), b"aabbccdd", 2, 6)
    decoder = MdsCode().decoder(8, 2)
    assert decoder.add(symbols[2], symbols[4]) == [2]
    assert decoder.source(2) == b"cc"
    assert decoder.add(symbols[0]) == [0]
    with pytest.raises(DecodeError, match="at least 1 more"):
        decoder.data()
    with pytest.raises(DecodeError, match="1 is not recovered"):
        decoder.source(1)
    assert decoder.add(symbols[3]) == [3, 1]


def test_repair_made_while_a_block_grows_recovers_the_sources_that_it_covers():
    queue, sent, received = MessageQueue(), Block(8, 16), Block(8, 16)
    encoder, decoder = LinearEncoder(sent, 256, 255, 0), LinearDecoder(received, 256, 255, 0)
    repairs = []
    for number in range(3):
        queue.push(bytes([number + 1]) * 10)
        queue.fill(sent, 1)
        repairs.append(encoder.coded(number, 1))
    received.extend(3, sealed=False)
    decoder.absorb(repairs[1])
    assert (received.known_count, decoder.missing) == (0, 2)
    decoder.absorb(repairs[0])
    assert received.read(0, 2) == sent.read(0, 2)
    decoder.absorb(repairs[2])
    assert received.read(0, 3) == sent.read(0, 3)


def test_symbols_that_cover_more_than_the_block_are_ignored():
    block = Block.expecting(2, 4)
    LinearDecoder(block, 256, 255, 0).absorb(Symbols([(0, b"abcd"), (65536, b"abcd")], 3))
    assert block.known_count == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MdsCode(field=4), "2, 16 or 256"),
        (lambda: MdsCode(parity=256), "from 0 to 255"),
        (lambda: MdsCode().encode(b"", 0), "symbol_size"),
        (lambda: FountainCode().decoder(5000, 1), "split the data"),
    ],
)
def test_a_wrong_parameter_is_refused_with_its_range(call, message):
    with pytest.raises(UsageError, match=message):
        call()


def test_a_decoder_that_only_a_cycle_holds_is_freed_safely():
    decoder = LinearDecoder(Block.expecting(8, 100), 256, 0, 0)
    decoder.absorb(LinearEncoder(Block.of(bytes(800), 100), 256, 0, 0).coded(0, 4))
    cycle = [decoder]
    cycle.append(cycle)
    del decoder, cycle
    gc.collect(1)

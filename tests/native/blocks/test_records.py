import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from netfec._native.block import Block
from netfec._native.records import MessageQueue, unpack


def queue_of(*messages):
    queue = MessageQueue()
    for message in messages:
        queue.push(message)
    return queue


def packed(messages, symbol_size, capacity=2000):
    block = Block(capacity, symbol_size)
    queue_of(*messages).fill(block, capacity)
    return block


def read_in_steps(block, step):
    messages, begun = [], None
    for first in range(0, block.count, step):
        head, whole, tail, ended = unpack(block, first, min(step, block.count - first))
        if head is not None:
            begun += head
            messages += [begun] * ended
        messages += whole
        begun = begun if tail is None else tail
    return messages


def test_a_symbol_is_records_an_end_byte_and_zeros():
    block = packed([b"", b"ab\0", b"0123456789"], 14)
    symbols = "e000 e003616200 c0043031 3233 01", "a006 343536373839 01 0000000000"
    assert block.read(0, block.count) == bytes.fromhex("".join(symbols))


@given(st.lists(st.binary(max_size=90), max_size=12), st.integers(4, 80), st.integers(1, 9))
def test_messages_come_back_however_the_symbols_are_grouped(messages, symbol_size, step):
    assert read_in_steps(packed(messages, symbol_size), step) == messages


def test_a_symbol_may_be_longer_than_a_record():
    messages = [random.Random(size).randbytes(size) for size in (8191, 8192, 30_000)]
    assert read_in_steps(packed(messages, 9100, capacity=8), 1) == messages


def test_a_short_message_waits_for_the_next_symbol_rather_than_span_two():
    block = packed([bytes(70), b"0123456789"], 80)
    assert unpack(block, 1, 1) == (None, [b"0123456789"], None, False)


def test_filling_stops_at_the_limit_and_seals_a_full_block():
    queue, block = queue_of(bytes(100), b"x"), Block(3, 13)
    queue.fill(block, 2)
    assert (block.count, block.sealed, queue.midway, queue.size) == (2, False, True, 85)
    queue.fill(block, 2)
    assert (block.count, block.sealed, queue.taken, queue.taken_bytes) == (3, True, 0, 30)
    for unfit in (block, Block(3, 3)):
        with pytest.raises(ValueError, match="no room"):
            queue.fill(unfit, 1)


def test_a_message_that_is_discarded_midway_is_never_delivered():
    queue, block = queue_of(bytes(100), b"next"), Block(9, 13)
    queue.fill(block, 2)
    queue.discard()
    queue.fill(block, 9)
    assert unpack(block, 0, 3) == unpack(block, 1, 2) == (None, [b"next"], None, False)
    assert (queue.size, queue.taken) == (0, 2)


@pytest.mark.parametrize(
    ("symbol", "cause"), [("e007 000000000000", "overruns"), ("e000 a000 01000000", "continues no")]
)
def test_malformed_records_are_refused(symbol, cause):
    with pytest.raises(ValueError, match=cause):
        unpack(Block.of(bytes.fromhex(symbol) * 2, 8), 0, 2)


def test_sources_that_are_not_known_are_not_read():
    for block, first, count in [(Block.expecting(2, 8), 0, 1), (packed([b"a"], 8), 0, 2)]:
        with pytest.raises(IndexError):
            unpack(block, first, count)

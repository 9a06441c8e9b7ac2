import pytest

from netfec._native.block import Block, Symbols
from netfec._native.linear import LinearDecoder


def holding(count, indices):
    block = Block.expecting(count, 2)
    LinearDecoder(block, 256, 0, 0).absorb(Symbols([(n, bytes([n, n])) for n in indices], count))
    return block


def test_data_is_filled_up_with_zeros_to_whole_symbols():
    block = Block.of(b"abcde", 2)
    assert block.complete
    assert list(block.sources(0, 3)) == [(0, b"ab"), (1, b"cd"), (2, b"e\0")]


def test_a_block_knows_its_holes():
    block = holding(8, [5, 0, 1, 3, 4, 3])
    assert (block.prefix, block.known_count, block.recovered(1)) == (2, 5, [0, 1, 3, 4])
    assert block.known_runs(1, 99) == [(1, 1), (3, 3)]
    assert [block.next_unknown(n) for n in (0, 3, 7)] == [2, 6, 7]


@pytest.mark.parametrize(("first", "count"), [(1, 2), (-1, 1), (3, 6), (0, -1)])
def test_unknown_sources_cannot_be_read(first, count):
    with pytest.raises(IndexError):
        holding(8, [0, 1, 3]).read(first, count)


def test_a_size_that_contradicts_what_is_known_is_refused():
    block = Block(8, 2)
    assert block.extend(5, sealed=False)
    assert not block.extend(4, sealed=True)
    assert not block.extend(9, sealed=False)
    assert block.extend(6, sealed=True)
    assert block.extend(3, sealed=False)  # a symbol from before it was sealed
    assert not block.extend(7, sealed=False)
    assert (block.count, block.sealed) == (6, True)


def test_a_short_symbol_ends_in_zeros_even_in_memory_that_is_used_again():
    Block.of(b"\xff" * 100_000, 50_000)
    block = Block.expecting(2, 50_000)
    LinearDecoder(block, 256, 0, 0).absorb(Symbols([(1, b"x")], 2))
    assert block.read(1, 1) == b"x".ljust(50_000, b"\0")

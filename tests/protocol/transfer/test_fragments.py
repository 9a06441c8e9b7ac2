import random

import pytest

from netfec.protocol.transfer.fragments import Reassembly, best_copies
from netfec.protocol.wire.fields import MalformedError
from netfec.protocol.wire.sizing import Fragment, WholeSymbol, parse_sized_block, sized_block

SYMBOL = WholeSymbol(sized_block(7, 900), 3, True, False, 65537, bytes(range(1, 200)))


def halves(serial):
    body = SYMBOL.pack()
    return [Fragment(serial, n, 2, piece).pack() for n, piece in enumerate((body[:5], body[5:]))]


def test_fragments_in_any_order_and_repeated_give_each_symbol_once():
    frames, reassembly = (
        [frame for serial in range(20) for frame in halves(serial)] * 3,
        Reassembly(),
    )
    random.Random(0).shuffle(frames)
    runs = [run for frame in frames if (run := reassembly.add(frame))]
    whole = (SYMBOL.block, 3, True, [(65537, SYMBOL.content)])
    assert [(run.block, run.cover, run.sealed, list(run)) for run in runs] == [whole] * 20


def test_only_the_latest_unfinished_symbols_are_held():
    reassembly = Reassembly()
    for serial in range(65):
        reassembly.add(halves(serial)[0])
    assert reassembly.add(halves(1)[1])
    assert reassembly.add(halves(0)[1]) is None


@pytest.mark.parametrize(
    "fragments",
    [
        [(2, 2, b"x")],
        [(0, 33, b"x")],
        [(0, 2, b"x"), (1, 3, b"x")],
        [(0, 3, bytes(5000)), (1, 3, bytes(5000))],
        [(0, 1, b"\x80")],
        [(0, 1, b"\x03" + bytes(20))],
    ],
    ids=["past the end", "too many", "two counts", "too large", "cut short", "a frame"],
)
def test_fragments_that_make_no_symbol_are_malformed(fragments):
    reassembly, (*first, last) = Reassembly(), [Fragment(1, *each).pack() for each in fragments]
    assert not any(map(reassembly.add, first))
    with pytest.raises(MalformedError):
        reassembly.add(last)


def test_fragments_are_repeated_only_where_loss_makes_that_pay():
    assert [best_copies(*case) for case in [(20, 0.0), (3, 0.1), (17, 0.3)]] == [1, 1, 4]


@pytest.mark.parametrize("near", [30_000, 2**18, 2**32 - 1])
@pytest.mark.parametrize("offset", [-20_416, 0, 4096])
def test_a_sized_block_is_read_wherever_its_number_wraps(near, offset):
    assert parse_sized_block(sized_block(near + offset, 9163), near) == (near + offset, 9163)

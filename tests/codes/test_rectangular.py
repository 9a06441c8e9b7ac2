import itertools
import random

import pytest

from netfec._native.field import combine
from netfec.codes.base import Symbol
from netfec.codes.rectangular import RectangularCode, minimum_repair_set
from netfec.errors import DecodeError, UsageError

FIRST_CODED = 65536


def encoded(code, count, size=3):
    data = random.Random(count).randbytes(count * size)
    return data, list(code.encode(data, size))


def decodes_without(code, data, symbols, lost):
    size = len(symbols[0].payload)
    decoder = code.decoder(len(data), size)
    decoder.add(*(symbol for symbol in symbols if symbol.id not in lost))
    assert not decoder.done or decoder.data() == data
    return decoder.done


def subsets(items):
    sizes = range(len(items) + 1)
    chosen = itertools.chain.from_iterable(itertools.combinations(items, size) for size in sizes)
    return map(frozenset, chosen)


def test_parities_are_the_rows_then_the_columns_then_the_whole():
    _, symbols = encoded(RectangularCode(columns=3), 5, size=100)
    lines = [(0, 1, 2), (3, 4), (0, 3), (1, 4), (2,), (0, 1, 2, 3, 4)]
    assert symbols[5:] == [
        (FIRST_CODED + number, combine([symbols[index].payload for index in line])[0])
        for number, line in enumerate(lines)
    ]


@pytest.mark.parametrize(
    ("count", "default", "square"),
    [(1, (1, 1), (1, 1)), (2, (1, 2), (2, 2)), (16, (4, 4), (4, 4)), (17, (4, 5), (5, 5))],
)
def test_shape_is_the_smallest_square_less_its_empty_row(count, default, square):
    assert RectangularCode().shape(count) == default
    assert RectangularCode(square=True).shape(count) == square


@pytest.mark.parametrize("count", [1, 2, 5, 9])
@pytest.mark.parametrize("options", [{}, {"square": True}, {"columns": 1}, {"columns": 100}])
def test_any_three_losses_are_recovered(count, options):
    code = RectangularCode(**options)
    data, symbols = encoded(code, count)
    for lost in itertools.combinations([symbol.id for symbol in symbols], 3):
        assert decodes_without(code, data, symbols, lost)


def test_four_corners_stop_peeling_until_one_of_them_comes():
    code = RectangularCode()
    data, symbols = encoded(code, 16)
    decoder = code.decoder(len(data), 3)
    early = decoder.add(*(symbol for symbol in symbols if symbol.id not in (0, 1, 4, 5, 15)))
    assert early[-1] == 15
    with pytest.raises(DecodeError, match="at least 1 more"):
        decoder.data()
    assert sorted(decoder.add(symbols[4])) == [0, 1, 4, 5]
    assert decoder.data() == data


def test_senseless_symbols_are_ignored():
    code = RectangularCode()
    data, symbols = encoded(code, 4)
    decoder = code.decoder(len(data), 3)
    assert decoder.add(*(Symbol(id, b"bad") for id in (4, FIRST_CODED + 5, 2**32 - 1))) == []
    decoder.add(*symbols[2:], *symbols[2:])
    assert decoder.data() == data


@pytest.mark.parametrize(("count", "columns"), [(4, 2), (5, 3), (6, 3)])
def test_repair_sets_are_as_cheap_as_brute_force_finds_on_every_pattern(count, columns):
    code = RectangularCode(columns=columns)
    data, symbols = encoded(code, count)
    ids = [symbol.id for symbol in symbols]
    good = {lost for lost in subsets(ids) if decodes_without(code, data, symbols, lost)}
    rng = random.Random(count)
    for lost in subsets(ids):
        damage = {id: rng.randint(1, 20) for id in lost}
        repairs = [lost - rest for rest in good.intersection(subsets(lost))]
        plain, modified, graded = (
            minimum_repair_set(code, count, lost, cost)
            for cost in ("all-or-none", "modified-all-or-none", damage)
        )
        assert all(frozenset(found) in repairs for found in (plain, modified, graded))
        assert len(plain) == len(modified) == min(map(len, repairs))
        assert all(id < count for id in modified)
        assert sum(map(damage.get, graded)) == min(sum(map(damage.get, r)) for r in repairs)


@pytest.mark.parametrize("count", [100, 1000, 4096])
def test_repair_set_unlocks_a_large_block_and_has_no_spare_symbol(count):
    code = RectangularCode()
    data, symbols = encoded(code, count)
    rng = random.Random(count)
    lost = {symbol.id for symbol in symbols if rng.random() < 0.3}
    repair = minimum_repair_set(code, count, lost)
    assert decodes_without(code, data, symbols, lost - set(repair))
    assert not decodes_without(code, data, symbols, lost - set(repair[1:]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RectangularCode(columns=0), "from 1 to 4096"),
        (lambda: RectangularCode(columns=2, square=True), "not both"),
        (lambda: minimum_repair_set(RectangularCode(), 0, []), "from 1 to 4096"),
        (lambda: minimum_repair_set(RectangularCode(), 4, [4]), "no symbol 4"),
        (lambda: minimum_repair_set(RectangularCode(), 4, [1], "cheap"), "cost must be"),
        (lambda: minimum_repair_set(RectangularCode(), 4, [1], {}), "positive cost"),
        (lambda: minimum_repair_set(RectangularCode(), 4, [1], {1: -2}), "positive cost"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(call, message):
    with pytest.raises(UsageError, match=message):
        call()

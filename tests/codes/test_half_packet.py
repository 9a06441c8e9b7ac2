import itertools
import math
import random

import pytest

from netfec._native.ranks import Ranks
from netfec.codes import half_packet_masks as masks
from netfec.codes.base import Symbol
from netfec.codes.half_packet import KINDS, HalfPacketCode, fixed_pairs
from netfec.codes.half_packet_search import search
from netfec.errors import UsageError


def rank(rows):
    basis = []
    for row in rows:
        for other in basis:
            row = min(row, row ^ other)
        if row:
            basis.append(row)
    return len(basis)


def mask_symbols(code, count, length, seed=0):
    """Symbols of a block in which half n is the number 2**n, so a checksum spells its mask."""
    width = (2 * count + 7) // 8
    data = b"".join((1 << half).to_bytes(width) for half in range(2 * count))
    symbols = list(itertools.islice(code.encode(data, 2 * width, seed=seed), length))
    pairs = [divmod(int.from_bytes(symbol.payload), 1 << 8 * width) for symbol in symbols]
    return data, symbols, pairs


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("systematic", [True, False])
@pytest.mark.parametrize("size", [1, 2, 7, 1201])
def test_any_count_and_size_decodes_through_heavy_loss(kind, systematic, size):
    code = HalfPacketCode(kind=kind, systematic=systematic)
    for count in [*range(1, 15), 31, 32, 33, 70]:
        rng = random.Random(count)
        data = rng.randbytes(count * size - size // 3)
        decoder = code.decoder(len(data), size, seed=count)
        for id, payload in itertools.islice(code.encode(data, size, seed=count), 10 * count + 100):
            if rng.random() < 0.4:
                decoder.add(Symbol(id, payload.rstrip(b"\0")))
            if decoder.done:
                break
        assert decoder.data() == data


@pytest.mark.parametrize(
    ("kind", "count"), [("coupled", 10), ("constant-degree", 7), ("paired", 33)]
)
def test_each_source_is_recovered_as_soon_as_it_is_determined(kind, count):
    code = HalfPacketCode(kind=kind)
    for seed in range(3 if count > 20 else 20):
        data, symbols, pairs = mask_symbols(code, count, 3 * count, seed)
        decoder = code.decoder(len(data), len(symbols[0].payload), seed=seed)
        rng, rows, known = random.Random(seed), [], set()
        while not decoder.done:
            n = rng.randrange(len(symbols))
            rows += [mask for mask in pairs[n] if mask not in rows]
            known.update(decoder.add(symbols[n]))
            so_far = rank(rows)
            if (unknown := set(range(count)) - known) and so_far > count:
                assert all(rank([*rows, *masks.sources(count)[i]]) > so_far for i in unknown)
            assert decoder.done == (so_far == 2 * count)
        assert decoder.data() == data


@pytest.mark.parametrize("count", [10, 11, 12])
def test_coupled_code_has_degree_seven_and_a_mean_excess_under_the_target(count):
    _, _, pairs = mask_symbols(HalfPacketCode(systematic=False), count, 2 * count)
    assert {mask.bit_count() for pair in pairs for mask in pair} == {7}
    assert Ranks(count, pairs).mean_excess(50_000, seed=2024) <= 0.35


def test_systematic_form_keeps_the_rank_of_every_subset():
    plain, systematic = (
        Ranks(10, mask_symbols(HalfPacketCode(systematic=choice), 10, 20)[2]).shortfalls()
        for choice in (False, True)
    )
    assert plain == systematic


@pytest.mark.parametrize(("kind", "degree"), [("constant-degree", 5), ("constant-degree-whole", 3)])
def test_constant_degree_code_is_regular_on_both_sides(kind, degree):
    pairs = fixed_pairs(HalfPacketCode(kind=kind, degree=degree), 10)
    checksums = [mask for pair in pairs for mask in pair]
    assert len(pairs) == 30
    assert {mask.bit_count() for mask in checksums} == {degree}
    assert {sum(mask >> half & 1 for mask in checksums) for half in range(20)} == {3 * degree}


def test_ranks_agree_with_a_count_of_every_subset():
    pairs = fixed_pairs(HalfPacketCode(kind="constant-degree", degree=3), 3)
    tally = {}
    for size in range(len(pairs) + 1):
        for subset in itertools.combinations(pairs, size):
            if short := 6 - rank(itertools.chain(*subset)):
                tally[size, short] = tally.get((size, short), 0) + 1
    assert Ranks(3, pairs).shortfalls() == tally
    exact = sum(n / math.comb(len(pairs), size) for (size, _), n in tally.items()) - 3
    assert Ranks(3, pairs).mean_excess(200_000, 1) == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize(("count", "number"), [(10, 34888), (11, 93240), (12, 37968)])
def test_shipped_codes_are_candidates_of_the_search(count, number):
    assert masks.draw_distances(2 * count, 7, 2, 0, number) == masks.COUPLED[count]


def test_search_is_repeatable_and_finds_a_code_that_can_be_used():
    found = search(10, candidates=4000, fresh_orders=20_000)
    assert found == search(10, candidates=found.number + 1, fresh_orders=20_000)
    assert found.score != found.confirmed < 0.45
    _, _, pairs = mask_symbols(HalfPacketCode(distances=found.distances), 10, 20)
    assert Ranks(10, pairs).mean_excess(20_000, 1) == found.confirmed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "tripled"}, "kind must be one of"),
        ({"degree": 0}, "from 1 to 255"),
        ({"distances": [[0]]}, "two sets"),
        ({"kind": "paired", "distances": [[0]]}, "no distances"),
        ({"distances": [[0], [600]]}, "from 0 to 7"),
        ({"distances": [[0], [1, 1]]}, "that differ"),
        ({"distances": [[0], [0]]}, "do not determine"),
    ],
)
def test_bad_parameters_are_refused_with_the_cause(options, message):
    with pytest.raises(UsageError, match=message):
        HalfPacketCode(**options).encode(bytes(8), 2)


def test_search_says_when_no_candidate_is_good():
    with pytest.raises(UsageError, match="another degree"):
        search(10, degree=6, candidates=50)

import contextlib
import hashlib
import math
import re

import numpy as np
import pytest

from benchmarks.jrc_channel import flip_bits, receive, scatter
from benchmarks.jrc_soak import soak
from netfec._native.jrc_search import Search
from netfec._native.jrc_trellis import Received, Trellis
from netfec.codes.jrc import JrcCode, pareto_coefficient, renyi_rate
from netfec.codes.jrc.noise import Sample
from netfec.codes.jrc.reconstruction import Reconstruction, SearchLimits
from netfec.errors import DecodeError, UsageError

DATA = np.random.default_rng(0).bytes(4000)
PACKETS = JrcCode().encode(DATA, 64)
TRELLIS = Trellis(8, 1, 0, True)
MEMORY = 64 << 20
BUDGET = SearchLimits(32, MEMORY)


@pytest.fixture
def random():
    return np.random.default_rng(1)


def damaged(count, rate, random):
    return receive(PACKETS, dict.fromkeys(range(count), rate), random)


def last_word(packet):
    return int.from_bytes(packet[-8:], "little")


def missing_bits(error):
    return int(re.search(r"(\d+) of \d+ bits of information are missing", str(error.value))[1])


def specified_packets(data, count):
    """docs/wire/jrc.md, word for word."""
    mask, state = 2**64 - 1, 0

    def draw():
        nonlocal state
        word = state = (state + 0x9E3779B97F4A7C15) & mask
        word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & mask
        word = (word ^ word >> 27) * 0x94D049BB133111EB & mask
        return word ^ word >> 31

    word, table = draw(), [bytearray(draw().to_bytes(8, "little")) for _ in range(256)]
    for lane in range(8):
        values = list(range(256))
        for x in range(256):
            other = (draw() >> 32) * (x + 1) >> 32
            values[x], values[other] = values[other], values[x]
        for x in range(256):
            table[x][lane] = values[x]
    words = []
    for x in data + bytes(-len(data) % 8) + hashlib.blake2b(data, digest_size=8).digest():
        a, b, c = ((word >> n | word << 64 - n) & mask for n in (11, 30, 49))
        word = a ^ b ^ c ^ int.from_bytes(table[x], "little")
        words.append(word)
    rows = (sum((w >> i & 1) << step for step, w in enumerate(words)) for i in range(count))
    return [row.to_bytes(len(words) // 8, "little") + word.to_bytes(8, "little") for row in rows]


def test_packets_follow_the_wire_specification():
    assert JrcCode().encode(DATA[:101], 64) == specified_packets(DATA[:101], 64)


@pytest.mark.parametrize(
    ("indices", "rate", "method"),
    [
        (range(8), 0, "straightforward"),
        (range(40, 48), 0, "straightforward"),
        (range(3, 12), 0, "list"),
        (range(3, 15), 1e-2, "sequential"),
    ],
)
def test_the_cheapest_method_that_works_is_picked(indices, rate, method, random):
    packets = receive(PACKETS, dict.fromkeys(indices, rate), random)
    attempt = Reconstruction(TRELLIS, packets, len(DATA), {})
    assert attempt.run(BUDGET) == DATA
    assert attempt.method == method


@pytest.mark.parametrize("size", [0, 1, 7, 8, 9, 1000, 65536])
@pytest.mark.parametrize("make", [bytes, np.random.default_rng(2).bytes])
def test_data_of_any_size_survives_even_if_all_zero(size, make, random):
    code, data = JrcCode(), make(size)
    packets = receive(code.encode(data, 12), dict.fromkeys(range(12), 5e-3), random)
    assert code.decode(packets, size) == data


@pytest.mark.parametrize("needed", range(1, 9))
def test_one_spare_clean_packet_is_enough_whichever_arrive(needed, random):
    code = JrcCode(needed=needed, seed=needed, permutations=False)
    packets = code.encode(DATA[:500], 64)
    for _ in range(10):
        chosen = receive(packets, scatter([0] * (needed + 1), 64, random), random)
        assert code.decode(chosen, 500) == DATA[:500]


@pytest.mark.parametrize(("needed", "phases"), [(16, 2), (15, 3), (128, 16)])
def test_interleaving_gives_more_packets_than_a_word_has_bits(needed, phases, random):
    code = JrcCode(needed=needed, phases=phases)
    packets = code.encode(DATA, 64 * phases)
    assert code.decode(dict(enumerate(packets[:needed])), len(DATA)) == DATA
    rates = dict.fromkeys(range(len(packets) - 2 * needed + 1, len(packets)), 1e-2)
    assert code.decode(receive(packets, rates, random), len(DATA)) == DATA


def test_a_phase_with_no_packets_is_made_up_for_by_the_other(random):
    code = JrcCode(needed=4, phases=2)
    packets = receive(code.encode(DATA, 20), dict.fromkeys(range(0, 20, 2), 1e-2), random)
    assert code.decode(packets, len(DATA)) == DATA


@pytest.mark.parametrize("told", [True, False])
def test_badly_damaged_packets_replace_a_missing_clean_one(told, random):
    code, rates = JrcCode(needed=3), scatter([0.0] * 2 + [0.2] * 10, 64, random)
    packets = receive(code.encode(DATA[:1000], 64), rates, random)
    assert code.decode(packets, 1000, error_rates=rates if told else None) == DATA[:1000]


def test_packets_of_pure_noise_do_not_spoil_the_good_ones(random):
    rates = dict.fromkeys(range(10), 1e-3) | dict.fromkeys(range(10, 22), 0.5)
    assert JrcCode().decode(receive(PACKETS, rates, random), len(DATA)) == DATA


def test_estimates_are_refined_when_the_known_bits_mislead(random):
    packets = damaged(14, 1e-3, random)
    for index in 2, 5, 11:
        packets[index] = flip_bits(PACKETS[index][:-8], 0.3, random) + PACKETS[index][-8:]
    with pytest.raises(DecodeError):
        JrcCode().decode(packets, len(DATA), error_rates=1e-3, max_width=32)
    assert JrcCode().decode(packets, len(DATA), max_width=32) == DATA


def test_a_wrong_claim_that_packets_are_clean_is_forgiven(random):
    assert JrcCode().decode(damaged(12, 1e-3, random), len(DATA), error_rates=0) == DATA


def test_the_backward_search_rescues_most_of_what_stops_the_forward_one(random):
    stopped = rescued = 0
    for _ in range(40):
        packets, rates = damaged(10, 1e-2, random), [1e-2] * 10
        forward = Search(Received(TRELLIS, packets), last_word(PACKETS[0]), MEMORY, False, rates)
        if forward.advance(BUDGET.width * (len(DATA) + 8) // 2) is None:  # its half of the budget
            stopped += 1
            attempt = Reconstruction(TRELLIS, packets, len(DATA), dict.fromkeys(packets, 1e-2))
            with contextlib.suppress(DecodeError):
                assert (attempt.run(BUDGET), attempt.method) == (DATA, "bidirectional")
                rescued += 1
    assert rescued > stopped / 2 >= 3


def test_too_few_packets_are_refused_with_the_missing_information():
    with pytest.raises(DecodeError) as error:
        JrcCode().decode(dict(enumerate(PACKETS[:6])), len(DATA))
    assert missing_bits(error) == 2 * (len(DATA) + 8)
    with pytest.raises(DecodeError, match="no packets"):
        JrcCode().decode({}, len(DATA))


def test_hopeless_packets_that_look_clean_end_within_the_budget(random):
    packets = {i: random.bytes(len(PACKETS[0]) - 8) + PACKETS[0][-8:] for i in range(12)}
    attempt = Reconstruction(TRELLIS, packets, len(DATA), {})
    with pytest.raises(DecodeError) as error:
        attempt.run(BUDGET)
    assert 0 < attempt.visits <= BUDGET.width * (len(DATA) + 8)
    assert missing_bits(error) > 0


def test_a_search_stays_within_its_memory(random):
    search = Search(Received(TRELLIS, damaged(9, 0.1, random)), 0, 1 << 18, False, [0.1] * 9)
    assert search.advance(10**9) is None
    assert search.exhausted
    assert 1 << 17 < 32 * search.count <= 1 << 18


def test_a_perfect_path_with_a_wrong_checksum_is_not_returned():
    packets = TRELLIS.encode(DATA + bytes(8), 12)
    with pytest.raises(DecodeError):
        JrcCode().decode(dict(enumerate(packets)), len(DATA), max_width=8)


def test_no_decode_gives_wrong_bytes():
    outcomes = soak(700, seed=1)
    assert not any(counts["wrong"] for counts in outcomes.values())
    assert outcomes["enough"]["right"] >= 98
    assert outcomes["too few"]["refused"] == outcomes["pure noise"]["refused"] == 100


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: JrcCode(needed=9), "needed"),
        (lambda: JrcCode(needed=9, phases=2), "multiple"),
        (lambda: JrcCode().encode(DATA, 65), "count"),
        (lambda: JrcCode().encode(bytes(65537), 9), "size"),
        (lambda: JrcCode().decode({64: PACKETS[0]}, len(DATA)), "index"),
        (lambda: JrcCode().decode({0: PACKETS[0][:-1]}, len(DATA)), "packet 0 has"),
        (lambda: JrcCode().decode({0: PACKETS[0]}, len(DATA), error_rates=math.nan), "error rate"),
        (lambda: renyi_rate(0.6), "error_rate"),
    ],
)
def test_a_wrong_call_is_told_why(call, cause):
    with pytest.raises(UsageError, match=cause):
        call()


def test_renyi_rates_run_from_shannon_to_the_cutoff_rate():
    assert renyi_rate(0.11, 0) == pytest.approx(0.5, abs=1e-3)
    assert renyi_rate(0.11, 1e-6) == pytest.approx(renyi_rate(0.11, 0), abs=1e-5)
    assert renyi_rate(0.01) == pytest.approx(1 - math.log2(1 + 2 * math.sqrt(0.01 * 0.99)))
    assert (renyi_rate(0), renyi_rate(0.5)) == pytest.approx((1, 0))


def test_the_pareto_coefficient_makes_the_packets_worth_what_is_needed():
    assert 11 * renyi_rate(0.01, pareto_coefficient([0.01] * 11, 8)) == pytest.approx(8)
    assert pareto_coefficient([0.1] * 9, 8) == 0
    assert pareto_coefficient([0] * 8 + [0.1], 8) == math.inf


def test_estimates_pool_packets_that_look_alike_and_no_others():
    *alike, apart = Sample([1, 3, 2, 2, 100], 400).estimates()
    assert alike == pytest.approx([8.5 / 1600] * 4)
    assert apart == pytest.approx(0.25, abs=0.01)

import contextlib
import math
import random
import statistics
from dataclasses import replace

import pytest

from netfec._native.block import FIRST_CODED_ID, Block, Symbols
from netfec.errors import UsageError
from netfec.schemes.base import MAX_REPORT_SIZE, BadReportError, Channel
from netfec.schemes.delete_conquer import DeleteConquer
from netfec.schemes.distance import Distance
from netfec.schemes.lt import Lt
from netfec.schemes.quantized import Quantized

STEERED = [DeleteConquer(), Distance(), Quantized()]
DEFAULTS = [Lt(), *STEERED]
PAPER = {"c": 0.9, "delta": 0.1, "sources_first": False, "elimination": False}
AS_PRINTED = [
    Lt(**PAPER),
    DeleteConquer(**PAPER, cumulative=False, shifted=False, theta=0.5),
    Distance(**PAPER, cumulative=False, cautious=False, interval=10),
    Quantized(**PAPER, cumulative=False, cautious=False, interval=10),
]


def each(schemes):
    return pytest.mark.parametrize("scheme", schemes, ids=lambda scheme: scheme.name)


class Ends:
    """A block's sender and its receivers."""

    def __init__(self, scheme, count, seed=0, receivers=1):
        self.count, self.chance = count, random.Random(seed)
        self.data = self.chance.randbytes(2 * count)
        self.sender = scheme.sender(Block.of(self.data, 2), seed, receivers)
        self.blocks = [Block.expecting(count, 2) for _ in range(receivers)]
        far_scheme = type(scheme).unpack(scheme.pack())
        self.receivers = [far_scheme.receiver(block, seed) for block in self.blocks]
        self.receiver = self.receivers[0]

    def emit(self, count):
        symbols = []
        while len(symbols) < count:
            symbols += self.sender.emit(count - len(symbols))
        return symbols

    def give(self, symbols, to=0):
        self.receivers[to].absorb(Symbols(symbols, self.count))

    def send_sources_but(self, *lost):
        sources = self.emit(self.count)
        for to, indices in enumerate(lost):
            self.give([source for source in sources if source[0] not in indices], to)
            self.sender.hear(to, self.receivers[to].report(), True)

    def next_neighbours(self, count):
        size = 4 + (self.count + 7) // 8
        bitmaps = [int.from_bytes(payload[4:size], "little") for _, payload in self.emit(count)]
        return [{n for n in range(self.count) if bitmap >> n & 1} for bitmap in bitmaps]

    def finish(self, loss, feedback_loss=0.0):
        """Send in rounds, as the protocol does. Returns the rounds, and symbols for each source."""
        waiting, rounds, sent = list(range(len(self.blocks))), 0, 0
        while waiting:
            missing = max(self.receivers[to].missing for to in waiting)
            assert 0 < missing <= self.count
            symbols = self.emit(self.sender.scheduled or math.ceil(missing / (1 - loss)))
            rounds, sent = rounds + 1, sent + len(symbols)
            assert rounds < 500
            for to in list(waiting):
                arrivals = [
                    (symbol_id, payload.rstrip(b"\0"))
                    for symbol_id, payload in symbols
                    if self.chance.random() >= loss
                ]
                self.chance.shuffle(arrivals)
                self.give(arrivals + arrivals[:2], to)
                if self.receivers[to].missing == 0:
                    assert self.blocks[to].read(0, self.count) == self.data
                    waiting.remove(to)
                    self.sender.release(to)
                elif self.chance.random() >= feedback_loss:
                    self.sender.hear(to, self.receivers[to].report(), True)
        return rounds, sent / self.count


def mean_cost(scheme, loss, trials, receivers=1):
    runs = [Ends(scheme, 512, seed, receivers).finish(loss) for seed in range(trials)]
    return [statistics.fmean(column) for column in zip(*runs, strict=True)]


def gamma(number):
    return f"{number:b}".zfill(2 * number.bit_length() - 1)


def packed(*fields):
    bits = "".join(field if isinstance(field, str) else gamma(field) for field in fields)
    return bytes(int(bits[at : at + 8].ljust(8, "0"), 2) for at in range(0, len(bits), 8))


def coded(number, sources, echo=0):
    """A symbol of a block of 9 to 16 sources, for tests that look at no payload."""
    bitmap = sum(1 << source for source in sources)
    return FIRST_CODED_ID + number, echo.to_bytes(4) + bitmap.to_bytes(2, "little")


@each(DEFAULTS + AS_PRINTED)
@pytest.mark.parametrize("count", [1, 2, 3, 8, 65, 300])
@pytest.mark.parametrize("feedback_loss", [0, 0.5, 1])
def test_a_block_arrives_whatever_becomes_of_the_feedback(scheme, count, feedback_loss):
    for seed in range(3):
        ends = Ends(scheme, count, seed)
        ends.finish(0.3, feedback_loss)
        assert ends.blocks[0].complete


@each(DEFAULTS)
def test_the_defaults_need_few_rounds_and_few_spare_symbols(scheme):
    rounds, symbols = mean_cost(scheme, 0.1, 30)
    assert rounds < 4
    assert symbols < 1.03 / 0.9


@each(STEERED)
def test_a_clean_link_carries_the_sources_alone(scheme):
    assert Ends(scheme, 512).finish(0) == (1, 1)


@each(DEFAULTS)
def test_a_tag_fits_its_stated_size_whatever_the_degree(scheme):
    scheme = replace(scheme, degrees=(0.001, *[0] * 510, 1))
    symbols = Ends(scheme, 512).emit(600)
    assert max(len(payload) for _, payload in symbols) == scheme.tag_size + 2


@pytest.mark.parametrize(
    ("scheme", "tail"),
    [
        (DeleteConquer(), [9, 1, 1, 1]),
        (Distance(), [9, 4, 1, 3, 1, 5]),
        (Quantized(), [9, 4, "1", "0", "1", "0"]),
    ],
)
def test_a_report_is_as_the_specification_says(scheme, tail):
    ends = Ends(scheme, 12)
    ends.give([(0, b""), (1, b""), (2, b"")])
    ends.give([coded(0, {0, 3}), coded(1, {0, 1, 8, 9}), coded(2, {1}), coded(3, {4, 5, 6, 7})])
    assert ends.receiver.report() == packed(1, 3, *tail)


def test_distances_are_taken_when_the_report_is_made_and_acknowledgements_on_arrival():
    reports = []
    for scheme in Distance(), DeleteConquer():
        ends = Ends(scheme, 12)
        ends.give([coded(0, {0, 1}), coded(1, {1})])
        reports.append(ends.receiver.report())
    assert reports == [packed(13, 2, 1, 1), packed(14, 1)]


@each(STEERED)
def test_a_report_repeats_itself_until_a_tag_shows_that_it_was_heard(scheme):
    ends = Ends(scheme, 512)
    ends.give(ends.emit(512)[::3])
    ends.give(ends.emit(1))
    unheard = ends.receiver.report()
    ends.sender.hear(0, unheard, True)
    ends.give(ends.emit(1))
    assert len(unheard) > 80
    assert len(ends.receiver.report()) < 6


def test_a_report_waits_for_its_interval_and_need_not_be_cumulative():
    ends, reports = Ends(Distance(interval=2, cumulative=False), 12), []
    for source in ends.emit(4):
        ends.give([source])
        reports.append(ends.receiver.report())
    assert reports == [b"", packed(1, 2), packed(1, 2), packed(3, 2)]


@each(STEERED)
def test_what_does_not_fit_one_report_follows_in_the_next(scheme):
    ends = Ends(replace(scheme, block_symbols=4096), 4096)
    ends.give(ends.emit(4096)[::2])
    sizes = []
    for _ in range(3):
        sizes.append(len(ends.receiver.report()))
        ends.sender.hear(0, ends.receiver.report(), True)
        ends.give(ends.emit(1))
    # 2048 runs of two bits each, and then at most the last coded symbol.
    assert sizes[:2] == [MAX_REPORT_SIZE, pytest.approx(512 - MAX_REPORT_SIZE, abs=5)]
    assert sizes[2] <= 4


@each(STEERED)
@pytest.mark.parametrize(
    "report",
    [
        packed(1, 7),
        packed(1, 2, 11, 1, 1),
        packed(2**32, 1, 1),
        packed(1, 2**32),
        packed(1, 2, 3),
        packed(1, 2) + b"\0",
        b"\0",
        b"\0" * 9 + b"\xff" * 10,
    ],
    ids=["source", "coded", "far", "long", "cut", "padded", "zero", "huge"],
)
def test_a_bad_report_is_refused_and_changes_nothing(scheme, report):
    ends, twin = Ends(scheme, 12), Ends(scheme, 12)
    assert ends.emit(6) == twin.emit(6)
    with pytest.raises(BadReportError):
        ends.sender.hear(0, report, True)
    assert ends.emit(40) == twin.emit(40)


@each(STEERED)
def test_sources_that_were_never_sent_cannot_be_reported(scheme):
    ends = Ends(replace(scheme, sources_first=False), 12)
    ends.emit(20)
    with pytest.raises(BadReportError):
        ends.sender.hear(0, packed(1, 1), True)


def test_a_distance_above_the_degree_is_refused():
    ends = Ends(Distance(sources_first=False, degrees=(1.0,)), 12)
    ends.emit(1)
    with pytest.raises(BadReportError):
        ends.sender.hear(0, packed(13, 1, 3), True)


@each(STEERED)
def test_a_report_of_symbols_that_the_sender_has_forgotten_teaches_it_nothing(scheme):
    ends = Ends(replace(scheme, sources_first=False, degrees=(1.0,)), 12)
    ends.give(ends.emit(5))
    ends.emit(1000)
    ends.sender.hear(0, ends.receiver.report(), True)
    assert set().union(*ends.next_neighbours(200)) == set(range(12))


@each(STEERED + AS_PRINTED[1:])
def test_a_sender_told_wrongly_that_all_is_known_does_not_stall(scheme):
    ends = Ends(replace(scheme, sources_first=True), 40)
    ends.emit(40)
    ends.sender.hear(0, packed(1, 40), True)
    ends.finish(0.1)
    assert ends.blocks[0].complete


@each(STEERED)
def test_senseless_tags_are_ignored(scheme):
    ends = Ends(scheme, 12)
    ends.give([coded(0, set()), coded(1, {12}), coded(2, {0}, echo=15), (12, b"")])
    ends.receiver.absorb(Symbols([coded(3, {0})], 11))
    assert (ends.blocks[0].known_count, ends.receiver.report()) == (0, b"")


@each(DEFAULTS + AS_PRINTED)
def test_arbitrary_symbols_and_reports_leave_both_ends_working(scheme):
    for seed in range(40):
        ends = Ends(scheme, 1 + seed * 3, seed)
        chance = ends.chance
        for _ in range(60):
            for symbol_id, payload in ends.emit(2):
                damaged = bytearray(payload)
                damaged[chance.randrange(len(damaged))] ^= chance.getrandbits(8)
                symbol_id ^= chance.choice([0, 0, 1 << chance.randrange(32), 2**32 - 1])
                ends.give([(symbol_id, damaged[: chance.randrange(30)])])
            for report in ends.receiver.report(), chance.randbytes(chance.randrange(4)):
                with contextlib.suppress(BadReportError):
                    ends.sender.hear(0, report, False)
            assert len(ends.receiver.report()) <= MAX_REPORT_SIZE
            assert (ends.receiver.missing == 0) == ends.blocks[0].complete


def test_only_what_every_unreleased_receiver_has_acknowledged_is_deleted():
    ends = Ends(DeleteConquer(), 12, receivers=3)
    ends.send_sources_but({1, 2}, {2, 7})
    assert set().union(*ends.next_neighbours(50)) == set(range(12))
    ends.sender.release(2)
    assert set().union(*ends.next_neighbours(50)) == {1, 2, 7}
    ends.sender.release(0)
    assert set().union(*ends.next_neighbours(50)) == {2, 7}


def test_shifted_degrees_serve_a_group_with_fewer_symbols():
    _, shifted = mean_cost(DeleteConquer(), 0.05, 4, receivers=30)
    _, plain = mean_cost(DeleteConquer(shifted=False), 0.05, 4, receivers=30)
    assert shifted < 1.12 < plain


@pytest.mark.parametrize(("theta", "least", "most"), [(0, 512, 512), (0.25, 350, 420)])
def test_theta_is_the_share_of_symbols_acknowledged(theta, least, most):
    ends = Ends(DeleteConquer(theta=theta), 512)
    ends.send_sources_but({0})
    assert least <= len(set().union(*ends.next_neighbours(600))) <= most


@each(STEERED)
def test_each_reported_loss_gets_one_symbol_and_further_ones_are_dense(scheme):
    ends, lost = Ends(scheme, 200), set(range(3, 190, 6))
    ends.send_sources_but(lost)
    for source in sorted(lost):
        assert not ends.blocks[0].has(source)
        ends.give(ends.emit(1))
        assert ends.blocks[0].has(source)
    parity, *halves = ends.next_neighbours(30)
    assert parity == lost == set().union(*halves)
    assert statistics.fmean(map(len, halves)) == pytest.approx(len(lost) / 2, abs=2.5)


@each(STEERED)
@pytest.mark.parametrize("count", [512, 4096])
def test_repair_with_no_report_wastes_as_little_as_a_binary_fountain(scheme, count):
    scheme = replace(scheme, block_symbols=count)
    costs = [Ends(scheme, count, seed).finish(0.1, feedback_loss=1)[1] for seed in range(4)]
    assert statistics.fmean(costs) < 1.03 / 0.9


def test_a_dense_symbol_of_a_long_block_costs_no_more_than_that_of_a_default_one():
    ends = Ends(Distance(block_symbols=4096), 4096)
    ends.emit(4096)
    assert statistics.fmean(map(len, ends.next_neighbours(10))) == pytest.approx(256, abs=25)


@each([Distance(), Quantized()])
def test_a_sender_with_a_wrong_proof_comes_to_doubt_it(scheme):
    ends = Ends(scheme, 40)
    sources = ends.emit(40)
    ends.sender.hear(0, packed(1, 20), True)
    ends.give(sources[1:])
    ends.finish(0.1, feedback_loss=1)
    assert ends.blocks[0].complete


@each([Distance(elimination=False), Quantized(elimination=False)])
def test_a_cautious_sender_takes_the_unknown_sources_in_turn(scheme):
    ends, lost = Ends(scheme, 40), {3, 17, 39}
    ends.send_sources_but(lost)
    assert [sources & lost for sources in ends.next_neighbours(6)] == [{3}, {17}, {39}] * 2


@each([Distance(), Quantized()])
def test_a_cautious_sender_follows_what_peeling_makes_of_symbols_reported_earlier(scheme):
    for seed in range(10):
        ends = Ends(replace(scheme, elimination=False), 200, seed)
        ends.give(ends.emit(240)[40:])
        for _ in range(2):
            ends.sender.hear(0, ends.receiver.report(), True)
            ends.give(ends.emit(8))
        ends.sender.hear(0, ends.receiver.report(), True)
        unknown = {source for source in range(200) if not ends.blocks[0].has(source)}
        aims = [sources & unknown for sources in ends.next_neighbours(len(unknown))]
        assert sorted(map(sorted, aims)) == [[source] for source in sorted(unknown)]


@each([Distance(cautious=False), Quantized(cautious=False)])
def test_a_symbol_has_one_source_from_u_and_the_rest_from_d(scheme):
    ends, lost = Ends(scheme, 40), set(range(3, 40))
    ends.send_sources_but(lost)
    symbols = ends.next_neighbours(300)
    assert {len(sources & lost) for sources in symbols} == {1}
    assert {len(sources) for sources in symbols} == {1, 2, 3, 4}


def test_a_skipping_sender_goes_on_as_if_it_had_sent():
    for scheme in Lt(), Lt(sources_first=True):
        for skipped in 5, 50:
            ends = Ends(scheme, 12)
            ends.sender.skip(skipped)
            assert ends.emit(20) == Ends(scheme, 12).emit(skipped + 20)[skipped:]


@pytest.mark.parametrize("count", [1, 2, 7, 60])
def test_one_way_failures_stay_within_the_asked_probability(count):
    scheme, trials, failures = Lt.for_one_way(), 1500, 0
    to_send = scheme.symbols_to_send(count, Channel(loss=0.2), 0.01)
    for seed in range(trials):
        ends = Ends(scheme, count, seed)
        ends.give([symbol for symbol in ends.emit(to_send) if ends.chance.random() >= 0.2])
        failures += not ends.blocks[0].complete
    assert failures <= 0.01 * trials


def test_one_way_redundancy_is_modest_even_for_a_tiny_failure():
    assert Lt.for_one_way().symbols_to_send(512, Channel(loss=0.1), 1e-6) < 1.28 * 512


def test_one_way_is_refused_without_elimination():
    with pytest.raises(UsageError, match="needs elimination"):
        Lt(elimination=False).symbols_to_send(10, Channel(), 1e-3)


@pytest.mark.parametrize(
    ("kind", "parameters", "complaint"),
    [
        (Lt, {"c": 11}, "c must be a number from 0.001 to 10"),
        (DeleteConquer, {"theta": 1.5}, "theta must be a number from 0.0 to 1.0"),
        (DeleteConquer, {"shifted": None}, "shifted must be True or False"),
        (Distance, {"interval": 0}, "interval must be a whole number from 1 to 65535"),
        (Quantized, {"block_symbols": 5000}, "block_symbols must be a whole number from 1 to 4096"),
    ],
)
def test_a_parameter_out_of_range_is_refused_with_its_range(kind, parameters, complaint):
    with pytest.raises(UsageError, match=complaint):
        kind(**parameters)

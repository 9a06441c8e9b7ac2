import pytest

from netfec.lab.compare import Comparison, Setting, Trial, compare

BROADCASTERS = {"mds", "fountain", "half-packet", "lt"}
TWO_WAY = BROADCASTERS | {"delete-conquer", "distance", "quantized", "rectangular"}
SIZE = 200_000


@pytest.mark.parametrize(
    ("use", "schemes"),
    [
        ({}, TWO_WAY),
        ({"ber": 1e-5}, TWO_WAY | {"jrc"}),
        ({"one_way": True}, BROADCASTERS),
        ({"receivers": 3}, BROADCASTERS | {"delete-conquer"}),
    ],
)
def test_every_scheme_that_applies_delivers_within_what_the_link_allows(use, schemes):
    comparison = compare(Setting(rate=5e6, delay=0.02, loss=0.1, **use), SIZE)
    assert {trial.scheme for trial in comparison.delivered} == schemes
    for trial in comparison.trials:
        assert trial.seconds > 0.02 + 8 * SIZE / 5e6
        assert trial.wire_cost > 1.05
        assert (trial.return_bytes == 0) == (trial.declared_link is not None)


def test_only_jrc_gets_through_heavy_damage():
    comparison = compare(Setting(rate=5e6, ber=1e-3), SIZE)
    best, reason = comparison.recommend()
    assert (best.scheme, reason) == ("jrc", "it alone delivered the data")
    assert comparison.trials[0].error == "under 1% of packets arrive intact"


@pytest.mark.parametrize("rate", [1e4, 1e10])
@pytest.mark.parametrize("delay", [0, 60])
def test_extreme_links_deliver(rate, delay):
    comparison = compare(Setting(rate=rate, delay=delay, loss=0.05), 20_000)
    assert [trial.error for trial in comparison.trials] == [None] * len(TWO_WAY)


def test_the_size_follows_the_link_within_bounds():
    sizes = [Setting(rate=rate).fitting_size for rate in (300, 9600, 1e6, 8e6, 1e10)]
    assert sizes == [8000, 72_000, 1_000_000, 5_000_000, 10_000_000]
    assert Setting(rate=1e10, receivers=28).fitting_size == 1_000_000


def test_each_turn_of_a_half_duplex_link_takes_its_time():
    comparison = compare(Setting(rate=1e6, turnaround=0.5), 5000)
    assert {trial.scheme for trial in comparison.delivered} == TWO_WAY
    assert comparison.delivered[0].seconds > 3 * 0.5  # the handshake, and then the data


def test_the_seed_alone_decides_the_outcome():
    first, again, other = (compare(Setting(rate=1e7, loss=0.2, seed=n), 50_000) for n in (1, 1, 2))
    assert first.trials == again.trials != other.trials


@pytest.mark.parametrize(
    ("seconds", "wire_cost", "winner", "reason"),
    [
        (9.8, 1.18, "mds", "the default"),
        (8.0, 2.00, "lt", "mds takes 25% longer"),
        (10.2, 1.05, "lt", "sends the least"),
        (50.0, 1.05, "mds", "lt takes 5 times as long"),
    ],
)
def test_only_a_clear_gain_displaces_the_default(seconds, wire_cost, winner, reason):
    trials = [
        Trial(scheme="mds", arrivals=(10.0,), wire_cost=1.2),
        Trial(scheme="lt", arrivals=(seconds,), wire_cost=wire_cost),
    ]
    best, why = Comparison(Setting(rate=1e6), 1, trials).recommend()
    assert best.scheme == winner
    assert reason in why


def test_early_recovery_is_read_at_one_moment_for_all():
    steady = Trial(scheme="mds", arrivals=(1, 2, 3, 4))
    sudden = Trial(scheme="lt", arrivals=(9, 9, 9, 9))
    midway = Comparison(Setting(rate=1e6), 4, [steady, sudden]).midway
    assert (midway, steady.share_before(midway), sudden.share_before(midway)) == (2.5, 0.5, 0)


@pytest.mark.parametrize(
    ("usual", "cpu_seconds", "seconds", "named"),
    [(2, 1, 10.2, True), (2, 1.8, 10.2, False), (2, 1, 13, False), (0.02, 0.01, 10, False)],
    ids=["clearly", "barely", "slower", "too short to tell"],
)
def test_a_lighter_scheme_is_named_but_not_recommended(usual, cpu_seconds, seconds, named):
    default = Trial(scheme="mds", arrivals=(10.0,), cpu_seconds=usual)
    other = Trial(scheme="distance", arrivals=(seconds,), cpu_seconds=cpu_seconds)
    comparison = Comparison(Setting(rate=1e6), 1, [default, other])
    assert comparison.recommend()[0] is default
    assert comparison.lighter is (other if named else None)

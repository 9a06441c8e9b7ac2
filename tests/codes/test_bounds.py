import itertools
import math
import random

import pytest

from netfec import UsageError
from netfec.codes import FountainCode, MdsCode, failure_bounds, multicast_failure, symbols_needed
from netfec.codes.bounds import symbols_to_deliver
from netfec.lab.link import Lane, Link


def test_the_fountain_alone_has_the_bounds_of_equation_1():
    assert failure_bounds(2, field=16) == pytest.approx((16**-3, 16**-2 / 15))


@pytest.mark.parametrize(
    ("code", "mds_length"), [(MdsCode(field=2), 11), (FountainCode(field=16), 0)]
)
def test_the_multicast_formula_is_a_close_upper_bound_on_the_real_decoder(code, mds_length):
    draw, trials, failures = random.Random(3), 3000, 0
    for seed in range(trials):
        decoder = code.decoder(10, 1, seed=seed)
        symbols = itertools.islice(code.encode(bytes(10), 1, seed=seed), 16)
        decoder.add(*(symbol for symbol in symbols if draw.random() > 0.2))
        failures += not decoder.done
    bound = multicast_failure(10, 16, loss=0.2, field=code.field, mds_length=mds_length)
    assert 0.6 * bound < failures / trials < bound + 3 * math.sqrt(bound / trials)


def test_a_clean_link_needs_nothing_beyond_the_sources():
    assert symbols_needed(100, loss=0, failure=1e-9, mds_length=100) == 100
    assert symbols_to_deliver(100, 0, 1e-9) == 100


def test_the_fewest_symbols_are_chosen():
    sent = symbols_needed(50, loss=0.3, failure=1e-6, receivers=20)
    failure = [multicast_failure(50, n, loss=0.3, receivers=20) for n in (sent - 1, sent)]
    assert failure[0] > 1e-6 >= failure[1]


@pytest.mark.parametrize(("burst", "depth"), [(1, 1), (10, 1), (10, 4)])
def test_sizing_keeps_the_link_model_within_the_stated_failure(burst, depth):
    sent, trials = symbols_to_deliver(30, 0.2, 0.05, burst, depth), 500
    lane, failures = Lane(Link(loss=0.2, burst=burst), seed=4), 0
    for _ in range(trials):
        for number in range(sent * depth):
            lane.send(bytes([number % depth]), 0.0)
        failures += lane.receive(0.0).count(b"\0") < 30
    assert failures <= 0.05 * trials + 2 * math.sqrt(0.05 * trials)
    assert sent < 30 / 0.8 * (1.25 if burst == 1 else 3)


def test_a_loss_that_nothing_can_cover_is_refused():
    with pytest.raises(UsageError, match="loss must be a number from"):
        symbols_needed(10, loss=1, failure=0.1)


@pytest.mark.parametrize(
    ("received", "loss", "burst", "failure"), [(1, 0.01, 20, 1e-4), (12, 0.3, 4, 1e-6)]
)
def test_the_symbols_for_bursts_are_the_fewest_by_the_chain_itself(received, loss, burst, failure):
    ends = 1 / burst
    begins = ends * loss / (1 - loss)
    # By the arrivals so far, while too few: the chances that the last symbol arrived, or was lost.
    came, lost, sent = [1 - loss] + [0] * (received - 1), [loss] + [0] * (received - 1), 0
    while sum(came) + sum(lost) > failure:
        pairs, sent = list(zip(came, lost, strict=True)), sent + 1
        came = [0, *(good * (1 - begins) + bad * ends for good, bad in pairs[:-1])]
        lost = [good * begins + bad * (1 - ends) for good, bad in pairs]
    assert symbols_to_deliver(received, loss, failure, burst) == sent

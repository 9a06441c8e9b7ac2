import math
import random

import pytest

from netfec.lab import Link
from netfec.protocol.options import DeclaredLink, one_way_scheme
from netfec.protocol.transfer.risk import Dispersion, Risk
from tests.protocol import rig
from tests.seeds import usually

LATENCY, SIZE, INTERVAL, COUNT = 0.2, 1316, 1316 * 8 / 4e6, 1500


def late(outcome, link):
    assert len(outcome.delays) == COUNT
    return sum(delay > link.delay + 1.15 * LATENCY for delay in outcome.delays) / COUNT


@pytest.mark.parametrize(
    ("link", "most"),
    [
        (Link(rate=20e6, delay=0.025), 1.08),
        (Link(rate=100e6, delay=0.025, loss=0.1), 1.3),
        (Link(rate=20e6, delay=0.05, loss=0.3), 2.0),
    ],
    ids=["clean", "lossy", "awful"],
)
@usually
def test_live_traffic_is_on_time_for_few_bytes(link, most):
    messages = rig.data(COUNT * SIZE, SIZE)
    outcome = rig.delivers(rig.two_way(messages, link, interval=INTERVAL, latency=LATENCY))
    assert outcome.wire_cost <= most
    assert sorted(outcome.delays[500:])[-20] <= link.delay + 1.15 * LATENCY


def test_one_way_blocks_last_nearly_the_latency():
    link, messages = Link(rate=20e6, delay=0.025, loss=0.1), rig.data(COUNT * SIZE, SIZE)
    options = {"interval": INTERVAL, "latency": LATENCY, "scheme": one_way_scheme(None)}
    outcome = rig.delivers(rig.one_way(messages, link, DeclaredLink(loss=0.1), **options))
    assert late(outcome, link) == 0
    assert outcome.wire_cost <= 1.45


@pytest.mark.parametrize("mode", ["two_way", "multicast"])
def test_small_messages_share_datagrams(mode):
    scenario = rig.in_mode(mode, rig.data(20_000, 100), rig.CLEAN, interval=0.005, latency=LATENCY)
    outcome = rig.delivers(scenario)
    assert outcome.sender.symbols_sent < 40
    assert max(outcome.delays) < LATENCY / 2


@pytest.mark.parametrize("scheme", rig.schemes("two_way"), ids=rig.name)
def test_every_scheme_takes_a_latency_for_bulk_and_sparse_data(scheme):
    messages = [*rig.data(5000, 500), *rig.data(300_000, 100_000)]
    rig.delivers(rig.two_way(messages, rig.LOSSY, interval=0.03, scheme=scheme, latency=0.1))


def test_closing_waits_for_no_datagram_to_fill():
    assert rig.delivers(rig.two_way([b"last"], latency=60)).seconds < 0.1
    assert rig.delivers(rig.group([b"last"], latency=60)).seconds < 0.5


@pytest.mark.parametrize("loss", [0.003, 0.02, 0.1, 0.3, 0.6])
@pytest.mark.parametrize("need", [1, 3, 30, 128])
def test_the_symbols_for_a_risk_are_the_binomials_within_one(loss, need):
    def failure(sent):
        return sum(math.comb(sent, n) * (1 - loss) ** n * loss ** (sent - n) for n in range(need))

    sent = Risk(loss, 1, 3.1).symbols_for(need)
    assert failure(sent + 1) <= 1e-3 < failure(sent - 2)


@pytest.mark.parametrize(("burst", "least", "most"), [(1, 1, 1.4), (8, 5, 10)])
def test_bursts_show_as_dispersion(burst, least, most):
    dispersion, draw = Dispersion(), random.Random(1).random
    for _ in range(400):
        dispersion.add(40, burst * sum(draw() < 0.1 for _ in range(40 // burst)))
    assert least <= dispersion.value <= most

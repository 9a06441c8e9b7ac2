from dataclasses import replace

import pytest

from netfec.lab import Link
from netfec.protocol.options import DeclaredLink, one_way_scheme
from tests.protocol import rig
from tests.protocol.broadcast.feeds import numbered

LINK = Link(rate=2e6, delay=0.01, loss=0.01)


def lines(count, link=LINK, failure=1e-3, interval=0.05, **options):
    declared = DeclaredLink(loss=link.loss, burst=link.burst, failure=failure)
    options = {"rate": 1e6, "scheme": one_way_scheme(None), "interval": interval, **options}
    return rig.one_way(numbered(count), link, declared, **options)


@pytest.mark.parametrize(
    ("burst", "failure", "cost", "longest"), [(1, 1e-12, 5, 0.6), (20, 1e-3, 10, 5)]
)
def test_a_feed_of_short_lines_is_cheap_and_prompt(burst, cost, longest, failure):
    outcome = rig.delivers(lines(200, replace(LINK, burst=burst), failure))
    assert outcome.wire_cost < cost
    assert sorted(outcome.delays)[len(outcome.delays) // 2] < 0.03
    assert max(outcome.delays) < longest


def test_a_feed_fails_no_more_often_than_declared():
    link = replace(LINK, loss=0.2, burst=5)
    outcomes = [lines(12, link, failure=0.1, seed=seed).run() for seed in range(20)]
    assert sum(not outcome.delivered for outcome in outcomes) <= 2


@pytest.mark.parametrize("scheme", rig.schemes("one_way"), ids=rig.name)
def test_every_scheme_carries_a_feed_with_further_passes(scheme):
    declared, scheme = (
        DeclaredLink(loss=0.1, failure=1e-6, repeat=2),
        replace(scheme, block_symbols=4),
    )
    rig.delivers(rig.one_way(numbered(6), rig.LOSSY, declared, interval=0.05, scheme=scheme))


def test_lone_messages_do_not_wait_for_company():
    scenario = lines(20, replace(LINK, loss=0.3), 1e-6, interval=10.0)
    assert max(rig.delivers(scenario).delays[2:]) < 0.1


def test_a_lost_last_line_is_mended_without_later_traffic():
    scenario = lines(1, failure=1e-9)
    scenario.writer.closes = False
    rig.cut(scenario)
    rig.wait(scenario, 0.05)
    rig.cut(scenario, False)
    rig.until(scenario, lambda: scenario.readers[0].messages, limit=0.8)


def test_a_small_default_of_repair_mends_a_lost_packet_and_none_is_none():
    def transfer(declared):
        options = {"scheme": one_way_scheme(None)}
        scenario = rig.one_way(rig.data(1_200_000), declared_link=declared, **options)
        rig.wait(scenario, 0.3)
        rig.cut(scenario)
        rig.wait(scenario, 0.001)
        rig.cut(scenario, False)
        return scenario.run()

    default, none = transfer(DeclaredLink()), transfer(DeclaredLink(loss=0))
    assert (default.delivered, none.delivered, none.sender.repair_symbols_sent) == (True, False, 0)
    assert default.sender.repair_symbols_sent < 0.04 * default.sender.symbols_sent

"""Broadcasts in virtual time: one-way failures, a hundred receivers, and the curve to 10,000.

Usage: python benchmarks/broadcasts.py [ONE_WAY_TRANSFERS]
"""

import math
import sys
from itertools import count

import numpy as np

from netfec._native.block import Block, Symbols
from netfec.lab import Link
from netfec.lab.simulator import Scenario, random_messages
from netfec.protocol.options import DeclaredLink, Options, one_way_scheme
from netfec.protocol.wire.limits import IPV4_HEADERS
from netfec.schemes import Fountain, Mds
from netfec.schemes.base import Scheme
from netfec.schemes.table import SCHEMES

FAILURE = 0.05  # large enough for some hundreds of transfers to test it
ONE_WAY_LINKS = [Link(delay=0.025, loss=0.1), Link(delay=0.025, loss=0.1, burst=10)]
GROUP_LOSS = 0.05
GROUP_BUDGET = 200_000
CURVE_SOURCES = 128


def one_way_fails(scheme: Scheme, link: Link, seed: int) -> tuple[bool, float]:
    declared_link = DeclaredLink(loss=link.loss, burst=link.burst, failure=FAILURE)
    options, messages = Options(scheme=scheme, rate=1e9), random_messages(200_000, seed=seed)
    outcome = Scenario([(link, Link(rate=0))], messages, options, declared_link, seed=seed).run()
    return not outcome.delivered or outcome.error is not None, outcome.wire_cost


def one_way(transfers: int) -> bool:
    print(f"One-way, {transfers} transfers of 200 kB each, sized to fail at most {FAILURE:.0%}")
    print(f"{'scheme':12} {'loss':>5} {'burst':>5} {'failed':>7} {'wire cost':>9}")
    chance = 3 * math.sqrt(transfers * FAILURE)
    within = True
    for name in [kind.name for kind in SCHEMES.values() if kind.one_way and not kind.salvager()]:
        for link in ONE_WAY_LINKS:
            runs = [one_way_fails(one_way_scheme(name), link, seed) for seed in range(transfers)]
            failed, cost = np.mean(runs, axis=0)
            print(f"{name:12} {link.loss:5.0%} {link.burst:5.0f} {failed:7.1%} {cost:9.2f}")
            within &= failed * transfers <= transfers * FAILURE + chance
    return within


def hundred_receivers() -> bool:
    link = Link(rate=100e6, delay=0.025, loss=GROUP_LOSS)
    options = Options(feedback_budget=GROUP_BUDGET)
    scenario = Scenario([(link, link)] * 100, random_messages(10_000_000), options)
    feedback: list[tuple[int, float]] = []
    for receiver in scenario.receivers:
        receiver.tap = lambda datagram, now: feedback.append((len(datagram) + IPV4_HEADERS, now))
    outcome = scenario.run()
    sizes, times = np.array(feedback).T
    busiest = max(8 * sizes[(start <= times) & (times < start + 1)].sum() for start in times)
    print(f"\n100 receivers, 10 MB with mds, {GROUP_LOSS:.0%} loss each")
    print(f"wire cost {outcome.wire_cost:.3f} in {outcome.seconds:.1f} s")
    print(
        f"all feedback in its busiest second: {busiest:,.0f} bits, on a budget of {GROUP_BUDGET:,}"
    )
    return outcome.delivered and outcome.error is None


def symbols_needed(scheme: Scheme, receivers: int, seed: int) -> np.ndarray:
    """For each receiver of one block, how many symbols were sent before it had decoded."""
    random = np.random.default_rng(seed)
    sender = scheme.sender(Block.of(random.bytes(CURVE_SOURCES), 1), seed)
    symbols: list[tuple[int, bytes]] = []
    while len(symbols) < 2 * CURVE_SOURCES:
        symbols += sender.emit(CURVE_SOURCES)
    needed = []
    for arrivals in random.random((receivers, len(symbols))) >= GROUP_LOSS:
        block, arrived = Block.expecting(CURVE_SOURCES, 1), np.flatnonzero(arrivals).tolist()
        receiver, used = scheme.receiver(block, seed), 0
        for stop in count(CURVE_SOURCES):
            receiver.absorb(Symbols([symbols[n] for n in arrived[used:stop]], CURVE_SOURCES))
            used = stop
            if block.complete:
                break
        needed.append(arrived[used - 1] + 1)
    return np.array(needed)


def curve(blocks: int = 5, most: int = 10_000) -> None:
    schemes = {"mds": Mds(), "fountain": Fountain(), "fountain GF(2)": Fountain(field=2)}
    needed = [
        np.concatenate([symbols_needed(scheme, most, seed) for seed in range(blocks)])
        for scheme in schemes.values()
    ]
    print(f"\nSymbols sent for each source until all have decoded, blocks of {CURVE_SOURCES}")
    print(f"{'receivers':>9}", *(f"{name:>15}" for name in schemes))
    for size in (1, 10, 100, 1000, most):
        means = [each.reshape(-1, size).max(axis=1).mean() / CURVE_SOURCES for each in needed]
        print(f"{size:9}", *(f"{mean:15.3f}" for mean in means))


def main(transfers: int = 300) -> int:
    sound = one_way(transfers) & hundred_receivers()
    curve()
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))

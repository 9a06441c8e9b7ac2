"""Seeded transfers over random links, schemes, modes, keys, budgets and message patterns.

Each must give no wrong byte, no hang and no false success, and must deliver if its link allows it.
Usage: python benchmarks/soak.py [COUNT [FIRST_SEED]]
"""

import math
import random
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

from netfec.lab import Link
from netfec.lab.simulator import ReadingApp, Scenario, plain
from netfec.protocol.options import DeclaredLink, Options
from netfec.schemes.table import SCHEMES

MOST_BYTES = 400_000
LINK_SECONDS = 20  # of data, on a link too slow for MOST_BYTES
# At 10 kbit/s a burst of loss lasts a minute, so only a long timeout tells it from a dead link.
PATIENT = 900.0
IMPATIENT = 5.0
LIMIT = 50_000.0  # virtual seconds, after which a transfer counts as hung


@dataclass(frozen=True)
class Case:
    seed: int
    links: list[tuple[Link, Link]]
    sizes: list[int]
    interval: float
    lifetime: float | None
    options: Options
    declared_link: DeclaredLink | None
    blackout: tuple[float, float] | None  # when the first receiver's link fails, and for how long
    cut: tuple[int, ...]  # in which directions

    @property
    def mode(self) -> str:
        return "one-way" if self.declared_link else "two-way" if len(self.links) == 1 else "group"

    @property
    def deliverable(self) -> bool:
        return self.blackout is None or (self.blackout[1] < math.inf and not self.declared_link)


def spread(draw: random.Random, low: float, high: float) -> float:
    return math.exp(draw.uniform(math.log(low), math.log(high)))


def random_link(draw: random.Random, rate: float) -> Link:
    delay = spread(draw, 1e-4, 0.4)
    return Link(
        rate=rate,
        delay=delay,
        loss=draw.choice([0, draw.uniform(0, 0.1), draw.uniform(0, 0.6)]),
        burst=draw.choice([1, 1, spread(draw, 1, 20)]),
        queue=spread(draw, 0.002, 0.5),
        jitter=draw.choice([0, 0, delay * draw.random()]),
        duplicate=draw.choice([0, 0, draw.uniform(0, 0.3)]),
    )


def random_case(seed: int) -> Case:
    draw = random.Random(seed)
    mode = draw.choice(["two_way"] * 3 + ["multicast", "one_way"])
    scheme = draw.choice([kind for kind in SCHEMES.values() if getattr(kind, mode)])()
    if draw.random() < 0.3:
        scheme = replace(scheme, block_symbols=draw.randint(1, scheme.block_symbols))
    rate = spread(draw, 1e4, 1e9)
    links = [
        (random_link(draw, rate), random_link(draw, draw.choice([rate, spread(draw, 1e4, 1e9)])))
        for _ in range(draw.randint(2, 4) if mode == "multicast" else 1)
    ]
    total = spread(draw, 1000, min(MOST_BYTES, rate / 8 * LINK_SECONDS))
    count = int(spread(draw, 1, 100))
    sizes = [draw.choice([0, *[int(draw.expovariate(count / total))] * 9]) for _ in range(count)]
    blackout = None
    if draw.random() < 0.25:
        start = draw.uniform(0, 8 * links[0][0].delay + 16 * total / rate)
        blackout = start, draw.choice([spread(draw, 0.01, 20), math.inf])
    options = Options(
        scheme=scheme,
        rate=draw.choice([None, None, rate * draw.uniform(0.5, 2)]),
        feedback_budget=draw.choice([None, None, spread(draw, 1e3, 1e5) * len(links)]),
        key=draw.choice([None, draw.randbytes(32)]),
        mtu=draw.choice([1280, 1280, 576, 1500, 9000 if rate > 1e6 else 1280]),
        timeout=IMPATIENT if blackout and blackout[1] == math.inf else PATIENT,
        ordered=mode != "two_way" or draw.random() < 0.75,
    )
    declared_link = None
    if mode == "one_way":  # the declared link is the real one, and its queue holds our bursts
        forward = replace(links[0][0], queue=2.0, jitter=min(links[0][0].jitter, 0.2))
        forward = replace(forward, loss=min(forward.loss, 0.5))  # the most that jrc takes
        links, options = [(forward, Link(rate=0))], replace(options, rate=0.9 * rate)
        repeat = draw.choice([1, 1, 2])
        declared_link = DeclaredLink(
            loss=forward.loss, burst=forward.burst, failure=1e-7, repeat=repeat
        )
    interval = draw.choice([0, 0, spread(draw, 0.001, 0.2), 3.0 * (count < 5)])
    lifetime = spread(draw, 0.01, 2) if draw.random() < 0.15 else None
    cut = draw.choice([(0,), (1,), (0, 1)])
    return Case(seed, links, sizes, interval, lifetime, options, declared_link, blackout, cut)


def stage(case: Case) -> Scenario:
    messages = list(map(random.Random(case.seed).randbytes, case.sizes))
    scenario = Scenario(
        case.links,
        messages,
        case.options,
        case.declared_link,
        receiver_options=plain(case.options),
        interval=case.interval,
        seed=case.seed,
    )
    scenario.writer.lifetime = case.lifetime
    if case.blackout is not None:
        start, end = case.blackout[0], sum(case.blackout)

        def black_out(now: float) -> float:
            for direction in case.cut:
                scenario.lanes[0][direction].cut = start <= now < end
            return start if now < start else end if now < end else math.inf

        scenario.network.programs.insert(0, black_out)
    return scenario


def is_faithful(case: Case, sent: list[bytes], received: list[bytes]) -> bool:
    """Whether each message was sent, came once, and kept its place if it had to."""
    if not case.options.ordered:
        return Counter(received) <= Counter(sent)
    if case.lifetime is None and case.declared_link is None:
        return received == sent[: len(received)]
    remaining = iter(sent)
    return all(message in remaining for message in received)


def is_content(reader: ReadingApp) -> bool:
    session = reader.session
    return session is not None and session.ended and not (session.error or reader.gaps)


def fault(case: Case) -> str | None:
    """What went wrong, if anything."""
    scenario = stage(case)
    outcome, writer, readers = scenario.run(LIMIT), scenario.writer, scenario.readers
    if not scenario.done:
        return "a hang"
    if not all(is_faithful(case, list(scenario.messages), each.messages) for each in readers):
        return "wrong bytes"
    owed = len(case.sizes) - (outcome.sender.messages_expired if outcome.sender else 0)
    short = [reader for reader in readers if len(reader.messages) < owed]
    if any(map(is_content, short)):
        return "a receiver's false success"
    if short and writer.error is None and case.declared_link is None:
        return "the sender's false success"
    # No last word is sure to arrive: a member may have it all, and its verdict be lost.
    verdict_lost = case.mode == "group" and "fell silent" in str(writer.error)
    if case.deliverable and (short or (writer.error and not verdict_lost)):
        return f"no delivery: {outcome.error}"
    return None


def trial(seed: int) -> str | None:
    case = random_case(seed)
    try:
        found = fault(case)
    except Exception as error:
        found = repr(error)
    return found and f"seed {seed}, {case.mode}, {case.options.scheme.name}: {found}"


def main(count: int = 10_000, first: int = 0) -> int:
    faults = 0
    with ProcessPoolExecutor() as pool:
        for found in filter(None, pool.map(trial, range(first, first + count), chunksize=10)):
            print(found, flush=True)
            faults += 1
    print(f"{count} transfers, {faults} faults")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))

"""From a seed to all that one transfer consists of.

Most transfers are a few datagrams long, so that there can be many. They reach the rare paths since
their limits are drawn small too, and since mishaps strike by the count of datagrams.
"""

import math
import random
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple

from netfec.lab import Link
from netfec.protocol.options import DeclaredLink, Options
from netfec.schemes.base import Scheme
from netfec.schemes.table import SCHEMES

SIZES = {3000: 984, 40_000: 15, 500_000: 1}  # the most bytes, and for how many in 1000
LINK_SECONDS = 20  # of data at most
# At 10 kbit/s a burst of loss lasts a minute, so only a long timeout tells it from a dead link.
PATIENT = 900.0
IMPATIENT = 2.0
MOST_UNREAD = 2  # streams: fewer than the tightest limit on open ones


class Mishap(StrEnum):
    NONE = "no mishap"
    OUTAGE = "a short outage"
    MOVE = "a new address"
    NARROWING = "a smaller path MTU"
    LONG_OUTAGE = "an outage about as long as the timeout"
    DEAD_LINK = "a dead link"
    SENDER_RESTART = "a sender's restart"
    RECEIVER_RESTART = "a receiver's restart"


FATAL = (Mishap.LONG_OUTAGE, Mishap.DEAD_LINK, Mishap.SENDER_RESTART, Mishap.RECEIVER_RESTART)


class Ending(StrEnum):
    HALF_CLOSE = "half-close"  # and read on to the peer's end
    CLOSE = "close"  # with no regard for what the peer writes
    RESET = "reset"


class Script(NamedTuple):
    """What the program at one end of a stream does."""

    writes: list[int]
    interval: float
    ending: Ending
    answers: bool  # it writes only once the peer has ended
    unread: bool  # it reads only once the streams that are read have all finished


class StreamPlan(NamedTuple):
    by_sender: bool  # which end opens it
    opener: Script
    acceptor: Script


@dataclass(frozen=True)
class Case:
    seed: int
    links: list[tuple[Link, Link]]
    tick: float
    mild: bool  # whether the links are so good that even a short timeout is enough
    options: Options
    declared_link: DeclaredLink | None
    sizes: list[int]
    interval: float
    lifetime: float | None
    reads_from: float  # seconds after a session has arrived
    streams: list[StreamPlan]
    mishap: Mishap
    strikes_at: int  # packets, on the first receiver's link
    outage: float
    directions: tuple[int, ...]  # of an outage
    first_number: int
    key_bits: int | None  # a key lasts for 2 ** key_bits datagrams
    tight: bool  # whether windows hold a few datagrams, and a connection four streams

    @property
    def mode(self) -> str:
        if self.declared_link:
            return "one-way"
        return "group" if len(self.links) > 1 else "streams" if self.streams else "two-way"

    @property
    def features(self) -> list[str]:
        scripts = [script for plan in self.streams for script in plan[1:]]
        drawn = {
            "a key": self.options.key,
            "short key lives": self.key_bits is not None,
            "latency": self.options.latency,
            "lifetimes": self.lifetime,
            "any order": not self.options.ordered,
            "a feedback budget": self.options.feedback_budget,
            "tight limits": self.tight,
            "numbers that wrap": self.first_number,
            "a late reader": self.reads_from,
            "an unread stream": any(script.unread for script in scripts),
        }
        endings = {f"a stream's {script.ending}" for script in scripts}
        return [self.mode, self.options.scheme.name, *filter(drawn.get, drawn), *sorted(endings)]


class _Draw(random.Random):
    def spread(self, low: float, high: float) -> float:
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def chance(self, share: float) -> bool:
        return self.random() < share

    def weighted(self, weights: dict):
        return self.choices(list(weights), list(weights.values()))[0]

    def pieces(self, total: float, most: int) -> list[int]:
        count = int(self.spread(1, most))
        return [int(self.expovariate(count / total)) * self.chance(0.9) for _ in range(count)]


def random_case(seed: int) -> Case:
    draw = _Draw(seed)
    mode = draw.weighted({"two-way": 50, "streams": 20, "one-way": 20, "group": 10})
    mishap = _mishap(draw, mode)
    mild = draw.chance(0.9 if mishap in FATAL else 0.4)
    rate = draw.spread(1e6 if mild else 1e4, 1e9)
    links = [
        (_link(draw, rate, mild), _link(draw, draw.choice([rate, _rate(draw, mild)]), mild))
        for _ in range(draw.weighted({2: 6, 3: 3, 4: 1}) if mode == "group" else 1)
    ]
    most = min(draw.weighted(SIZES), rate / 8 * LINK_SECONDS)
    total, tight = draw.spread(most / 20, most), most <= min(SIZES) and draw.chance(0.4)
    timeout = IMPATIENT if mishap in FATAL else Options.timeout if mild else PATIENT
    options = Options(
        scheme=_scheme(draw, mode),
        rate=rate * draw.uniform(0.5, 2) if draw.chance(0.3) else None,
        feedback_budget=draw.spread(1e3, 1e5) * len(links) if draw.chance(0.15) else None,
        key=draw.randbytes(32) if draw.chance(0.4) else None,
        mtu=draw.choice([576, 576, 1280, 1500, 9000 if rate > 1e6 and not tight else 1280]),
        timeout=timeout,
        ordered=mode in ("one-way", "group") or draw.chance(0.75),
        latency=draw.spread(0.005, 2) if draw.chance(0.2) else None,
    )
    declared_link = None
    if mode == "one-way":
        forward, declared_link = _declare(draw, links[0][0])
        links = [(forward, Link(rate=0))]
        options = replace(options, rate=0.9 * rate, feedback_budget=None)
    streams = _streams(draw, total * (3 if tight else 1), tight) if mode == "streams" else []
    sizes = draw.pieces(total, int(4 + total / 500)) if not streams or draw.chance(0.3) else []
    interval = draw.weighted({0: 60, draw.spread(0.001, 0.2): 35, 3.0 * (len(sizes) < 5): 5})
    if mode == "one-way" and mishap is Mishap.LONG_OUTAGE:
        interval = 3 * timeout / len(sizes)  # so that there is something to rejoin
    outages = {Mishap.OUTAGE: draw.spread(0.01, 5), Mishap.DEAD_LINK: math.inf}
    return Case(
        seed=seed,
        links=links,
        tick=draw.choice([0.001, *[min(max(links[0][0].delay, 0.005), 0.05)] * 4]),
        mild=mild,
        options=options,
        declared_link=declared_link,
        sizes=sizes,
        interval=interval,
        lifetime=draw.spread(0.01, 2) if draw.chance(0.15) else None,
        reads_from=draw.spread(0.01, 1) if draw.chance(0.15) else 0.0,
        streams=streams,
        mishap=mishap,
        strikes_at=int(draw.uniform(0, (4 if declared_link else 16) + total / 400)),
        outage=outages.get(mishap, timeout * draw.uniform(0.5, 2)),
        directions=draw.choice([(0,), (1,), (0, 1)]) if declared_link is None else (0,),
        first_number=2**32 - draw.randint(1, 12) if draw.chance(0.25) else 0,
        key_bits=draw.randint(1, 4) if options.key and draw.chance(0.5) else None,
        tight=tight,
    )


def _mishap(draw: _Draw, mode: str) -> Mishap:
    weights = {Mishap.NONE: 72, Mishap.OUTAGE: 8} | dict.fromkeys(FATAL, 3)
    if mode in ("two-way", "streams"):
        weights |= {Mishap.MOVE: 5, Mishap.NARROWING: 3}
    return draw.weighted(weights)


def _scheme(draw: _Draw, mode: str) -> Scheme:
    """A scheme for bit errors takes many packets for each datagram, so it is drawn less often."""
    way = {"one-way": "one_way", "group": "multicast"}.get(mode, "two_way")
    kinds = [kind for kind in SCHEMES.values() if getattr(kind, way)]
    scheme = draw.weighted({kind: 1 if kind.salvager() else 5 for kind in kinds})()
    if draw.chance(0.5):
        scheme = replace(scheme, block_symbols=2 ** draw.randint(0, 4))
    return scheme


def _rate(draw: _Draw, mild: bool) -> float:
    return draw.spread(1e6 if mild else 1e4, 1e9)


def _link(draw: _Draw, rate: float, mild: bool) -> Link:
    delay = draw.spread(1e-4, 0.05 if mild else 0.4)
    return Link(
        rate=rate,
        delay=delay,
        loss=draw.choice([0, draw.uniform(0, 0.1), draw.uniform(0, 0.1 if mild else 0.6)]),
        burst=draw.spread(1, 20) if not mild and draw.chance(0.3) else 1,
        queue=draw.spread(0.1 if mild else 0.002, 0.5),
        jitter=draw.choice([0, 0, delay * draw.random()]),
        duplicate=draw.choice([0, 0, draw.uniform(0, 0.3)]),
    )


def _declare(draw: _Draw, link: Link) -> tuple[Link, DeclaredLink]:
    """The declared link is the real one, and its queue holds our bursts.

    Round figures let cases share the sums that size their redundancy. Half is the most loss that
    jrc takes.
    """
    loss, burst = min(math.ceil(20 * link.loss) / 20, 0.5), 2 ** int(math.log2(link.burst))
    link = replace(link, loss=loss, burst=burst, queue=2.0, jitter=min(link.jitter, 0.2))
    return link, DeclaredLink(loss=loss, burst=burst, failure=1e-7, repeat=1 + draw.chance(0.2))


def _streams(draw: _Draw, total: float, tight: bool) -> list[StreamPlan]:
    count, plans = int(draw.spread(1, 7 if tight else 3)), []
    for number in range(count):
        scripts = [
            Script(
                writes=draw.pieces(total / count, 4) if draw.chance(0.8) else [],
                interval=draw.spread(0.001, 0.1) if draw.chance(0.3) else 0.0,
                ending=draw.weighted({Ending.HALF_CLOSE: 8, Ending.CLOSE: 1, Ending.RESET: 1}),
                answers=accepts and draw.chance(0.3),
                unread=number < MOST_UNREAD and draw.chance(0.15),
            )
            for accepts in (False, True)
        ]
        plans.append(StreamPlan(draw.chance(0.75), *scripts))
    return plans

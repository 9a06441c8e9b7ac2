"""The grid. A case's name says what it is: its family, then rate, round trip, loss and queue."""

import itertools
import random
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from benchmarks.scorecard import varying
from benchmarks.scorecard.measure import DATAGRAM_BITS, Case, round_trip
from netfec.lab.link import PROFILES, Link

Maker = Callable[[random.Random], Case]
Family = Iterator[tuple[str, Case | Maker]]

# A steady case lasts as many round trips as about a CPU-second allows, within these bounds.
FEWEST_TRIPS, MOST_TRIPS = 30, 400
MOST_TURNS, MOST_DATAGRAMS = 2500, 40_000
QUEUES = {"shallow": 0.25, "bdp": 1.0, "deep": 8.0}  # in round trips
FEWEST_QUEUED = {"shallow": 4, "bdp": 8, "deep": 32}  # datagrams, however slow the link


def _link(rate: float, trip: float, loss: float = 0.0, queue: str = "bdp") -> Link:
    seconds = max(QUEUES[queue] * trip, FEWEST_QUEUED[queue] * DATAGRAM_BITS / rate)
    return Link(rate=rate, delay=trip / 2, loss=loss, queue=seconds)


def _rate(rate: float) -> str:
    unit, prefix = next(p for p in ((1e9, "G"), (1e6, "M"), (1e4, "k"), (1, "")) if rate >= p[0])
    return f"{rate / (1e3 if prefix == 'k' else unit):g}{prefix}"


def _name(rate: float, trip: float, loss: float, queue: str) -> str:
    return f"{_rate(rate)}-{trip * 1e3:g}ms-{loss:.0%}-{queue}"


def _tick(link: Link) -> float:
    """An event loop's 1 ms, or more where that is small beside the round trip and the queue."""
    trip = round_trip(link, link)
    if trip < 0.004:  # arrivals wake a real event loop sooner than its timers do
        return trip / 4
    return min(max(min(trip, link.queue) / 12, 0.001), 0.004)


def _steady(forward: Link, back: Link | None = None, datagrams: int = 0) -> Case:
    assert forward.rate is not None
    trip, each = round_trip(forward, back or forward), DATAGRAM_BITS / forward.rate
    tick = _tick(forward)
    affordable = min(MOST_TURNS * max(tick, each), MOST_DATAGRAMS * each)
    seconds = max(min(affordable, MOST_TRIPS * trip), FEWEST_TRIPS * trip, datagrams * each)
    return Case(forward, back or forward, seconds, tick=tick)


def _profiles() -> Family:
    for name, (forward, back) in PROFILES.items():
        if back.rate != 0:
            yield f"profile/{name}", _steady(forward, back)


def _paths() -> Family:
    paths = [(300, 0.1), (1200, 0.1), (2400, 1.5), (9600, 0.02), (9600, 0.6), (64e3, 0.05)]
    paths += [(256e3, 0.8), (1e6, 0.01), (1e6, 0.2), (5e5, 2), (10e6, 0.002), (10e6, 0.04)]
    paths += [(5e6, 0.6), (100e6, 0.001), (100e6, 0.03), (1e9, 0.0005), (1e9, 0.01), (1e10, 0.001)]
    kinds = [(0.0, "shallow"), (0.0, "deep"), (0.05, "bdp"), (0.25, "bdp")]
    for (rate, trip), (loss, queue) in itertools.product(paths, kinds):
        yield f"steady/{_name(rate, trip, loss, queue)}", _steady(_link(rate, trip, loss, queue))


def _losses() -> Family:
    for rate, trip, burst in [(57600, 0.1, 5), (2e6, 0.1, 20), (20e6, 0.04, 5), (20e6, 0.04, 100)]:
        for loss in (0.05, 0.2):
            link = replace(_link(rate, trip, loss), burst=burst)
            name = f"burst/{_name(rate, trip, loss, 'bdp')}-of{burst}"
            yield name, _steady(link, datagrams=200 * burst)
    for (rate, trip), loss in itertools.product([(64e3, 0.1), (5e6, 0.05)], (0.5, 0.7, 0.9)):
        link = _link(rate, trip, loss)
        yield f"heavy/{_name(rate, trip, loss, 'bdp')}", _steady(link, datagrams=2000)
    for rate, jitter in [(1e6, 0.03), (20e6, 0.005)]:
        link = replace(_link(rate, 0.05, 0.02), jitter=jitter)
        yield f"jitter/{_name(rate, 0.05, 0.02, 'bdp')}-by{jitter * 1e3:g}ms", _steady(link)


def _half_duplex() -> Family:
    radios = [(300, 0.5), (2400, 0.3), (4800, 1), (19200, 0.05), (115200, 0.1), (1e6, 0.002)]
    kinds = [(0.0, "deep"), (0.05, "shallow"), (0.2, "bdp")]
    for (rate, turnaround), (loss, queue) in itertools.product(radios, kinds):
        link = replace(_link(rate, 0.01, loss, queue), turnaround=turnaround)
        name = f"half-duplex/{_name(rate, 0.01, loss, queue)}-key{turnaround * 1e3:g}ms"
        yield name, _steady(link)


def _thin_returns() -> Family:
    for rate, back_rate, trip in [(64e3, 300, 0.2), (1e6, 1200, 0.6), (10e6, 2400, 0.05)]:
        for loss, queue in [(0.0, 4.0), (0.1, 1.0)]:
            forward = _link(rate, trip, loss)
            back = replace(forward, rate=back_rate, queue=queue)
            name = f"thin/{_name(rate, trip, loss, 'bdp')}-back{_rate(back_rate)}"
            yield name, _steady(forward, back)


def _changes() -> Family:
    def changing(first: Link, second: Link) -> Case:
        seconds = _steady(first).seconds
        return Case(
            first, first, seconds, changes=((seconds / 3, second, second),), tick=_tick(first)
        )

    for (rate, trip), queue in itertools.product([(64e3, 0.2), (2e6, 0.05)], ("shallow", "deep")):
        link, name = _link(rate, trip, 0.01, queue), _name(rate, trip, 0.01, queue)
        for factor in (0.1, 0.5, 5):  # the buffer keeps its bytes
            stepped = replace(link, rate=rate * factor, queue=link.queue / factor)
            yield f"step/{name}-x{factor:g}", changing(link, stepped)
        for factor in (0.25, 4):
            rerouted = replace(link, delay=link.delay * factor)
            yield f"route/{name}-x{factor:g}", changing(link, rerouted)


def _recordings() -> Family:
    def swinging(top: float, ratio: float, hold: float, draws: random.Random) -> Case:
        recording = varying.record(varying.swings(draws, top, ratio, hold), 15)
        forward = Link(recording=recording, delay=0.02, queue=0.05)
        return Case(forward, _link(top, 0.04), 15, tick=_tick(forward))

    def mobile(rate: float, stall: float, loss: float, queue: float, draws: random.Random) -> Case:
        down, up = (varying.record(varying.cellular(draws, r, stall), 30) for r in (rate, rate / 2))
        link = Link(recording=down, delay=0.02, loss=loss, queue=queue)
        return Case(link, replace(link, recording=up), 30, tick=_tick(link))

    def orbiting(draws: random.Random) -> Case:
        spans, delays = varying.swings(draws, 30e6, 2, 1), varying.handovers(draws, 12, 4)
        link = Link(recording=varying.record(spans, 12, delays), loss=0.005, queue=0.125)
        return Case(link, replace(link, delay=0.005), 12, tick=0.004)

    for top, ratio, hold in itertools.product((3e6, 20e6), (5, 20), (0.5, 2)):
        name = f"swing/{_rate(top)}-by{ratio}-every{hold:g}s-shallow"
        yield name, partial(swinging, top, ratio, hold)
    kinds = [(0.0, 1.0, "deep"), (0.05, 1.0, "deep"), (0.0, 0.1, "shallow")]
    for rate, stall, (loss, queue, depth) in itertools.product((5e5, 2e6), (0.2, 2), kinds):
        name = f"cellular/{_name(rate, 0.04, loss, depth)}-stall{stall:g}s"
        yield name, partial(mobile, rate, stall, loss, queue)
    yield "cellular/low-orbit", orbiting


def _rivals() -> Family:
    def shared(link: Link, kinds: list[str], order: str) -> Case:
        # The flows then have more than one of BBR's 10 s cycles together.
        seconds = max(21, 150 * round_trip(link, link))
        late, tick = seconds / 6, _tick(link)
        start, others = {"before": (late, 0), "with": (0, 0), "after": (0, late)}[order]
        rivals = tuple((kind, others) for kind in kinds)
        return Case(link, link, seconds, start=start, rivals=rivals, settled=2 * late, tick=tick)

    # The order says when the other flow starts: before the measured one, with it or after it.
    orders = ("before", "with", "after")
    for kind in ("netfec", "cubic", "bbr"):
        for queue, order in itertools.product(("shallow", "deep"), orders):
            link = _link(2e6, 0.08, 0, queue)
            yield f"versus-{kind}/{_name(2e6, 0.08, 0, queue)}-{order}", shared(link, [kind], order)
        for rate, trip, queue in [(64e3, 0.1, "bdp"), (1e6, 0.2, "bdp"), (20e6, 0.05, "bdp")]:
            name = f"versus-{kind}/{_name(rate, trip, 0, queue)}-before"
            yield name, shared(_link(rate, trip, 0, queue), [kind], "before")
    for kinds in (["netfec"], ["bbr"], ["netfec"] * 3):
        name = f"versus-{kinds[0]}/{_name(2e6, 0.05, 0.05, 'bdp')}-after-{len(kinds) + 1}flows"
        yield name, shared(_link(2e6, 0.05, 0.05), kinds, "after")


_FAMILIES = _profiles, _paths, _losses, _half_duplex, _thin_returns, _changes, _recordings, _rivals
_CASES = {name: case for family in _FAMILIES for name, case in family()}
NAMES = sorted(_CASES, key=lambda name: name.partition("/")[0])


def case(name: str, seed: int) -> Case:
    """Each seed has its own made-up recordings."""
    entry = _CASES[name]
    return entry if isinstance(entry, Case) else entry(random.Random(f"{name} {seed}"))

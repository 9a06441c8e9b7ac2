"""The schemes side by side in the simulator: python -m benchmarks.schemes [CASE ...]

Shares, wire costs and delays are in virtual time. CPU is that of the protocol and the codes at both
ends, without sockets. The schemes take turns of 50 ms, so a busy machine slows them alike.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import cycle, islice
from statistics import fmean, quantiles

from netfec._native import field
from netfec.lab.link import PROFILES, Link
from netfec.lab.processor import ProcessorMeter
from netfec.lab.simulator import Scenario, random_messages
from netfec.protocol.options import Options
from netfec.schemes.table import scheme_class

NAMES = "mds", "lt", "delete-conquer", "distance", "quantized", "rectangular"
TURN = 0.05
BULK_MESSAGE = 1 << 16
DISTINCT_BYTES = 4 << 20  # of random data, which then repeats
HEADINGS = "Scheme", "Share", "Wire cost", "Return kB", "CPU s", "Times the first"
DELAY_HEADINGS = "Mean delay ms", "99th percentile"


@dataclass(frozen=True)
class Case:
    forward: Link
    back: Link | None = None
    budget: float | None = None
    receivers: int = 1
    scalar: bool = False  # as on a processor with no vector instructions that netfec can use
    block_symbols: int | None = None
    load: float | None = None  # messages of 1000 bytes come at this share of the capacity
    ordered: bool = True
    seconds: float = 5.0  # of data at the link's rate


LOSSY, THIN = PROFILES["lossy"][0], PROFILES["thin-return"]
CASES = {
    "fast": Case(Link(rate=300e6, delay=0.01, loss=0.1)),
    "thin-return": Case(*THIN, budget=8000),
    "thinner-return": Case(*THIN, budget=1000),
    "clean": Case(*PROFILES["clean"]),
    "bursty": Case(*PROFILES["bursty"]),
    "heavy-loss": Case(replace(LOSSY, loss=0.3)),
    "scalar": Case(LOSSY, scalar=True, seconds=2),
    "long-blocks": Case(LOSSY, block_symbols=1024, seconds=1),
    "group": Case(replace(LOSSY, rate=20e6, loss=0.05), receivers=30, seconds=3),
    "ordered": Case(replace(LOSSY, rate=20e6), load=0.7),
    "unordered": Case(replace(LOSSY, rate=20e6), load=0.7, ordered=False),
}


class Run:
    """One scheme's transfer. The receivers' messages are checked and let go as it runs."""

    def __init__(self, case: Case, name: str, seed: int) -> None:
        assert case.forward.rate is not None
        self._capacity = case.forward.rate / 8 * (1 - case.forward.loss)
        size = 1000 if case.load else BULK_MESSAGE
        count = int(case.seconds * case.forward.rate / 8 * (case.load or 1) / size)
        distinct = random_messages(DISTINCT_BYTES // size * size, size, seed)
        self._places = {message[:16]: place for place, message in enumerate(distinct)}
        self._messages = list(islice(cycle(distinct), count))
        scheme = scheme_class(name)()
        scheme = replace(scheme, block_symbols=case.block_symbols or scheme.block_symbols)
        options = Options(scheme=scheme, feedback_budget=case.budget, ordered=case.ordered)
        links = [(case.forward, case.back or case.forward)] * case.receivers
        interval = size / self._capacity / case.load if case.load else 0.0
        self._scenario = Scenario(links, self._messages, options, interval=interval, seed=seed)
        self._meter = ProcessorMeter([self._scenario.sender, *self._scenario.receivers])
        self._taken: Counter[tuple[int, int]] = Counter()  # by receiver and place
        self._delays: list[float] = []
        self._ended_at = 0.0

    def step(self) -> bool:
        """Take a turn, and say whether the transfer is over."""
        scenario = self._scenario
        over = scenario.network.run(lambda: scenario.done, TURN)
        for receiver, reader in enumerate(scenario.readers):
            for message, time in zip(reader.messages, reader.times, strict=True):
                place = self._places[message[:16]]
                if message != self._messages[place]:
                    raise AssertionError("a message arrived changed")
                number = place + self._taken[receiver, place] * len(self._places)
                self._taken[receiver, place] += 1
                self._delays.append(time - scenario.writer.sent_at[number])
                self._ended_at = max(self._ended_at, time)
            reader.messages.clear()
            reader.times.clear()
        return over

    def figures(self) -> tuple[float, ...]:
        scenario, size = self._scenario, sum(map(len, self._messages))
        if len(self._delays) != len(self._messages) * len(scenario.readers):
            raise AssertionError(f"not all arrived: {scenario.writer.error}")
        return (
            size / self._ended_at / self._capacity,
            scenario.lanes[0][0].bytes / size,
            sum(back.bytes for _, back in scenario.lanes) / 1e3,
            self._meter.seconds,
            1e3 * fmean(self._delays),
            1e3 * quantiles(self._delays, n=100)[-1],
        )


def side_by_side(case: Case, names: list[str], seed: int) -> list[tuple[float, ...]]:
    field.use_variant("scalar" if case.scalar else field.variants()[0])
    runs = going = [Run(case, name, seed) for name in names]
    while going:
        going = [run for run in going if not run.step()]
    return [run.figures() for run in runs]


def table(case: Case, names: list[str], seeds: int) -> Iterator[tuple[str, ...]]:
    names = [name for name in names if case.receivers == 1 or scheme_class(name).multicast]
    trials = zip(*(side_by_side(case, names, seed) for seed in range(seeds)), strict=True)
    means = [[fmean(column) for column in zip(*each, strict=True)] for each in trials]
    headings = HEADINGS + (DELAY_HEADINGS if case.load else ())
    yield headings
    yield ("---",) * len(headings)
    for name, (share, cost, returned, cpu, *delays) in zip(names, means, strict=True):
        row = f"`{name}`", f"{share:.3f}", f"{cost:.3f}", f"{returned:.1f}", f"{cpu:.2f}"
        row += (f"{cpu / means[0][3]:.2f}", *(f"{delay:.0f}" for delay in delays))
        yield row[: len(headings)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--schemes", nargs="+", default=list(NAMES))
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--seconds", type=float, help="of data at the link's rate")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()!r}: choose among {', '.join(CASES)}")
    for name in arguments.cases or CASES:
        case = replace(CASES[name], seconds=arguments.seconds or CASES[name].seconds)
        print(f"\n{name}\n")
        for row in table(case, arguments.schemes, arguments.seeds):
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()

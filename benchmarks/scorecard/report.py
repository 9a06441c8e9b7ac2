"""Tables of the scorecard's runs."""

import statistics
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from benchmarks.scorecard.measure import Figures


class Run(NamedTuple):
    name: str
    seed: int
    figures: Figures


_ROW = "{:<52}{:>5}{:>7}{:>9}{:>10}{:>7}{:>7}{:>7}{:>8}{:>7}{:>6}  {}"
_HEADS = "seed", "share", "overflow", "queue ms", "trips", "cost", "net", "return", "other", "cpu"
# Each is a caption, whether it is about cases with rivals, and what is larger when worse.
_RANKINGS: list[tuple[str, bool, Callable[[Figures], float]]] = [
    ("Least share, alone", False, lambda f: -f.share),
    ("Most overflow, alone", False, lambda f: f.overflow),
    ("Longest queue in round trips, alone", False, lambda f: f.queue_trips),
    ("Highest net wire cost, alone", False, lambda f: f.net_cost),
    ("Most return traffic, alone", False, lambda f: f.returned),
    ("Least share, beside other flows", True, lambda f: -f.share),
    ("Least share left to another flow", True, lambda f: -(f.other_share or 0)),
    ("Most overflow, beside other flows", True, lambda f: f.overflow),
]


def table(caption: str, runs: Iterable[Run]) -> Iterator[str]:
    yield _ROW.format(caption, *_HEADS, "").rstrip()
    for name, seed, f in runs:
        yield _ROW.format(
            f"  {name}",
            seed,
            f"{f.share:.2f}",
            f"{f.overflow:.1%}",
            f"{f.queue * 1e3:.{0 if f.queue >= 0.01 else 1}f}",
            f"{f.queue_trips:.1f}",
            f"{f.wire_cost:.2f}",
            f"{f.net_cost:.2f}",
            f"{f.returned:.2%}",
            "-" if f.other_share is None else f"{f.other_share:.2f}",
            f"{f.cpu:.1f}",
            (f.error or "")[:60],
        ).rstrip()
    yield ""


def worst(runs: list[Run], count: int) -> Iterator[str]:
    """For each figure, the worst cases, each by its worst seed. Then every case that failed."""
    for caption, shared, badness in _RANKINGS:
        fitting = [run for run in runs if (run.figures.other_share is not None) == shared]
        if chosen := _one_a_case(sorted(fitting, key=lambda run: -badness(run.figures)))[:count]:
            yield from table(caption, chosen)
    if failed := [run for run in runs if run.figures.error]:
        yield from table(f"Failed: {len(failed)} of {len(runs)} runs", _one_a_case(failed))


def families(runs: list[Run]) -> Iterator[str]:
    row = "{:<16}{:>6}{:>12}{:>13}{:>15}{:>14}{:>8}".format
    yield row("Family", "runs", "mean share", "least share", "mean overflow", "median trips", "cpu")
    by_family: dict[str, list[Figures]] = {}
    for run in runs:
        by_family.setdefault(run.name.partition("/")[0], []).append(run.figures)
    for family, each in (by_family | {"all": [run.figures for run in runs]}).items():
        yield row(
            family,
            len(each),
            f"{statistics.fmean(f.share for f in each):.3f}",
            f"{min(f.share for f in each):.2f}",
            f"{statistics.fmean(f.overflow for f in each):.1%}",
            f"{statistics.median(f.queue_trips for f in each):.1f}",
            f"{sum(f.cpu for f in each):.0f}",
        )


def _one_a_case(runs: list[Run]) -> list[Run]:
    firsts: dict[str, Run] = {}
    for run in runs:
        firsts.setdefault(run.name, run)
    return list(firsts.values())

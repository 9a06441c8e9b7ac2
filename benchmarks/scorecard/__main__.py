"""netfec, with no options, over a grid of simulated links. Prints the worst cases for each figure.

    python -m benchmarks.scorecard
    python -m benchmarks.scorecard half-duplex 'steady/9600.*deep' --seeds 10 --rows

docs/testbed.md explains the cases and the columns.
"""

import argparse
import functools
import itertools
import os
import re
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

from benchmarks.scorecard import cases, report
from benchmarks.scorecard.flows import KINDS
from benchmarks.scorecard.measure import measure
from netfec.cli.quantities import parse_time


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.scorecard",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("patterns", nargs="*", metavar="REGEX", help="run the cases whose names match any")
    add("--seeds", type=int, default=1, help="the runs of each case")
    add("--seed", type=int, default=1, help="the first seed")
    add("--jobs", type=int, default=os.cpu_count() or 1, help="default: one for each core")
    add("--worst", type=int, default=5, help="the cases to show for each figure")
    add("--rows", action="store_true", help="print every run, in place of the worst")
    add("--list", action="store_true", help="print the cases' names, and run nothing")
    add("--flow", choices=KINDS, default="netfec", help="measure a model of TCP, for a baseline")
    add("--tick", type=parse_time, help="one step of time for all, such as 1ms; slower")
    call = parser.parse_args(arguments)
    if min(call.seeds, call.jobs, call.worst) < 1:
        parser.error("--seeds, --jobs and --worst must be above 0")
    try:
        names = list(filter(re.compile("|".join(call.patterns)).search, cases.NAMES))
    except re.error as error:
        parser.error(f"that is no regular expression: {error}")
    if not names:
        parser.error("no case has such a name: --list prints them")
    if call.list:
        print(*names, sep="\n")
        return
    work = list(itertools.product(names, range(call.seed, call.seed + call.seeds)))
    run = functools.partial(_run, call.flow, call.tick)
    if call.jobs == 1:
        runs = list(map(run, work))
    else:
        with ProcessPoolExecutor(call.jobs) as pool:
            runs = list(pool.map(run, work))
    tables = report.table("Every run", runs) if call.rows else report.worst(runs, call.worst)
    print(*tables, *report.families(runs), sep="\n")


def _run(kind: str, tick: float | None, work: tuple[str, int]) -> report.Run:
    name, seed = work
    case = cases.case(name, seed)
    try:
        return report.Run(name, seed, measure(replace(case, tick=tick or case.tick), seed, kind))
    except Exception as error:
        error.add_note(f"in the case {name}, with seed {seed}")
        raise


if __name__ == "__main__":
    main()

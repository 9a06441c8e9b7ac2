"""Runs the shipped codecs on the papers' experiments: the paper's value, ours, and the error.

    python -m benchmarks.papers [--quick] [--plot FILE] [PAPER...]

`Expected` is what a formula or an independent simulation gives, where the paper errs or is silent.
Exits 1 if a value is further from that than its number of trials explains.
"""

import argparse
import importlib
import importlib.util
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.paper_values.feedback_fountain import recovery_curves
from benchmarks.paper_values.row import Row

PAPERS = ("feedback_fountain", "rectangular", "mds_fountain", "half_packet", "jrc")


def rows(paper: str, quick: bool) -> Iterator[Row]:
    return importlib.import_module(f"benchmarks.paper_values.{paper}").rows(quick)


def line(row: Row) -> str:
    error = f"{row.ours / row.paper - 1:+.1%}" if row.paper else ""
    paper = "" if row.paper is None else f"{row.paper:.5g}"
    note = row.note if row.holds else f"**outside the tolerance** {row.note}"
    expected = f"{row.bound} {row.expected:.5g}".strip()
    cells = (paper, expected, f"{row.tolerance:.2g}", f"{row.ours:.5g}", error)
    return f"| {' | '.join((row.item, *cells, note))} |"


def plot(path: Path, trials: int) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for (label, curve), style in zip(
        recovery_curves(trials).items(), ("-", "-", "-", "--"), strict=True
    ):
        axes.plot(curve, style, label=label)
    axes.set(xlabel="Symbols received", ylabel="Source symbols recovered", xlim=(0, 1000))
    axes.set(title="Feedback recovers sources long before the block completes (k = 512)", ylim=0)
    axes.grid(alpha=0.3)
    axes.legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=", ".join(PAPERS))
    parser.add_argument("--quick", action="store_true", help="few trials, wide tolerances")
    parser.add_argument("--plot", type=Path, default=Path("build/recovery.png"))
    call = parser.parse_args(arguments)
    if unknown := set(call.papers) - set(PAPERS):
        parser.error(f"there is no paper {unknown.pop()!r}")
    failures = 0
    for paper in call.papers or PAPERS:
        print(f"\n{paper}\n\n| Item | Paper | Expected | Tolerance | Ours | Off paper | Note |")
        print("| --- " * 7 + "|")
        for row in rows(paper, call.quick):
            print(line(row), flush=True)
            failures += not row.holds
    print(f"\n{failures} values outside their tolerance.")
    if importlib.util.find_spec("matplotlib") is None:
        print("The plot needs Matplotlib: pip install 'netfec[plot]'")
    else:
        plot(call.plot, 10 if call.quick else 100)
        print(f"The plot is {call.plot}.")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())

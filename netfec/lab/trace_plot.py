"""Draws a trace: rates, delays, loss and progress on one time axis, under the states."""

import itertools
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING

from netfec.lab.plot import require_plotting
from netfec.lab.trace import TracedSession
from netfec.text import escaped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SESSIONS = 8  # the largest are drawn
_STATE_COLORS = {
    "opening": "0.75",
    "starting": "C9",
    "steady": "C2",
    "idle": "0.9",
    "draining": "C1",
    "sharing": "C4",
    "waiting": "C3",
    "silent": "C3",
    "quiet": "0.9",
    "receiving": "C2",
    "open": "C0",
}
# For each panel: the field, its label and its color.
_SENDING = (
    [("rate", "sent", "C0"), ("capacity", "estimated capacity", "0.2")],
    [("round_trip", "round trip", "C0"), ("queue", "queue", "C1")],
    [("repair", "repair", "C2"), ("loss", "loss", "C3")],
    [("sent", "taken from the program", "0.45"), ("delivered", "confirmed", "C2")],
)
_RECEIVING: tuple[list[tuple[str, str, str]], ...] = (
    [("rate_in", "received", "C9")],
    [],
    [("loss_in", "loss on the way in", "C6")],
    [("received", "received", "C9")],
)


def plot_trace(sessions: list[TracedSession], title: str, path: Path) -> None:
    require_plotting(path)
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter, PercentFormatter

    drawn = sorted((each for each in sessions if each.samples), key=lambda each: -each.size)
    drawn = drawn[:_MOST_SESSIONS]
    lines = [(each, _SENDING if each.sends else _RECEIVING) for each in drawn]
    formats = EngFormatter("bit/s"), EngFormatter("s"), PercentFormatter(1), EngFormatter("B")
    used = [n for n in range(len(formats)) if any(panels[n] for _, panels in lines)]
    figure = Figure(figsize=(11, 1.6 + 1.9 * len(used)), dpi=120, layout="constrained")
    heights = [0.3] + [1] * len(used)
    top, *rows = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[
        :, 0
    ]
    errors = [state["error"] for each in sessions for state in each.states if state["error"]]
    heading = escaped(title) + "".join(f"\n{escaped(error)[:150]}" for error in errors[-1:])
    figure.suptitle(heading, parse_math=False)
    _draw_states(top, [each for each in sessions if not each.samples or each in drawn])
    for number, axes in zip(used, rows, strict=True):
        for session, panels in lines:
            for name, label, color in panels[number]:
                style = "default" if name in ("sent", "delivered", "received") else "steps-pre"
                times, values = session.column("time"), session.column(name)
                values = _smoothed(values) if name in ("repair", "loss_in") else values
                axes.plot(times, values, color=color, label=label, drawstyle=style, linewidth=1.2)
        axes.yaxis.set_major_formatter(formats[number])
        axes.set_ylim(bottom=0)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        _legend(axes)
    figure.axes[-1].set_xlabel("Seconds")
    figure.savefig(path)


def _smoothed(shares: list[float]) -> list[float]:
    """A sample has few datagrams, and repair comes a block at a time."""
    reach = min(len(shares) // 30, 50)
    return [fmean(shares[max(n - reach, 0) : n + reach + 1]) for n in range(len(shares))]


def _draw_states(axes: "Axes", sessions: list[TracedSession]) -> None:
    for session in sessions:
        last = {"time": max(each["time"] for each in (*session.states, *session.samples))}
        for state, following in itertools.pairwise([*session.states, last]):
            name = state["phase"] or state["state"]
            if following["time"] > state["time"]:
                color, label = _STATE_COLORS.get(name, "C5"), escaped(name)[:20].replace("$", "")
                axes.axvspan(
                    state["time"], following["time"], color=color, label=label, linewidth=0
                )
    axes.set_yticks([])
    axes.spines[["top", "right", "left"]].set_visible(False)
    _legend(axes, columns=2)


def _legend(axes: "Axes", columns: int = 1) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if once := dict(zip(labels, handles, strict=True)):
        axes.legend(
            once.values(),
            once,
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            ncols=columns,
            frameon=False,
        )

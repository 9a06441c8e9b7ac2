"""Draws a comparison. Matplotlib is optional, so it is imported only when it is needed."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING

from netfec.errors import UsageError
from netfec.lab.compare import Comparison

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = (".png", ".svg", ".pdf")


def require_plotting(path: Path) -> None:
    """Raise UsageError if `plot` could not write there, before any work is spent on it."""
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise UsageError("a plot needs Matplotlib: pip install 'netfec[plot]'") from None
    require_plot_path(path)


def require_plot_path(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise UsageError(f"the name of a plot must end in one of {', '.join(FORMATS)}: {path}")
    if not path.parent.is_dir():
        raise UsageError(f"there is no folder {path.parent} for the plot")


def plot(comparison: Comparison, title: str, path: Path) -> None:
    """Delivery over time, above a bar for each cost. Some scheme must have delivered."""
    require_plotting(path)
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 7), dpi=120, layout="constrained")
    figure.suptitle(title, wrap=True)
    panels = figure.subplot_mosaic("ddd;twr", height_ratios=[3, 2], gridspec_kw={"hspace": 0.08})
    trials = comparison.delivered
    colors = [f"C{comparison.trials.index(trial)}" for trial in trials]
    _draw_delivery(panels["d"], comparison, colors)
    costs = {
        "t": ("Time (s)", [trial.seconds for trial in trials]),
        "w": ("Wire cost (bytes sent per byte)", [trial.wire_cost for trial in trials]),
        "r": ("Return channel (kB)", [trial.return_bytes / 1000 for trial in trials]),
    }
    for name, (label, values) in costs.items():
        axes = panels[name]
        bars = axes.barh([trial.scheme for trial in trials], values, color=colors)
        axes.bar_label(bars, fmt=_figure, padding=3)
        axes.set(title=label, xlim=(0, 1.2 * max(values) or 1), xticks=[])
        axes.set_ylim(max(len(trials), 4) - 0.5, -0.5)
        axes.tick_params(left=False, labelleft=name == "t")
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(path)


def _draw_delivery(axes: "Axes", comparison: Comparison, colors: list[str]) -> None:
    best, _ = comparison.recommend()
    # Schemes that tie are neighbours in rank, and their curves coincide: dashes let both show.
    dashes = itertools.cycle(["-", "--", ":"])
    for trial, color, dash in zip(comparison.delivered, colors, dashes, strict=False):
        count, chosen = len(trial.arrivals), trial is best
        axes.step(
            [0, *trial.arrivals],
            [100 * n / count for n in range(count + 1)],
            where="post",
            color=color,
            label=f"{trial.scheme} (recommended)" if chosen else trial.scheme,
            linestyle="-" if chosen else dash,
            linewidth=3.5 if chosen else 1.5,
            zorder=1.9 if chosen else 2,
        )
    for trial in comparison.trials:
        if trial.error is not None:
            axes.plot([], [], " ", label=f"{trial.scheme}: not delivered")
    axes.set(xlabel="Seconds", ylabel="Delivered in order (%)", xlim=(0, None), ylim=(0, 102))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.legend(loc="upper left", edgecolor="none")


def _figure(value: float) -> str:
    return f"{value:#.3g}" if 0 < value < 99.9 else f"{value:,.0f}"

"""Draws the README's picture from the shares of capacity in docs/performance.md's tables.

python -m benchmarks.plot_links [PICTURE]
"""

import sys
from pathlib import Path

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"
PANELS = {
    "Fast links: five seconds of data": {
        "clean": "100 Mbit/s, 50 ms",
        "lossy": "10% loss",
        "awful": "30% loss",
        "bursty": "5% in bursts",
        "satellite": "600 ms, 5%",
        "thin-return": "9600 bit/s back",
    },
    "Slow links: 8 to 300 kB": {
        "radio-57600": "half duplex, 10% loss",
        "radio-9600": "half duplex, 5%",
        "radio-1200": "half duplex, 5%",
        "modem-9600": "100 ms, 5%",
        "satphone": "88 kbit/s, 800 ms, 2%",
    },
}
COLOURS = {"netfec": "#0b6fb8", "TCP BBR": "#e69f00", "kcptun": "#009e73"}
COLOURS |= {"TCP CUBIC": "#cc79a7", "aioquic": "#777777"}
WIDTH = 0.17
TABLES = ("| Share of capacity | netfec |", "| Profile | Share: netfec | TCP BBR |")

Shares = dict[tuple[str, str], float]  # by profile and peer; 0 if unfinished


def main(picture: str | Path = DOCS / "plots/links.png") -> None:
    shares = read((DOCS / "performance.md").read_text())
    figure = Figure(figsize=(9, 0.6 + 3 * len(PANELS)), layout="constrained")
    bars: dict[str, Artist] = {}
    for row, (caption, notes) in enumerate(PANELS.items(), 1):
        axes = figure.add_subplot(len(PANELS), 1, row)
        draw(axes, notes, shares)
        axes.set_title(f"{caption}, from connect to last byte (x: unfinished)")
        handles, labels = axes.get_legend_handles_labels()
        bars.update(zip(labels, handles, strict=True))
    figure.legend(handles=bars.values(), loc="outside lower center", ncols=len(bars), frameon=False)
    figure.savefig(picture, dpi=100)


def read(page: str) -> Shares:
    shares: Shares = {}
    for start in TABLES:
        lines = page[page.index(start) :].partition("\n\n")[0].splitlines()
        (_, *heads), _, *rows = (line.strip("| ").split(" | ") for line in lines)
        for profile, *cells in rows:
            for head, cell in zip(heads, cells, strict=True):
                peer = head.removeprefix("Share: ")
                if peer in COLOURS and cell != "n/a":  # a later column of that name is its cost
                    shares.setdefault((profile, peer), 0.0 if cell == "-" else float(cell))
    return shares


def draw(axes: Axes, notes: dict[str, str], shares: Shares) -> None:
    peers = [peer for peer in COLOURS if any((profile, peer) in shares for profile in notes)]
    for rank, peer in enumerate(peers):
        offset = (rank - (len(peers) - 1) / 2) * WIDTH
        heights = {
            place + offset: shares[profile, peer]
            for place, profile in enumerate(notes)
            if (profile, peer) in shares
        }
        colour = COLOURS[peer]
        bars = axes.bar([*heights], [*heights.values()], WIDTH, label=peer, color=colour)
        labels = [f"{share:.2f}".removeprefix("0") if share else "x" for share in heights.values()]
        axes.bar_label(bars, labels, fontsize=8, color=colour)
    axes.set_xticks(range(len(notes)), [f"{name}\n{note}" for name, note in notes.items()])
    # A short transfer that happens to lose nothing has a share above 1.
    top = max(1, *shares.values()) + 0.05
    axes.set(ylabel="Share of the link's capacity", xlim=(-0.55, len(notes) - 0.45), ylim=(0, top))
    axes.spines[["top", "right"]].set_visible(False)


if __name__ == "__main__":
    main(*sys.argv[1:])

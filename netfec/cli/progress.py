"""Progress bars on stderr. Unless that is a terminal, nothing is drawn and Rich is not loaded."""

import asyncio
import contextlib
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from netfec.cli.quantities import format_rate, format_size, format_time
from netfec.text import escaped

if TYPE_CHECKING:
    from rich.live import Live
    from rich.table import Table

FIRST_DRAW = 0.25  # seconds: a quicker transfer needs no bar, and is spared loading Rich
DRAWS_PER_SECOND = 8
SPEED_WINDOW = 5.0  # seconds: long enough to be steady, and short enough to show a stall


class Bar:
    """One transfer. `update` is its progress callback."""

    def __init__(self, label: str, total: int | None, unconfirmed: Callable[[], int]) -> None:
        self.label = escaped(label)
        self.total = total
        self.done = 0
        self._unconfirmed = unconfirmed
        self._handled = 0
        self._samples = deque([(time.monotonic(), 0)])

    def update(self, done: int, total: int | None) -> None:
        self._handled = done

    def sample(self) -> str:
        """Bring `done` up to date, and describe it."""
        now = time.monotonic()
        self.done = max(0, self._handled - self._unconfirmed())
        self._samples.append((now, self.done))
        while len(self._samples) > 2 and self._samples[1][0] < now - SPEED_WINDOW:
            self._samples.popleft()
        then, done_then = self._samples[0]
        speed = max(0, self.done - done_then) / max(now - then, 1e-3)
        amount = format_size(self.done)
        if self.total is None:
            return f"{amount}  {format_rate(8 * speed)}"
        left = format_time(max(1, round((self.total - self.done) / speed))) if speed else "?"
        return f"{amount} of {format_size(self.total)}  {format_rate(8 * speed)}  {left} left"


class Display:
    """The bars of all transfers under way. Rich draws them from a thread of its own."""

    def __init__(self) -> None:
        self._bars: list[Bar] = []
        self._live: Live | None = None
        self._drawing: asyncio.Task[None] | None = None
        self._rows: list[tuple[str, int | None, int, str]] = []

    @contextlib.contextmanager
    def bar(
        self, label: str, total: int | None, unconfirmed: Callable[[], int] = lambda: 0
    ) -> Iterator[Bar]:
        """Show a transfer. `unconfirmed` gives the bytes it has queued that have yet to arrive."""
        bar = Bar(label, total, unconfirmed)
        self._bars.append(bar)
        if self._drawing is None and sys.stderr is not None and sys.stderr.isatty():
            self._drawing = asyncio.create_task(self._draw())
        try:
            yield bar
        finally:
            self._bars.remove(bar)
            if not self._bars:
                self._stop()

    async def _draw(self) -> None:
        await asyncio.sleep(FIRST_DRAW)
        self._rows = []
        self._live = await asyncio.to_thread(self._load)
        self._live.start()
        while True:
            self._rows = [_row(bar) for bar in self._bars]
            await asyncio.sleep(1 / DRAWS_PER_SECOND)

    def _stop(self) -> None:
        if self._drawing is not None:
            self._drawing.cancel()
        if self._live is not None:
            self._live.stop()
        self._drawing = self._live = None

    def _load(self) -> "Live":
        from rich.console import Console
        from rich.live import Live

        return Live(
            console=Console(stderr=True, markup=False, emoji=False, highlight=False),
            get_renderable=self._table,
            refresh_per_second=DRAWS_PER_SECOND,
            transient=True,
            redirect_stdout=sys.stdout is not None and sys.stdout.isatty(),
        )

    def _table(self) -> "Table":
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        table = Table.grid(padding=(0, 1), expand=True)
        table.add_column(no_wrap=True, max_width=20)
        table.add_column(ratio=1)
        table.add_column(no_wrap=True, min_width=43)  # a steady width keeps the bar still
        for label, total, done, figures in self._rows:
            table.add_row(Text(label), ProgressBar(total, done), Text(figures))
        return table


def _row(bar: Bar) -> tuple[str, int | None, int, str]:
    figures = bar.sample()
    return bar.label, bar.total, bar.done, figures

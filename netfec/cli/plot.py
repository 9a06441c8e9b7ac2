"""`netfec plot`"""

from pathlib import Path
from typing import Annotated

import typer

from netfec.cli.terminal import say
from netfec.errors import UsageError
from netfec.lab.trace import read_trace
from netfec.lab.trace_plot import plot_trace


def plot(
    file: Annotated[str, typer.Argument(metavar="FILE", help="What --trace has written.")],
    out: Annotated[str, typer.Option(metavar="PICTURE", help="A .png, .svg or .pdf to write.")],
) -> None:
    """Draw a trace, to see why a transfer was slow.

    The sender's trace shows most. It needs netfec[plot].
    """
    sessions = read_trace(Path(file))
    try:
        plot_trace(sessions, Path(file).name, Path(out))
    except OSError as error:
        raise UsageError(f"cannot write {out}: {error.strerror}") from None
    say(f"wrote {out}")

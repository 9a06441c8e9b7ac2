"""The options for half duplex and recordings, which `netfec link` and `netfec compare` share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from netfec.cli.quantities import time_option
from netfec.errors import UsageError
from netfec.lab.recording import Recording

BACK = "The same, for the way back only."


def _file(help: str) -> Any:
    return typer.Option(metavar="FILE", help=help)


Turnaround = Annotated[
    float | None, time_option("Be half duplex: one channel, and this long to key up.")
]
RecordingFile = Annotated[
    Path | None, _file("Replay in place of a rate: a line for each ms at which 1500 bytes cross.")
]
DelayFile = Annotated[
    Path | None, _file("With --recording: a line for each 10 ms, with the one-way delay in ms.")
]
BackFile = Annotated[Path | None, _file(BACK)]


def recordings(options: dict[str, Any]) -> tuple[Recording | None, Recording | None]:
    """The recording of each direction. A rate for the way back displaces the common one."""
    forward = options["recording"], options["recorded_delay"]
    common = (None, None) if options.get("back_rate") is not None else forward
    back = options["back_recording"] or common[0], options["back_recorded_delay"] or common[1]
    there = _read(*forward)
    return there, there if back == forward else _read(*back)


def _read(slots: Path | None, delays: Path | None) -> Recording | None:
    if slots is None and delays is not None:
        raise UsageError("a recorded delay goes with a recording: give --recording too")
    return None if slots is None else Recording.read(slots, delays)

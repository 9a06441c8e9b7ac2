"""A recording of a real link's capacity, in Mahimahi's format, and perhaps of its delay."""

import bisect
import codecs
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from netfec.errors import UsageError

SLOT_BYTES = 1500
_LONGEST = 1e12  # milliseconds: less than a Unix time, which is the likely mistake


@dataclass(frozen=True, repr=False)
class Recording:
    """What one direction of a link did over time. Each part repeats when it ends.

    Attributes:
        slots: The milliseconds, in order, at each of which 1500 bytes can cross.
        delays: The one-way delay in milliseconds, one for each 10 ms. It adds to the link's own.
    """

    slots: Sequence[float]
    delays: Sequence[float] = ()

    def __post_init__(self) -> None:
        for name in ("slots", "delays"):
            values = getattr(self, name)
            if isinstance(values, str | bytes | os.PathLike):
                raise UsageError(f"{name} must be numbers: Recording.read takes files")
            object.__setattr__(self, name, values := tuple(values))
            for value in values:
                if not (isinstance(value, int | float) and 0 <= value < _LONGEST):
                    raise UsageError(f"{name} must be milliseconds from 0 on, not {value!r}")
        if list(self.slots) != sorted(self.slots):
            raise UsageError("slots must be in order of time")
        if not self.slots or self.slots[-1] < 1:
            raise UsageError("slots must last a millisecond at least")

    @classmethod
    def read(
        cls, slots: str | os.PathLike[str], delays: str | os.PathLike[str] | None = None
    ) -> Self:
        """Read text files that hold one number a line.

        Raises:
            UsageError: If a file cannot be read or is no recording. It names the file and line.
        """
        times = [0.0]
        for line, time in _numbers(Path(slots)):
            if time < times[-1]:
                raise UsageError(
                    f"{slots}, line {line}: {time:.12g} comes after {times[-1]:.12g}, but each "
                    "line is the millisecond, from the start, at which 1500 bytes can cross"
                )
            times.append(time)
        if times[-1] < 1:
            raise UsageError(f"{slots} lasts no time: its last line must be 1 or more")
        return cls(times[1:], [] if delays is None else [n for _, n in _numbers(Path(delays))])

    @property
    def seconds(self) -> float:
        """The time after which the slots repeat."""
        return self.slots[-1] / 1e3

    @property
    def rate(self) -> float:
        """The mean, in bit/s."""
        return 8 * SLOT_BYTES * len(self.slots) / self.seconds

    def capacity(self, seconds: float) -> float:
        """The bytes that can cross in the first `seconds`."""
        repeats, rest = divmod(seconds * 1e3, self.slots[-1])
        return SLOT_BYTES * (repeats * len(self.slots) + bisect.bisect_right(self.slots, rest))

    def __repr__(self) -> str:
        return f"<Recording of {self.seconds:g} s at {self.rate:.0f} bit/s>"


def _numbers(path: Path) -> Iterator[tuple[int, float]]:
    """Each number of a file, after the number of its line."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise UsageError(f"cannot read the recording {path}: {error.strerror}") from error
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    if not text.strip():
        raise UsageError(f"the recording {path} is empty")
    for line, words in enumerate(map(str.strip, text.splitlines()), 1):
        if not words:
            continue
        try:
            number = float(words)
        except ValueError:
            number = math.nan
        if not 0 <= number < _LONGEST:
            raise UsageError(
                f"{path}, line {line}: {words[:30]!r} is not a number of milliseconds from 0 on, "
                "such as 25: a recording is plain text, with one number a line"
            )
        yield line, number

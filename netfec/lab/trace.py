"""Reads a trace back."""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from netfec.errors import UsageError

FIGURES = (
    *("time", "rate", "rate_in", "capacity", "round_trip", "queue", "loss", "loss_in", "repair"),
    *("sent", "delivered", "received"),
)


@dataclass(eq=False)
class TracedSession:
    samples: list[dict[str, float]] = field(default_factory=list)
    states: list[dict[str, Any]] = field(default_factory=list)

    @property
    def sends(self) -> bool:
        """Whether more went out than came in."""
        return self.samples[-1]["sent"] >= self.samples[-1]["received"]

    @property
    def size(self) -> float:
        return max(self.samples[-1]["sent"], self.samples[-1]["received"]) if self.samples else 0

    def column(self, name: str) -> list[float]:
        return [sample[name] for sample in self.samples]


def read_trace(path: Path) -> list[TracedSession]:
    """Raises UsageError. A last line that is cut short, as by a crash, is left out."""
    sessions: dict[object, TracedSession] = {}
    try:
        data = path.read_bytes()
        lines = data.decode(json.detect_encoding(data)).splitlines()
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise UsageError(f"{path} is no trace: it is not text") from None
    lines = [*filter(None, map(str.strip, lines))]
    for number, line in enumerate(lines, 1):
        try:
            _add(sessions, json.loads(line))
        except (ValueError, TypeError, KeyError, RecursionError, OverflowError):
            if number < len(lines) or not sessions:
                raise UsageError(f"{path} is no trace: record {number} makes no sense") from None
    if not sessions:
        raise UsageError(f"{path} holds no session: nothing connected while it was written")
    return list(sessions.values())


def _add(sessions: dict[object, TracedSession], record: dict[str, Any]) -> None:
    if record["event"] == "sample":
        sample = {name: _finite(record[name]) for name in FIGURES}
        sessions.setdefault(record["session"], TracedSession()).samples.append(sample)
    elif record["event"] == "state":
        state = {name: str(record.get(name, "")) for name in ("peer", "state", "phase", "error")}
        when = {"time": _finite(record["time"])}
        sessions.setdefault(record["session"], TracedSession()).states.append(state | when)


def _finite(value: Any) -> float:
    if not math.isfinite(number := float(value)):
        raise ValueError(value)
    return number

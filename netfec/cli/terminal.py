"""Printing. Text from a user or a peer stays text: it cannot steer the terminal or add a line."""

import contextlib
import json
import math
import sys
from collections.abc import Mapping

from netfec.errors import NetfecError
from netfec.text import escaped


def say(line: str) -> None:
    """Print one line of plain text to stderr."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError):  # nobody is listening, which must not fail a transfer
            print(escaped(line), file=sys.stderr, flush=True)


def print_json(summary: Mapping[str, object]) -> None:
    """Print one line of strict, ASCII-only JSON to stdout."""
    try:
        print(json.dumps(_portable(summary)), flush=True)
    except OSError as error:
        sys.stdout = None  # or Python would try again as it exits, with a traceback
        raise NetfecError(f"cannot print the summary: {error.strerror}") from error


def _portable(value: object) -> object:
    """Replace what strict JSON readers refuse: infinities and lone surrogates."""
    if isinstance(value, Mapping):
        return {_portable(key): _portable(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_portable(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, str) and not value.isprintable():
        return "".join(escaped(each) if "\ud800" <= each <= "\udfff" else each for each in value)
    return value

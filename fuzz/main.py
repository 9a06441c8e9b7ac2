"""Runs one target under atheris: `main.py TARGET CORPUS|FILE [libFuzzer's flags]`. See `run`."""

import gc
import sys
from types import FunctionType

import atheris

from fuzz.catalog import TARGETS


def main() -> None:
    name, *arguments = sys.argv[1:]
    target = TARGETS[name]
    run = target.module.run
    # Only the target's own subject guides the search: each branch that is traced costs time.
    subject = tuple(f"netfec.{module}" for module in target.subject.split())
    for each in gc.get_objects():
        if isinstance(each, FunctionType) and each.__globals__.get("__name__", "").startswith(
            subject
        ):
            atheris.instrument_func(each)
    gc.freeze()
    atheris.Setup([sys.argv[0], f"-max_len={target.longest}", *arguments], run)
    atheris.Fuzz()


if __name__ == "__main__":
    main()

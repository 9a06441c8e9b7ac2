"""Runs one target under atheris: `main.py TARGET CORPUS|FILE [libFuzzer's flags]`. See `run`."""

import gc
import logging
import sys
from types import FunctionType

import atheris


def main() -> None:
    # As the command, netfec loads only what is used. Each input pays for every loaded branch.
    sys.argv[0] = "netfec"
    from fuzz.catalog import TARGETS

    name, *arguments = sys.argv[1:]
    target = TARGETS[name]
    run = target.module.run
    # Only the branches of its own subject guide the search: whatever is traced costs time.
    subject = tuple(f"netfec.{module}" for module in target.subject.split())
    for each in gc.get_objects():
        if isinstance(each, FunctionType) and each.__globals__.get("__name__", "").startswith(
            subject
        ):
            each.__code__ = atheris.patch_code(each.__code__, trace_dataflow=False)
    gc.freeze()
    logging.disable()
    atheris.Setup([sys.argv[0], f"-max_len={target.longest}", *arguments], run)
    atheris.Fuzz()


if __name__ == "__main__":
    main()

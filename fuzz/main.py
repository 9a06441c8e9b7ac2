"""Runs one target under atheris: `main.py TARGET CORPUS|FILE [libFuzzer's flags]`. See `run`."""

import gc
import logging
import sys

import atheris

from fuzz.branches import traced


def main() -> None:
    # As the command, netfec loads only what is used. Each input pays for every loaded branch.
    sys.argv[0] = "netfec"
    from fuzz.catalog import TARGETS

    name, *arguments = sys.argv[1:]
    target = TARGETS[name]
    # Only the branches of its own subject guide the search: whatever is traced costs time.
    run = traced(target.module.run, tuple(f"netfec.{each}" for each in target.subject.split()))
    gc.freeze()
    logging.disable()
    flags = [f"-max_len={target.longest}", f"-use_counters={target.counts:d}"]
    atheris.Setup([sys.argv[0], *flags, *arguments], run)
    atheris.Fuzz()


if __name__ == "__main__":
    main()

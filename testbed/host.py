"""What the testbed's containers run: `host.py send|broadcast HOST:PORT`, `recv` or `link ARGS`.

Both sides make the same SIZE bytes from one seed, so a receiver needs nothing but the link to
tell whether they arrived intact. The exit code says so.
"""

import os
import sys
from pathlib import Path

from netfec.cli import main
from netfec.cli.quantities import format_size, parse_size
from netfec.errors import UsageError
from netfec.lab.sample import is_sample, write_sample

SAMPLE = Path("sample.bin")
RECORDINGS = Path("/recordings")  # testbed/run puts each file there, under its variable's name
FILES = ["RECORDING", "BACK_RECORDING", "RECORDED_DELAY", "BACK_RECORDED_DELAY"]


def link(arguments: list[str]) -> int:
    names = ["DELAY", "BER", "QUEUE", "TURNAROUND", *([] if os.environ["RECORDING"] else ["RATE"])]
    values = {name: os.environ[name] for name in names if os.environ[name]}
    values |= {name: str(RECORDINGS / name) for name in FILES if os.environ[name]}
    options = [f"--{name.lower().replace('_', '-')}={value}" for name, value in values.items()]
    return main(["link", *arguments, *options])


def send(address: str, size: int, one_way: bool) -> int:
    write_sample(SAMPLE, size)
    settings = ["SCHEME", "RATE", "LOSS", "BER"] if one_way else ["SCHEME", "TIMEOUT"]
    options = [f"--{name.lower()}={os.environ[name]}" for name in settings if os.environ.get(name)]
    return main(["send", str(SAMPLE), address, *options, *(["--one-way"] if one_way else [])])


def receive(size: int) -> int:
    if code := main(["recv", "0.0.0.0:7000", "--out", ".", "--once", "--no-key"]):
        return code
    intact = is_sample(SAMPLE, size)
    print(f"{format_size(size)} arrived", "intact" if intact else "DAMAGED")
    return 0 if intact else 1


if __name__ == "__main__":
    if sys.argv[1] == "link":
        sys.exit(link(sys.argv[2:]))
    try:
        size = parse_size(os.environ["SIZE"])
    except UsageError as error:
        sys.exit(f"SIZE: {error}")
    if sys.argv[1] == "recv":
        sys.exit(receive(size))
    one_way = sys.argv[1] == "broadcast" or os.environ["SCHEME"] == "jrc"
    sys.exit(send(sys.argv[2], size, one_way))

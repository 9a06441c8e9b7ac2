"""The targets, which `python -m fuzz.catalog` names.

With TARGET FOLDER it writes that one's seeds there, and names the allocator to run it with.

A parser's target takes little time, and is seeded with valid traffic. In a system's target, real
ends make valid traffic themselves, and the input says what befalls it.
"""

import importlib
import sys
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from fuzz.tape import seeded_inputs

SEEDS = 64


class Target(NamedTuple):
    name: str
    subject: str  # the modules of netfec whose branches count, beside those of the kernels
    longest: int  # input, in bytes. A target that reads a tape does more for a longer one.
    # Python's own is quicker, but would hide a kernel's overrun of a small bytes object.
    allocator: str = "malloc"
    # Whether taking a branch more often counts as news. It breeds slow inputs.
    counts: bool = True

    @property
    def module(self) -> ModuleType:
        return importlib.import_module(f"fuzz.targets.{self.name}")

    def seeds(self, count: int = SEEDS, longest: int | None = None) -> Iterable[bytes]:
        if hasattr(self.module, "seeds"):
            return self.module.seeds()
        return (data[:longest] for data in seeded_inputs(count))


_FIRST_CONTACT = "protocol.connection.handshake protocol.broadcast.acceptor protocol.wire.preamble"
_SESSIONS = (
    "protocol.connection.connection protocol.connection.mtu protocol.connection.path "
    "protocol.connection.budget protocol.broadcast protocol.transfer protocol.congestion"
)
_PARSERS = [
    Target("frames", "protocol.wire protocol.transfer.fragments schemes", 72, "pymalloc"),
    Target("opener", "", 41),
    Target("listener", _FIRST_CONTACT, 250, "pymalloc"),
    Target("streams", "protocol.transfer.streams protocol.wire.streams", 48, "pymalloc"),
    Target("tunnel", "tunnel", 40, "pymalloc"),
    Target("file_messages", "files", 200, "pymalloc"),
    Target("line_frames", "line", 96),
]
_SYSTEMS = [
    Target("schemes", "schemes codes", 48, "pymalloc"),
    Target("jrc", "schemes.jrc codes.jrc", 32, "pymalloc"),
    Target("line", "line", 64, "pymalloc", counts=False),
    Target("files", "files", 64, "pymalloc", counts=False),
    Target("endpoint", _SESSIONS, 64, "pymalloc", counts=False),
]
TARGETS = {target.name: target for target in _PARSERS + _SYSTEMS}


def main(name: str = "", folder: str = "") -> None:
    if not name:
        print(*TARGETS)
        return
    Path(folder).mkdir(parents=True, exist_ok=True)
    for number, data in enumerate(TARGETS[name].seeds(longest=TARGETS[name].longest)):
        Path(folder, f"seed-{number}").write_bytes(data)
    print(TARGETS[name].allocator)


if __name__ == "__main__":
    main(*sys.argv[1:])

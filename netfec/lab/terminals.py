"""Two pseudo-terminals joined by the model of a serial line, for any program that takes a port."""

import asyncio
import contextlib
import os
import tty
from pathlib import Path
from time import monotonic
from typing import Self

from netfec.errors import UsageError
from netfec.lab.live import TICK
from netfec.lab.wire import Strand, Wire, strand_pair
from netfec.line.line import BITS_A_BYTE

# Bytes are taken this far ahead of the wire, for a late timer. The rest wait in the terminal, which
# then blocks its writer as a port does.
_AHEAD = 0.02
_MOST_READ = 4096


class TerminalLink:
    """Within `async with`, `devices` are the two ends. Any `names` are made to link to them."""

    def __init__(
        self, forward: Wire, back: Wire, names: tuple[str, str] | None = None, seed: int = 1
    ) -> None:
        self.forward, self.back = strand_pair(forward, back, seed)
        self.devices: list[str] = []
        self._names = names
        self._cleanup = contextlib.ExitStack()

    async def __aenter__(self) -> Self:
        with contextlib.ExitStack() as cleanup:
            near, far = (self._terminal(name, cleanup) for name in self._names or (None, None))
            for way in (_Way(self.forward, near, far), _Way(self.back, far, near)):
                cleanup.callback(way.stop)
            self._cleanup = cleanup.pop_all()
        return self

    async def __aexit__(self, *details: object) -> None:
        self.unplug()

    def unplug(self) -> None:
        self._cleanup.close()

    def _terminal(self, name: str | None, cleanup: contextlib.ExitStack) -> int:
        # The terminal's own side stays open too, so that programs may come and go.
        inside, terminal = os.openpty()
        cleanup.callback(os.close, inside)
        cleanup.callback(os.close, terminal)
        tty.setraw(terminal)
        os.set_blocking(inside, False)
        if name is not None:
            try:
                Path(name).symlink_to(os.ttyname(terminal))
            except OSError as error:
                raise UsageError(f"cannot make the link {name}: {error.strerror}") from None
            cleanup.callback(Path(name).unlink, missing_ok=True)
        self.devices.append(name or os.ttyname(terminal))
        return inside


class _Way:
    def __init__(self, strand: Strand, source: int, sink: int) -> None:
        self._strand, self._source, self._sink = strand, source, sink
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._carry()

    def stop(self) -> None:
        self._loop.remove_reader(self._source)
        if self._timer is not None:
            self._timer.cancel()

    def _carry(self) -> None:
        self.stop()
        strand, now = self._strand, monotonic()
        if strand.free_at <= now + _AHEAD:
            room = int(strand.wire.baud / BITS_A_BYTE * _AHEAD) + 1
            with contextlib.suppress(BlockingIOError):
                strand.write(os.read(self._source, room if strand.wire.baud else _MOST_READ), now)
        if arrived := strand.read(now):
            with contextlib.suppress(BlockingIOError):  # nobody reads: an overrun
                os.write(self._sink, arrived)
        due_at = strand.next_due
        if strand.free_at <= now + _AHEAD:
            self._loop.add_reader(self._source, self._carry)
        else:
            due_at = min(due_at, strand.free_at - _AHEAD)
        if due_at < float("inf"):
            self._timer = self._loop.call_later(max(due_at - now, TICK), self._carry)

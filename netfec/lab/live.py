"""Runs a Lane on the event loop's clock."""

import asyncio
import math
import time
from collections.abc import Callable
from typing import Any

from netfec.lab.link import Lane

TICK = 0.001  # the resolution of the event loops' timers; uvloop spins on a shorter one

Deliver = Callable[[list[tuple[bytes, Any]]], None]


class LaneDriver:
    """Hands the packets of a lane, with their labels, to `deliver` as they fall due."""

    def __init__(self, lane: Lane, deliver: Deliver) -> None:
        self.lane = lane
        self._deliver = deliver
        self._timer: asyncio.TimerHandle | None = None
        self._wakes_at = math.inf

    def poll(self) -> None:
        """Deliver what is due, and wake for the rest. Call it after sending into the lane."""
        if arrived := self.lane.receive_labelled(time.monotonic()):
            self._deliver(arrived)
        if self.lane.next_due < self._wakes_at:
            self.stop()
            self._wakes_at = self.lane.next_due
            wait = max(self._wakes_at - time.monotonic(), TICK)
            self._timer = asyncio.get_running_loop().call_later(wait, self._wake)

    def stop(self) -> None:
        """Deliver nothing more until the next `poll`."""
        if self._timer is not None:
            self._timer.cancel()
        self._timer, self._wakes_at = None, math.inf

    def _wake(self) -> None:
        self.stop()
        self.poll()

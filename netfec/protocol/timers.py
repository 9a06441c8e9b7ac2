"""When each of an endpoint's actors is due for its next turn."""

import heapq
import itertools
import math

from netfec.protocol.congestion.pacing import should_rearm
from netfec.protocol.session.actor import Actor

_SPARE = 64  # entries that are not worth sifting out


class Timers:
    """A heap, in which only the entry that matches its actor's `scheduled` counts."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Actor]] = []
        self._tickets = itertools.count()
        self._cancelled = 0  # since the last sifting

    def arm(self, actor: Actor, deadline: float, now: float) -> None:
        if should_rearm(actor.scheduled, deadline, now):
            actor.scheduled = deadline
            heapq.heappush(self._heap, (deadline, next(self._tickets), actor))

    def cancel(self, actor: Actor) -> None:
        actor.scheduled = math.inf
        self._cancelled += 1

    def take_due(self, now: float, ready: dict[Actor, None]) -> None:
        heap = self._heap
        while heap and heap[0][0] <= now:
            time, _, actor = heapq.heappop(heap)
            if time == actor.scheduled:
                actor.scheduled, ready[actor] = math.inf, None

    def next_at(self, live: set[Actor]) -> float:
        heap = self._heap
        # Entries keep their actors alive, so those of finished ones must not wait to fall due.
        if len(heap) > 4 * len(live) + _SPARE or 4 * self._cancelled > len(live):
            heap[:] = [each for each in heap if each[0] == each[2].scheduled and each[2] in live]
            heapq.heapify(heap)
            self._cancelled = 0
        while heap and heap[0][0] != heap[0][2].scheduled:
            heapq.heappop(heap)
        return heap[0][0] if heap else math.inf

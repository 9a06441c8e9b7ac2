"""Turns what an endpoint's sessions do into records: see "Traces" in docs/performance.md."""

import itertools
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from netfec.protocol.session.actor import Actor
from netfec.protocol.session.base import Session
from netfec.protocol.stats import Stats

Record = dict[str, Any]
# Samples start close together and thin out, to a few hundred a day.
_SHARE_OF_AGE, _SHORTEST, _LONGEST = 1 / 300, 0.05, 300.0
_numbers = itertools.count(1)  # in the whole process, since several endpoints may share a file


@dataclass(slots=True)
class _Traced:
    number: int
    began: float
    state: tuple[object, ...] = ()
    phase: str | None = None
    sampled_at: float = -math.inf
    stats: Stats | None = None
    arrivals: tuple[int, int] = 0, 0


class Tracer:
    def __init__(self, write: Callable[[Record], None]) -> None:
        self._write = write
        self._traced: dict[Actor, _Traced] = {}

    def on_turn(self, actor: Actor, now: float) -> None:
        if (traced := self._traced.get(actor)) is None:
            traced = self._traced[actor] = _Traced(next(_numbers), now)
        head = {"time": now, "session": traced.number}
        interval = min(max((now - traced.began) * _SHARE_OF_AGE, _SHORTEST), _LONGEST)
        if isinstance(actor, Session) and (now >= traced.sampled_at + interval or actor.done):
            self._write(head | {"event": "sample"} | _sample(actor, traced, now))
            traced.phase = actor.phase  # only now: a sparse sender's changes with each message
        if (state := (actor.state, traced.phase, actor.path)) != traced.state:
            traced.phase = actor.phase
            traced.state = state[0], traced.phase, state[2]
            self._write(head | {"event": "state"} | _state(actor))
        if actor.done:
            del self._traced[actor]


def _state(actor: Actor) -> Record:
    record = {"role": type(actor).__name__, "peer": str(actor.path)}
    record |= {"state": actor.state.name.lower()}
    record |= {"phase": actor.phase} if actor.phase else {}
    return record | {"error": str(actor.error)} if actor.error else record


def _sample(session: Session, traced: _Traced, now: float) -> Record:
    stats = session.stats()
    before, seconds = traced.stats or stats, max(now - traced.sampled_at, _SHORTEST)
    due, came = map(
        operator.sub, session.arrivals, traced.arrivals if traced.stats else session.arrivals
    )
    traced.stats, traced.arrivals, traced.sampled_at = stats, session.arrivals, now
    symbols = stats.symbols_sent - before.symbols_sent
    return {
        "rate": round(8 * (stats.wire_bytes_sent - before.wire_bytes_sent) / seconds),
        "rate_in": round(8 * (stats.wire_bytes_received - before.wire_bytes_received) / seconds),
        "capacity": round(stats.rate),
        "round_trip": round(stats.round_trip, 6),
        "queue": round(session.queue_delay, 6),
        "loss": round(stats.loss, 4),
        "repair": round(
            (stats.repair_symbols_sent - before.repair_symbols_sent) / (symbols or 1), 4
        ),
        "sent": stats.bytes_sent,
        "delivered": stats.bytes_delivered,
        "received": stats.bytes_received,
        "loss_in": round(max(1 - came / due, 0), 4) if due else 0,
        "gaps": stats.gaps,
    }

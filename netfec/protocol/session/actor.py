"""Whatever an endpoint gives turns to."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

from netfec._native.datagrams import Datagrams
from netfec.errors import NetfecError
from netfec.protocol.session.states import Event, State, Transitions
from netfec.protocol.wire.writer import Path


def _nothing() -> None:
    pass


class Actor(ABC):
    transitions: ClassVar[Transitions]

    def __init__(self, path: Path) -> None:
        self.path = path
        self.state = next(iter(self.transitions))
        self.error: NetfecError | None = None
        self.wake: Callable[[], None] = _nothing  # asks the endpoint for a turn
        self.changed: Callable[[], None] = _nothing  # tells the owner that it has had one
        self.scheduled = math.inf
        self.woken = True  # whether `wake` has been called since it last cleared this

    @property
    def established(self) -> bool:
        """Whether it has stopped waiting for its peers to answer."""
        return self.state is not State.OPENING

    @property
    def done(self) -> bool:
        """Whether it has nothing more to send, so that its owner need not wait for it."""
        return self.state is State.CLOSED

    @property
    def phase(self) -> str | None:
        """For a trace: what its rate control is doing, or how a broadcast's sender seems."""
        return None

    @property
    def read_pause(self) -> float:
        """How long a steady flow of its datagrams may gather in the socket."""
        return 0.0

    @abstractmethod
    def transmit(self, now: float, out: Datagrams) -> float:
        """Act on the time, append what is to be sent, and return when to be called again."""

    def fail(self, error: NetfecError) -> None:
        """End at once, with no word to the peer. What has ended already keeps its outcome."""
        if self._on(Event.FAILED):
            self.error = self.error or error

    def _on(self, event: Event) -> bool:
        """Make the transition for an event, and say whether this state has one."""
        after = self.transitions[self.state].get(event)
        if after is not None:
            self.state = after
            self.wake()
        return after is not None

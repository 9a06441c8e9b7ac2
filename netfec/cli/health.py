"""Health for a command that runs unattended: a line for each change of state, and metrics.

    def command(metrics: Metrics = None):          # `--metrics`, from cli/options.py
        monitor = Monitor(metrics)                 # UsageError if the extra is missing
        ...
        async with monitor:                        # serves them, if there is an address
            monitor.watch(server)                  # a port's counters, and its broadcasts' health
            monitor.change("far:7000", "down", "no answer")   # logs "far:7000 is down: no answer"
            files = monitor.counter("files_received", "Files that verified.")
            files.add()                            # netfec_files_received_total
            with monitor.counting(connection):     # its bytes, gaps and so on join the totals
                ...

Without an address it only logs, so callers need no branch. Call it from the event loop's thread.
"""

import contextlib
import importlib.util
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Self

from netfec.aio.connection import Connection
from netfec.aio.health import Health, watch_health
from netfec.aio.server import BoundSocket
from netfec.cli.quantities import Address
from netfec.cli.terminal import say
from netfec.errors import UsageError
from netfec.protocol.stats import Stats

if TYPE_CHECKING:
    from netfec.cli.metrics import Reading

MOST_PEERS = 256  # whose state is kept: a sender that restarts comes back under another port

_MEANINGS = {
    Health.QUIET: "the link works, and it has nothing to send",
    Health.SILENT: "the link or the sender is down",
}
_TRAFFIC = {
    "bytes_sent": "Bytes of messages sent.",
    "bytes_received": "Bytes of messages received.",
    "datagrams_sent": "Datagrams sent over the link.",
    "datagrams_received": "Datagrams received over the link.",
    "wire_bytes_sent": "IP bytes sent over the link.",
    "wire_bytes_received": "IP bytes received over the link.",
    "gaps": "Places where a one-way broadcast lost data.",
}
_PORT = {
    "accepted": "Connections and broadcasts taken.",
    "refused": "Calls and datagrams turned away, as for another key.",
    "malformed": "Datagrams that made no sense.",
    "kernel_drops": "Datagrams that found the socket's buffer full.",
}


@dataclass
class Tally:
    value: float = 0

    def add(self, amount: float = 1) -> None:
        self.value += amount


class Monitor:
    def __init__(self, address: Address | None = None) -> None:
        if address is not None and importlib.util.find_spec("prometheus_client") is None:
            raise UsageError("--metrics needs prometheus-client: pip install 'netfec[metrics]'")
        self._address = address
        self._serving = contextlib.AsyncExitStack()
        self._states: OrderedDict[str, tuple[str, str | None]] = OrderedDict()
        self._changes: Counter[str] = Counter()
        self._sources: dict[str, tuple[str, bool, Callable[[], float]]] = {}
        self._connections: set[Connection] = set()
        self._finished: Counter[str] = Counter()

    async def __aenter__(self) -> Self:
        if self._address is not None:
            from netfec.cli.metrics import serving

            bound = await self._serving.enter_async_context(serving(self._address, self.read))
            say(f"metrics at http://{bound}/metrics")
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._serving.aclose()

    def change(self, peer: str, state: str | None, cause: str = "") -> None:
        """Log a peer's state, which is one of a few fixed words, if it is news. None forgets it."""
        self.note(peer, state, state and f"{peer} is {state}{cause and ': '}{cause}")

    def note(self, peer: str, state: str | None, line: str | None) -> None:
        """Like `change`, with the line to log given whole."""
        before = self._states.pop(peer, None)
        if state is not None:
            self._states[peer] = state, line
            self._changes[state] += before is None or before[0] != state
        if len(self._states) > MOST_PEERS:
            self._states.popitem(last=False)
        if line and before != (state, line):
            say(line)

    def counter(self, name: str, meaning: str) -> Tally:
        """A new counter, served as netfec_NAME_total."""
        tally = Tally()
        self.expose(name, meaning, lambda: tally.value)
        return tally

    def expose(
        self, name: str, meaning: str, read: Callable[[], float], *, gauge: bool = False
    ) -> None:
        """Serve a number that is kept elsewhere. Only a gauge may fall."""
        self._sources[name] = meaning, gauge, read

    def watch(self, port: BoundSocket) -> None:
        """Serve a port's counters, and log the health of each one-way broadcast that reaches it."""
        watch_health(port, self._on_health)
        for name, meaning in _PORT.items():
            self.expose(name, meaning, partial(_port_count, port, name))
        self.expose_traffic(self._traffic)

    @contextlib.contextmanager
    def counting(self, connection: Connection) -> Iterator[None]:
        """Count a connection's traffic in the totals, which keep it after the block."""
        self.expose_traffic(self._traffic)
        self._connections.add(connection)
        try:
            yield
        finally:
            self._connections.remove(connection)
            self._finished.update(_counts(connection.stats))

    def expose_traffic(self, total: Callable[[str], float]) -> None:
        """Serve the link's counters. `total` sums a field of Stats over all connections so far."""
        for name, meaning in _TRAFFIC.items():
            self.expose(name, meaning, partial(total, name))

    def read(self) -> "list[Reading]":
        from netfec.cli.metrics import Reading

        states = [({"peer": peer, "state": now[0]}, 1.0) for peer, now in self._states.items()]
        changes = [({"state": state}, float(count)) for state, count in self._changes.items()]
        return [
            Reading("state", "1 for each peer's present state.", True, states),
            Reading("state_changes", "How often a peer has entered a state.", False, changes),
            *(
                Reading(name, meaning, gauge, [({}, read())])
                for name, (meaning, gauge, read) in self._sources.items()
            ),
        ]

    def _on_health(self, sender: str, health: Health | None) -> None:
        self.change(sender, health, _MEANINGS.get(health, "") if health else "")

    def _traffic(self, name: str) -> float:
        live: int = sum(getattr(connection.stats, name) for connection in self._connections)
        return self._finished[name] + live


def _counts(stats: Stats) -> dict[str, int]:
    return {name: getattr(stats, name) for name in _TRAFFIC}


def _port_count(port: BoundSocket, name: str) -> float:
    return float(getattr(port.stats, name))

"""Serves metrics over HTTP. Only `--metrics` loads this, since it needs the extra of that name."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Iterator
from typing import NamedTuple

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from netfec.aio.addresses import resolve
from netfec.aio.carriers.sockets import bind_first, listening_socket
from netfec.cli.quantities import Address
from netfec.errors import NetworkError

_PATIENCE = 10.0  # Prometheus's own default for a scrape


class Reading(NamedTuple):
    name: str
    meaning: str
    gauge: bool
    samples: list[tuple[dict[str, str], float]]  # labels, and the value


class _LoopCollector(Collector):
    """Runs in the HTTP server's threads, but reads on the event loop, which owns the numbers."""

    def __init__(self, read: Callable[[], list[Reading]]) -> None:
        self._read = read
        self._loop = asyncio.get_running_loop()

    def collect(self) -> Iterator[Metric]:
        readings = asyncio.run_coroutine_threadsafe(self._readings(), self._loop).result(_PATIENCE)
        for name, meaning, gauge, samples in readings:
            metric = Metric(f"netfec_{name}", meaning, "gauge" if gauge else "counter")
            for labels, value in samples:
                metric.add_sample(metric.name if gauge else f"{metric.name}_total", labels, value)
            yield metric

    async def _readings(self) -> list[Reading]:
        return self._read()


@contextlib.asynccontextmanager
async def serving(address: Address, read: Callable[[], list[Reading]]) -> AsyncIterator[Address]:
    """Gives the address that it is bound to."""
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_LoopCollector(read))
    # A UDP socket finds out which of the addresses this host has.
    probe, place = bind_first(await resolve(address.host, 0, listening=True), listening_socket)
    with probe:
        host = probe.getsockname()[0]
    try:
        server, _ = start_http_server(address.port, host, registry)
    except OSError as error:
        raise NetworkError(f"cannot serve metrics on {address}: {error.strerror}") from None
    try:
        yield Address(place.host, server.server_port)
    finally:
        await asyncio.to_thread(server.shutdown)
        server.server_close()

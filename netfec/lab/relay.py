"""A bad link for any UDP program: a relay that impairs the datagrams it passes on."""

import functools
import itertools
import operator
import time
from collections import OrderedDict
from typing import Self

from netfec._native.datagrams import Datagrams
from netfec.aio.addresses import SocketPath, resolve
from netfec.aio.plain_socket import PlainSocket
from netfec.aio.target import Target
from netfec.errors import UsageError, require_range
from netfec.lab.link import Link, lane_pair
from netfec.lab.live import LaneDriver

MOST_CLIENTS = 200  # each takes a descriptor, and some systems allow a process only 256


class Relay:
    """Passes datagrams from `listen` to `target` over `forward`, and the replies over `back`.

    Use it with `async with`, and send to `address` in place of the target. The target sees each
    client at a port of its own, and all clients share the two lanes. Beyond MOST_CLIENTS, the
    one that has been quiet longest loses its port. `listen` may be a multicast group.

    Args:
        back: The link for replies. By default it is like `forward`.

    Raises:
        NetworkError: On entry, if a name does not resolve or `listen` cannot be bound.
    """

    def __init__(
        self,
        target: tuple[str, int],
        forward: Link,
        back: Link | None = None,
        *,
        listen: tuple[str, int] = ("127.0.0.1", 0),
        seed: int = 1,
    ) -> None:
        require_range("the target's port", target[1], 1, 65_535)
        self.forward, self.back = lane_pair(forward, back or forward, (2 * seed, 2 * seed + 1))
        self._to_target = LaneDriver(self.forward, self._deliver_to_target)
        self._to_clients = LaneDriver(self.back, self._deliver_to_clients)
        self._listen_name, self._target_name = listen, target
        self._ports: OrderedDict[SocketPath, PlainSocket] = OrderedDict()
        self._batch = Datagrams()

    @property
    def address(self) -> tuple[str, int]:
        """The host and port that the relay listens on."""
        return self._front.address.host, self._front.address.port

    async def __aenter__(self) -> Self:
        target = await Target.resolve(*self._target_name)
        places = await resolve(*self._listen_name, listening=True)
        if any(_reaches(place, places[0]) for place in target.places):
            raise UsageError("the target is the relay itself: give it another port")
        self._target = target
        self._anyone_may_reply = target.places[0].is_multicast
        self._front = PlainSocket(places, self._batch, self._from_client, damaged=True)
        target.follow()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._to_target.stop()
        self._to_clients.stop()
        self._front.close()
        self._target.close()
        while self._ports:
            self._ports.popitem()[1].close()

    def _from_client(self, batch: Datagrams) -> None:
        now = time.monotonic()
        for datagram, client in batch:
            self.forward.send(datagram, now, client)
        self._to_target.poll()

    def _from_target(self, client: SocketPath, batch: Datagrams) -> None:
        now = time.monotonic()
        for datagram, source in batch:
            if self._anyone_may_reply or self._target.hear(source):
                self.back.send(datagram, now, client)
        self._to_clients.poll()

    def _deliver_to_target(self, arrived: list[tuple[bytes, SocketPath]]) -> None:
        for client, run in itertools.groupby(arrived, operator.itemgetter(1)):
            self._target.send(self._port_of(client), [datagram for datagram, _ in run])

    def _deliver_to_clients(self, arrived: list[tuple[bytes, SocketPath]]) -> None:
        for client, run in itertools.groupby(arrived, operator.itemgetter(1)):
            self._front.send((datagram for datagram, _ in run), client)

    def _port_of(self, client: SocketPath) -> PlainSocket:
        if client not in self._ports:
            if len(self._ports) == MOST_CLIENTS:
                self._ports.popitem(last=False)[1].close()
            on_read = functools.partial(self._from_target, client)
            self._ports[client] = self._target.outlet(self._batch, on_read, damaged=True)
        self._ports.move_to_end(client)
        return self._ports[client]


def _reaches(target: SocketPath, listen: SocketPath) -> bool:
    """Whether a datagram sent to `target` plainly comes back in at `listen`."""
    to, at = target.ip, listen.ip
    return target.port == listen.port and (to == at or (at.is_unspecified and to.is_loopback))

"""Another program that datagrams are passed to, by a name that may have several addresses, or move.

There is no handshake to race, so the program's own datagrams do. While they go unanswered, the
latest is copied to the next address, as in RFC 8305, and the address that answers is kept. An
address that ICMP refuses is left at once. Some programs never answer, so each round of copies
waits twice as long as the one before.
"""

import asyncio
import contextlib
import socket
from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

from netfec._native.datagrams import Datagrams
from netfec.aio.addresses import NEXT_ADDRESS_AFTER, NO_HOST, SocketPath, is_literal, resolve
from netfec.aio.following import watch_name
from netfec.aio.plain_socket import PlainSocket

_SECOND_ROUND_AFTER = 15.0  # longer than a program that works takes to answer
_LOOPBACK = {socket.AF_INET: "127.0.0.1", socket.AF_INET6: "::1"}


class Target:
    def __init__(self, host: str, places: Sequence[SocketPath], answers: bool) -> None:
        self.places = [_callable(place) for place in places]  # the first is in use
        self.on_move: Callable[[SocketPath], object] = lambda place: None
        self._host = host
        self._answers = answers
        self._latest: tuple[PlainSocket, bytes] | None = None  # unless it has been answered
        self._refusals = 0  # of the latest
        self._left: SocketPath | None = None  # refusing, for one that has not answered since
        self._pause = NEXT_ADDRESS_AFTER
        self._timer: asyncio.TimerHandle | None = None
        self._watching = contextlib.ExitStack()

    @classmethod
    async def resolve(cls, host: str, port: int, *, answers: bool = True) -> Self:
        """Unless the program `answers`, it is sent no copies."""
        return cls(host, await resolve(host, port), answers)

    def follow(self) -> None:
        """Keep up with the name, until `close`."""
        watch = watch_name(self._host, self.places[0].port, self._found)
        self._watching.callback(watch.cancel)

    def close(self) -> None:
        self._watching.close()
        self._end_round()

    def outlet(
        self, batch: Datagrams, on_read: Callable[[Datagrams], None], *, damaged: bool = False
    ) -> PlainSocket:
        """A new socket that can reach the program, wherever its name may lead."""
        first = self.places[0]
        if is_literal(self._host):
            here = first.remote if first.ip.is_loopback else bytes(len(first.remote))
            return PlainSocket([SocketPath(here, 0)], batch, on_read, damaged=damaged)
        outlet = PlainSocket([SocketPath(NO_HOST, 0)], batch, on_read, damaged=damaged)
        outlet.watch_refusals(self._on_refused)
        return outlet

    def send(self, outlet: PlainSocket, datagrams: Sequence[bytes]) -> None:
        if len(self.places) == 1:
            return outlet.send(datagrams, self.places[0])
        for datagram in datagrams:
            self._latest, self._refusals = (outlet, datagram), 0
            outlet.send([datagram], self.places[0])
        if self._answers and self._timer is None:
            self._copy_after(self._pause, 1)
        return None

    def hear(self, source: SocketPath) -> bool:
        """Whether a datagram from there is the program's."""
        place = next((place for place in self.places if place[:2] == source[:2]), None)
        if place is not None and self._latest is not None:
            self._latest, self._left, self._pause = None, None, _SECOND_ROUND_AFTER
            self._end_round()
            self._use(place, self.places)
        return place is not None

    def _copy_after(self, delay: float, rank: int) -> None:
        self._timer = asyncio.get_running_loop().call_later(delay, partial(self._copy, rank))

    def _copy(self, rank: int) -> None:
        if rank < len(self.places):
            self._copy_after(NEXT_ADDRESS_AFTER, rank + 1)
            self._resend(self.places[rank])
        else:
            self._timer, self._pause = None, max(2 * self._pause, _SECOND_ROUND_AFTER)

    def _end_round(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _on_refused(self, place: SocketPath) -> None:
        if place[:2] == self.places[0][:2] and self._refusals < len(self.places) - 1:
            self._refusals += 1
            self._left = self._left or self.places[0]
            self.places.append(self.places.pop(0))
            self._resend(self.places[0])

    def _resend(self, place: SocketPath) -> None:
        if self._latest is not None and not self._latest[0].closed:
            self._latest[0].send([self._latest[1]], place)

    def _found(self, places: list[SocketPath]) -> None:
        places = [_callable(place) for place in places]
        # A program that never answers may only have been restarting, and its other address dead.
        wanted, self._left = (self._left, self.places[0]), None
        for place in wanted:
            if place is not None and place in places:
                return self._use(place, places)
        self.places, self._pause = places, NEXT_ADDRESS_AFTER
        self._end_round()
        self.on_move(places[0])
        return None

    def _use(self, place: SocketPath, places: list[SocketPath]) -> None:
        self.places = [place, *(other for other in places if other != place)]


def _callable(place: SocketPath) -> SocketPath:
    """What is sent to a wildcard goes to loopback, and is answered from there."""
    return (
        SocketPath.of((_LOOPBACK[place.family], place.port)) if place.ip.is_unspecified else place
    )

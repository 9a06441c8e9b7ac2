"""What `connect`, `serve`, `broadcast` and `listen` share: their keywords, and their result."""

import socket
from collections.abc import Callable, Coroutine, Generator
from contextlib import AbstractAsyncContextManager
from dataclasses import replace
from types import TracebackType
from typing import Any, Generic, TypeVar

from netfec.aio.addresses import LinePath, SocketPath
from netfec.aio.carriers.sockets import granted_buffer, route_mtu
from netfec.protocol.options import Options, Route
from netfec.protocol.wire.limits import IPV4_HEADERS, IPV6_HEADERS

_Opened = TypeVar("_Opened", bound=AbstractAsyncContextManager[Any])


class Opening(Generic[_Opened]):
    """Use it with `async with`, or await it and close the result yourself."""

    def __init__(self, start: Callable[[], Coroutine[Any, Any, _Opened]]) -> None:
        self._start = start

    def __await__(self) -> Generator[Any, None, _Opened]:
        return self._start().__await__()

    async def __aenter__(self) -> _Opened:
        self._opened = await self
        return self._opened

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        await self._opened.__aexit__(kind, error, traceback)


def given(**keywords: Any) -> dict[str, Any]:
    """The keywords that are not None, which stands for the default."""
    return {name: value for name, value in keywords.items() if value is not None}


def for_family(options: Options, place: SocketPath, interface: str | None = None) -> Options:
    """With what this host knows of its sockets and routes. `interface` is for multicast."""
    if isinstance(place, LinePath):  # they were fitted when it was opened
        return options

    def route(peer: SocketPath) -> Route:
        return Route(route_mtu(peer, interface), _ip_headers(peer))

    buffer = granted_buffer()
    return replace(options, ip_headers=_ip_headers(place), socket_buffer=buffer, route=route)


def for_route(options: Options, peer: SocketPath, interface: str | None = None) -> Options:
    """Shrink the MTU to what this host knows of the route."""
    return for_family(options, peer, interface).towards(peer)


def _ip_headers(place: SocketPath) -> int:
    return IPV4_HEADERS if place.family == socket.AF_INET else IPV6_HEADERS

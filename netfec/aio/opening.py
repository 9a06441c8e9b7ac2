"""What `connect`, `serve`, `broadcast` and `listen` share: their keywords, and their result."""

import socket
from collections.abc import Callable, Coroutine, Generator
from contextlib import AbstractAsyncContextManager
from dataclasses import replace
from types import TracebackType
from typing import Any, Generic, TypeVar

from netfec.aio.addresses import SocketPath
from netfec.aio.sockets import granted_buffer, route_mtu
from netfec.protocol.options import Options
from netfec.protocol.wire.limits import IPV4_HEADERS, IPV6_HEADERS, MIN_MTU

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


def for_family(options: Options, place: SocketPath) -> Options:
    ipv4 = place.family == socket.AF_INET
    headers = IPV4_HEADERS if ipv4 else IPV6_HEADERS
    return replace(options, ip_headers=headers, socket_buffer=granted_buffer())


def for_route(options: Options, peer: SocketPath) -> Options:
    """Shrink the MTU to what this host knows of the route."""
    mtu = max(MIN_MTU, min(options.mtu, route_mtu(peer) or options.mtu))
    return replace(for_family(options, peer), mtu=mtu)

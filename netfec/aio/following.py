"""Follows a host name to its present address, for whatever runs longer than a DNS record lives."""

import asyncio
import contextlib
from collections.abc import Callable

from netfec.aio.addresses import SocketPath, is_literal, resolve
from netfec.errors import NetworkError

# A move is then followed within 45 s, even if one look-up fails slowly.
LOOK_UP_EVERY = 15.0


def watch_name(
    host: str,
    port: int,
    found: Callable[[list[SocketPath]], object],
    needed: Callable[[], object] = lambda: True,
    family: int = 0,
) -> "asyncio.Future[None]":
    """Call `found` with a name's addresses again and again. Cancel the result to stop.

    A look-up that fails, or is not `needed` just then, makes no call. Nor does a literal address.
    """

    async def watch() -> None:
        while True:
            await asyncio.sleep(LOOK_UP_EVERY)
            if needed():
                with contextlib.suppress(NetworkError):  # from `found` too, which is tried again
                    found(await resolve(host, port, family=family))

    loop = asyncio.get_running_loop()
    return loop.create_future() if is_literal(host) else loop.create_task(watch())


def follow(
    host: str, current: SocketPath, moved: Callable[[SocketPath], object]
) -> "asyncio.Future[None]":
    """Call `moved` whenever `host` no longer has the address in use. Cancel the result to stop.

    The new address is of the same family if the name still has one.
    """

    def check(places: list[SocketPath]) -> None:
        nonlocal current
        if current not in places:
            place = min(places, key=lambda each: each.family != current.family)
            moved(place)
            current = place

    return watch_name(host, current.port, check)

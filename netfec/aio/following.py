"""Follows a host name to its present address, for whatever runs longer than a DNS record lives."""

import asyncio
import contextlib
import ipaddress
from collections.abc import Callable

from netfec.aio.addresses import SocketPath, resolve_all
from netfec.errors import NetworkError

# A move is then followed within 45 s, even if one look-up fails slowly.
LOOK_UP_EVERY = 15.0


def follow(
    host: str, current: SocketPath, moved: Callable[[SocketPath], object]
) -> "asyncio.Future[None]":
    """Call `moved` whenever `host` no longer has the address in use. Cancel the result to stop.

    The new address is of the same family if the name still has one. A name that fails to resolve
    keeps its last address, and a literal address is never looked up.
    """
    loop = asyncio.get_running_loop()
    with contextlib.suppress(ValueError):
        ipaddress.ip_address(host)
        return loop.create_future()
    return loop.create_task(_follow(host, current, moved))


async def _follow(host: str, current: SocketPath, moved: Callable[[SocketPath], object]) -> None:
    while True:
        await asyncio.sleep(LOOK_UP_EVERY)
        with contextlib.suppress(NetworkError):  # from `moved` too, which is then tried again
            found = await resolve_all(host, current.port)
            if current not in found:
                place = min(found, key=lambda each: each.family != current.family)
                moved(place)
                current = place

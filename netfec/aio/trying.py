"""How a broadcast, which has no handshake to race, chooses among a name's addresses."""

import asyncio
import contextlib
import itertools
import socket
from collections.abc import Iterator, Sequence
from typing import cast

from netfec.aio.addresses import NEXT_ADDRESS_AFTER, SocketPath
from netfec.protocol.broadcast.group_sender import GroupSender

_LOOKS = 10  # for a refusal, within the wait


async def first_not_refused(places: Sequence[SocketPath]) -> SocketPath:
    """A one-way receiver says nothing, but a host with none at that port may, through ICMP."""
    if len(places) > 1:
        for place in places:
            if place.is_multicast or not await _refuses(place):
                return place
    return places[0]


async def _refuses(place: SocketPath) -> bool:
    try:
        with socket.socket(place.family, socket.SOCK_DGRAM) as probe:
            probe.setblocking(False)
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            probe.connect(place.address)
            probe.send(b"")
            for _ in range(_LOOKS):
                if probe.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                    return True
                await asyncio.sleep(NEXT_ADDRESS_AFTER / _LOOKS)
    except OSError:
        return True
    return False


@contextlib.contextmanager
def inviting_in_turn(group: GroupSender, places: Sequence[SocketPath]) -> Iterator[None]:
    """Take the invitation from address to address, and end at one that a member answered from.

    It is one broadcast throughout, so a receiver that has several of them joins only once.
    """

    async def take_turns() -> None:
        for place in itertools.cycle(places):
            group.move(place)
            await asyncio.sleep(NEXT_ADDRESS_AFTER)

    turns = asyncio.create_task(take_turns())
    try:
        yield
    finally:
        turns.cancel()
    sources = {cast(SocketPath, path)[:2] for path in group.member_paths}
    group.move(next((place for place in places if place[:2] in sources), group.path))

"""A stand-in for the resolver, so that no question leaves this host."""

import asyncio
import socket

import pytest

from netfec.aio import following
from netfec.aio.addresses import is_literal


class Names(dict):
    """Each name's addresses, which a test may change at any time."""

    asked = 0


@pytest.fixture
async def names(monkeypatch):
    table, real = Names(), socket.getaddrinfo

    def look_up(host, port, family=0, type=0, proto=0, flags=0):
        if host is None or is_literal(host):
            return real(host, port, family, type, proto, flags)
        if flags & socket.AI_NUMERICHOST or host not in table:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        table.asked += 1
        found = [each for address in table[host] for each in real(address, port, 0, type)]
        return [each for each in found if family in (0, each[0])]

    async def look_up_soon(loop, *arguments, **options):
        return look_up(*arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    monkeypatch.setattr(type(asyncio.get_running_loop()), "getaddrinfo", look_up_soon)
    monkeypatch.setattr(following, "LOOK_UP_EVERY", 0.02)
    for module in ("client", "peer", "target", "trying"):
        monkeypatch.setattr(f"netfec.aio.{module}.NEXT_ADDRESS_AFTER", 0.02)
    return table

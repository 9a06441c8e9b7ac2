"""`netfec tunnel`: carries an existing UDP program's traffic across the bad link."""

import asyncio
import contextlib
from enum import StrEnum
from typing import Annotated

import typer

from netfec.aio.opening import given
from netfec.cli.access import listening_key
from netfec.cli.options import KeyFile, Mtu, NoKey, Rate, SchemeName
from netfec.cli.quantities import Address, address_argument, time_option
from netfec.cli.running import StoppedError, describe, run
from netfec.cli.terminal import say
from netfec.errors import UsageError
from netfec.tunnel.udp import IDLE, LIFETIME, TunnelClient, TunnelServer

Option = typer.Option


class End(StrEnum):
    CLIENT = "client"
    SERVER = "server"


def tunnel(
    end: Annotated[End, typer.Argument(metavar="END", help="Which end this is.")],
    listen: Annotated[
        Address, address_argument("LISTEN", "HOST:PORT to listen on; port 0 picks a free one.")
    ],
    target: Annotated[
        Address, address_argument("TARGET", "HOST:PORT of the server, or for it, the program.")
    ],
    key_file: KeyFile = None,
    no_key: NoKey = False,
    lifetime: Annotated[
        float,
        time_option("Give up a datagram after this long.  [default: 1s]", show_default=False),
    ] = LIFETIME,
    idle: Annotated[
        float,
        time_option("Forget a program that is quiet so long.  [default: 2min]", show_default=False),
    ] = IDLE,
    protection: Annotated[
        float | None,
        Option(metavar="0..4", help="More repair ahead of feedback, for less delay.  [default: 1]"),
    ] = None,
    scheme: SchemeName = None,
    rate: Rate = None,
    mtu: Mtu = None,
) -> None:
    """Carry a UDP program's traffic across a bad link, until Ctrl-C.

    Run the server near the program that answers, and the client near the programs that call. They
    then call the client's LISTEN. Off loopback, the server needs --key-file or --no-key.

    \b
        netfec tunnel server :7000 127.0.0.1:53 --key-file key
        netfec tunnel client 127.0.0.1:5300 far-host:7000 --key-file key
    """
    if target.port == 0:
        raise UsageError("TARGET cannot be port 0: give the port that is listened on there")
    if target == listen:
        raise UsageError("TARGET is this end itself: give it another port")
    exposed = listen if end is End.SERVER else None
    key = listening_key(exposed, key_file, no_key, f"could send to {target}")
    options = given(
        lifetime=lifetime, idle=idle, protection=protection, scheme=scheme, rate=rate, mtu=mtu
    )
    kind = TunnelServer if end is End.SERVER else TunnelClient
    with contextlib.suppress(StoppedError):
        run(_carry(kind(listen, target, say, describe, key=key, **options)))


async def _carry(end: TunnelClient | TunnelServer) -> None:
    async with end:
        say(f"listening on {Address(*end.address)}")
        await asyncio.Event().wait()

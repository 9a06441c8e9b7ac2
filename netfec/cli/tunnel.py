"""`netfec tunnel`: carries an existing program's traffic across the bad link."""

import asyncio
import contextlib
from collections.abc import Iterable
from enum import StrEnum
from typing import Annotated

import typer

from netfec.aio.opening import given
from netfec.cli.access import listening_key
from netfec.cli.health import Monitor
from netfec.cli.options import Interface, KeyFile, Metrics, Mtu, NoKey, Rate, SchemeName, Trace
from netfec.cli.quantities import (
    Address,
    address_argument,
    listening_argument,
    share_option,
    time_option,
)
from netfec.cli.running import StoppedError, describe, run
from netfec.cli.terminal import say
from netfec.errors import UsageError
from netfec.tunnel.end import IDLE, Change, TunnelEnd
from netfec.tunnel.one_way import OneWayClient, OneWayServer
from netfec.tunnel.tcp import TcpClient, TcpEnd, TcpServer
from netfec.tunnel.udp import TunnelClient, TunnelServer

Option = typer.Option


class End(StrEnum):
    CLIENT = "client"
    SERVER = "server"


def tunnel(
    end: Annotated[End, typer.Argument(metavar="END", help="Which end this is.")],
    listen: Annotated[
        Address, listening_argument("LISTEN", "HOST:PORT to listen on; port 0 picks a free one.")
    ],
    target: Annotated[
        Address, address_argument("TARGET", "HOST:PORT of the server, or for it, the program.")
    ],
    key_file: KeyFile = None,
    no_key: NoKey = False,
    tcp: Annotated[
        bool, Option("--tcp", help="Carry TCP connections, not UDP. For both ends.")
    ] = False,
    latency: Annotated[
        float | None,
        time_option("The delay that the program can bear. What this end sends then costs less."),
    ] = None,
    lifetime: Annotated[
        float | None,
        time_option("Give up a datagram after this long.  [default: 1s; one-way: never]"),
    ] = None,
    idle: Annotated[
        float,
        time_option("Forget a program that is quiet so long.  [default: 2min]", show_default=False),
    ] = IDLE,
    keep_alive: Annotated[
        float | None, time_option("How often an idle tunnel shows life.  [default: 25s; TCP: 10s]")
    ] = None,
    protection: Annotated[
        float | None,
        Option(metavar="0..4", help="More repair ahead of feedback, for less delay.  [default: 1]"),
    ] = None,
    scheme: SchemeName = None,
    rate: Rate = None,
    mtu: Mtu = None,
    one_way: Annotated[
        bool, Option("--one-way", help="Send nothing back. For both ends; the client needs --rate.")
    ] = False,
    loss: Annotated[float | None, share_option("One-way: the loss to provide for.")] = None,
    burst: Annotated[
        float | None, Option(metavar="N", help="One-way: the mean run of losses to provide for.")
    ] = None,
    ber: Annotated[
        float | None, share_option("One-way: the bit error rate to provide for, with jrc.")
    ] = None,
    interface: Interface = None,
    ttl: Annotated[
        int | None, Option(metavar="N", help="One-way: the hops that multicast may take.")
    ] = None,
    metrics: Metrics = None,
    trace: Trace = None,
) -> None:
    """Carry a program's UDP or TCP traffic across a bad link, until Ctrl-C.

    Run the server near the program that answers, and the client near the programs that call. They
    then call the client's LISTEN. Off loopback, the server needs --key-file or --no-key.

    \b
        netfec tunnel server :7000 127.0.0.1:53 --key-file key
        netfec tunnel client 127.0.0.1:5300 far-host:7000 --key-file key

    For ssh, and any other TCP program:

    \b
        netfec tunnel server :7000 127.0.0.1:22 --tcp --key-file key
        netfec tunnel client 127.0.0.1:2222 far-host:7000 --tcp --key-file key

    Across a link that carries nothing back:

    \b
        netfec tunnel server :7000 127.0.0.1:514 --one-way --no-key
        netfec tunnel client 127.0.0.1:5140 far-host:7000 --one-way --rate 1M
    """
    if target.port == 0 and not target.is_line:
        raise UsageError("TARGET cannot be port 0: give the port that is listened on there")
    if target == listen or (target.port == listen.port and _is_everywhere(listen, target)):
        raise UsageError("TARGET is this end itself: give it another port")
    sending = given(lifetime=lifetime, keep_alive=keep_alive, scheme=scheme, rate=rate, mtu=mtu)
    sending |= given(latency=latency)
    sizing = given(loss=loss, burst=burst, ber=ber, ttl=ttl)
    kind: type[TunnelEnd]
    if tcp:
        _refuse(given(one_way=one_way or None), "cannot carry TCP, which needs a way back")
        _refuse(given(lifetime=lifetime, idle=None if idle == IDLE else idle), "is for UDP")
    if not one_way:
        kinds = (TcpClient, TcpServer) if tcp else (TunnelClient, TunnelServer)
        kind = kinds[end is End.SERVER]
        _refuse(sizing | given(interface=interface), "is for --one-way: add that, or drop it")
    else:
        kind = OneWayServer if end is End.SERVER else OneWayClient
        _refuse(given(protection=protection), "needs feedback: one-way, give --loss")
        if end is End.SERVER:
            _refuse(sending | sizing, "is for the client: a one-way server sends nothing")
    exposed = listen if end is End.SERVER else None
    key = listening_key(exposed, key_file, no_key, f"could send to {target}")
    options = sending | sizing | given(idle=idle, protection=protection, interface=interface)
    options |= given(trace=trace)
    monitor = Monitor(metrics)

    def tell(change: Change) -> None:
        monitor.note(*change)

    with contextlib.suppress(StoppedError):
        run(_carry(kind(listen, target, tell, describe, key=key, **options), monitor))


def _is_everywhere(listen: Address, target: Address) -> bool:
    """Whether LISTEN is a wildcard that plainly takes in what is sent to TARGET's host."""
    ipv4, ipv6 = ("0.0.0.0", "127.0.0.1", "localhost"), ("::", "::1")
    return target.host in {"": ipv4 + ipv6, "0.0.0.0": ipv4, "::": ipv6}.get(listen.host, ())


def _refuse(options: Iterable[str], why: str) -> None:
    for name in options:
        raise UsageError(f"--{name.replace('_', '-')} {why}")


async def _carry(end: TunnelEnd, monitor: Monitor) -> None:
    async with end:
        say(f"listening on {Address(*end.address)}")
        if end.port is not None:
            monitor.watch(end.port)
        _expose(end, monitor)
        async with monitor:
            await asyncio.Event().wait()


def _expose(end: TunnelEnd, monitor: Monitor) -> None:
    monitor.expose_traffic(end.total)
    monitor.expose("tunnel_flows", "Flows that are open.", lambda: end.open_flows, gauge=True)
    if isinstance(end, TcpEnd):
        monitor.expose("tunnel_connections", "TCP connections taken.", lambda: end.taken)
        monitor.expose("tunnel_resets", "Those that ended in a reset.", lambda: end.dropped)
        return
    for name, meaning, read in [
        ("taken", "Datagrams taken from programs.", lambda: end.taken),
        ("delivered", "Datagrams passed to programs.", lambda: end.delivered),
        ("dropped", "Datagrams that this end had no room or no way for.", lambda: end.dropped),
        ("expired", "Datagrams given up as too old.", lambda: end.total("messages_expired")),
    ]:
        monitor.expose(f"tunnel_{name}", meaning, read)
    if entrance := end.entrance:
        meaning = "Datagrams from programs that found the socket's buffer full."
        monitor.expose("kernel_drops", meaning, lambda: entrance.socket.kernel_drops)

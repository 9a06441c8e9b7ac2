"""`connect` and `broadcast`: the ends that speak first."""

import asyncio
import contextlib
import os
import socket
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import monotonic
from typing import Unpack, cast

from netfec.aio.addresses import NEXT_ADDRESS_AFTER, LinePath, SocketPath, resolve, source_for
from netfec.aio.carriers.sockets import pass_damage, sending_socket
from netfec.aio.carriers.udp import UdpCarrier
from netfec.aio.connection import Connection
from netfec.aio.driver import Driver
from netfec.aio.following import follow
from netfec.aio.keywords import ConnectionKeywords, SenderKeywords, options_from, spelled_out
from netfec.aio.lines import (
    explained,
    keywords_for,
    line_at,
    names_jrc,
    open_line,
    open_one_way_line,
    portless_on_a_line,
)
from netfec.aio.next_hop import NextHop
from netfec.aio.opening import Opening, for_route, given
from netfec.aio.spool import FileSpool
from netfec.aio.trying import first_not_refused, inviting_in_turn
from netfec.errors import UsageError, require_range
from netfec.protocol.broadcast.group_sender import GroupSender
from netfec.protocol.broadcast.one_way_sender import OneWaySender
from netfec.protocol.connection.handshake import Dialer
from netfec.protocol.endpoint import Endpoint
from netfec.protocol.options import (
    MAX_RECEIVERS,
    DeclaredLink,
    Options,
    group_scheme,
    one_way_scheme,
)
from netfec.protocol.session.actor import Actor


@portless_on_a_line
@spelled_out
def connect(host: str, port: int, **keywords: Unpack[ConnectionKeywords]) -> Opening[Connection]:
    """Connect to a server, trying until it is up or `timeout` has passed.

    `host` may be `serial:DEVICE@BAUD`, which needs no port. Raises UsageError for a wrong option,
    NetworkError if the host does not resolve or the device does not open, PeerError if the server
    refuses, and PeerTimeoutError if it does not answer.
    """
    line = line_at(host, port)
    options = options_from(keywords_for(line, keywords))

    async def start() -> Connection:
        if line:
            return await handshake(open_line(line, options), line)
        peers = await resolve(host, port)
        if peers[0].is_multicast:
            reason = f"{host} is a multicast group, which takes only a broadcast"
            raise UsageError(reason).about("one_way", "receivers")
        return await _dial(options, peers[0]) if len(peers) == 1 else await _race(options, peers)

    return Opening(start)


@portless_on_a_line
@spelled_out
def broadcast(
    host: str,
    port: int,
    *,
    loss: float | None = None,
    burst: float | None = None,
    ber: float | None = None,
    failure: float | None = None,
    repeat: int | None = None,
    receivers: int | None = None,
    interface: str | None = None,
    ttl: int | None = None,
    **keywords: Unpack[SenderKeywords],
) -> Opening[Connection]:
    """Send to a host or a multicast group, with no feedback or with that of `receivers` listeners.

    With no feedback, `rate` is required, and `loss`, `burst`, `ber`, `failure` and `repeat` size
    the redundancy. With feedback, this waits for the receivers to join, and closing raises
    PeerError if any of them did not get everything.

    `host` may be `serial:DEVICE@BAUD`, which needs no port and no `rate`, and where `ber` alone
    chooses `jrc`.
    """
    line = line_at(host, port, interface=interface, ttl=ttl)
    declared = given(loss=loss, burst=burst, ber=ber, failure=failure, repeat=repeat)
    declared_link = DeclaredLink(**declared)
    if receivers is not None:
        require_range("receivers", receivers, 1, MAX_RECEIVERS)
        if line and receivers > 1:
            raise UsageError("a serial line takes the feedback of one receiver").about("one_way")
        if replace(declared_link, loss=loss or 0) != DeclaredLink(loss=0):
            raise UsageError(
                f"{', '.join(declared)}: only for one-way; receivers report their loss"
            ).about(*declared)
    elif keywords.get("rate") is None and not line:
        raise UsageError("one-way needs a rate: no feedback can tell it the link's").about("rate")
    elif keywords.get("feedback_budget") is not None:
        reason = "one-way has no feedback, so it takes no feedback budget"
        raise UsageError(reason).about("feedback_budget")
    choose_scheme = one_way_scheme if receivers is None else group_scheme
    options = options_from(keywords_for(line, keywords), choose_scheme)

    async def start() -> Connection:
        if line:
            coded = names_jrc(keywords)
            return await _broadcast_on_line(line, options, declared_link, receivers, coded)
        peers = await resolve(host, port)
        if receivers is None or peers[0].is_multicast:
            peers = [await first_not_refused(peers)]
        peers = [peer for peer in peers if source_for(peer)] or peers[:1]
        widest = max(peers, key=lambda peer: peer.family == socket.AF_INET6)
        mixed = any(peer.family != widest.family for peer in peers)
        open_socket = partial(sending_socket, interface=interface, ttl=ttl, broadcast=True)
        endpoint = Endpoint(for_route(options, widest, interface))
        carrier = UdpCarrier(open_socket(widest, ipv4_too=mixed))
        driver = Driver(carrier, endpoint)
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(driver.close)
            session = await _start_broadcast(driver, peers, declared_link, receivers)
            _fit_socket(session, carrier)
            if isinstance(session, OneWaySender):
                _watch_next_hop(session, driver)
            peer = cast(SocketPath, session.path)
            following = follow(host, peer, partial(_move, session, carrier, open_socket))
            driver.cleanup.callback(following.cancel)
            cleanup.pop_all()
        return Connection(session, driver, owns_driver=True)

    return Opening(start)


async def _broadcast_on_line(
    line: LinePath, options: Options, declared: DeclaredLink, receivers: int | None, coded: bool
) -> Connection:
    if receivers is None:
        driver, declared = open_one_way_line(line, options, declared, coded)
    else:
        driver = open_line(line, options)
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(driver.close)
        session = await _start_broadcast(driver, [line], declared, receivers)
        cleanup.pop_all()
    return Connection(session, driver, owns_driver=True)


async def _start_broadcast(
    driver: Driver, peers: list[SocketPath], declared_link: DeclaredLink, receivers: int | None
) -> GroupSender | OneWaySender:
    endpoint, options, peer = driver.endpoint, driver.endpoint.options, peers[0]
    if receivers is not None:
        group = endpoint.start(GroupSender(options, peer, receivers, os.urandom, monotonic()))
        with inviting_in_turn(group, peers):
            await _established(group, driver)
        return group
    sender = OneWaySender(options, declared_link, peer, FileSpool.on_disk, os.urandom, monotonic())
    driver.on_unsent = sender.on_unsent
    return endpoint.start(sender)


def _watch_next_hop(sender: OneWaySender, driver: Driver) -> None:
    next_hop = driver.cleanup.enter_context(contextlib.closing(NextHop()))

    def check_next_hop() -> None:
        if error := next_hop.obstacle(cast(SocketPath, sender.path)):
            sender.on_unsent(error)

    driver.on_written = check_next_hop


def _fit_socket(sender: GroupSender | OneWaySender, carrier: UdpCarrier) -> None:
    if isinstance(sender, OneWaySender) and sender.damage_tolerant:
        pass_damage(carrier.socket)
        carrier.batches.segmenting = False


def _move(
    sender: GroupSender | OneWaySender,
    carrier: UdpCarrier,
    open_socket: Callable[[SocketPath], socket.socket],
    peer: SocketPath,
) -> None:
    if peer.family != carrier.socket.family:
        carrier.replace_socket(open_socket(peer))
        _fit_socket(sender, carrier)
    sender.move(peer)


async def _established(actor: Actor, driver: Driver) -> None:
    settled = asyncio.Event()
    actor.changed = lambda: settled.set() if actor.established or actor.done else None
    await settled.wait()
    actor.changed = lambda: None
    if actor.error is not None:
        raise explained(actor.error, driver)


async def _dial(options: Options, peer: SocketPath, delay: float = 0.0) -> Connection:
    if delay:
        await asyncio.sleep(delay)
    endpoint = Endpoint(for_route(options, peer))
    return await handshake(Driver(UdpCarrier(sending_socket(peer)), endpoint), peer)


async def handshake(driver: Driver, peer: SocketPath) -> Connection:
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(driver.close)
        dialer = Dialer(driver.endpoint.options, peer, os.urandom, monotonic())
        await _established(driver.endpoint.start(dialer), driver)
        cleanup.pop_all()
    dialer.wake = lambda: None  # it is done, and no cycle should keep its connection
    assert dialer.connection is not None
    return Connection(dialer.connection, driver, owns_driver=True)


async def _race(options: Options, peers: list[SocketPath]) -> Connection:
    """The first of a host's addresses to answer, even with a refusal."""
    dials = [
        asyncio.create_task(_dial(options, peer, rank * NEXT_ADDRESS_AFTER))
        for rank, peer in enumerate(peers)
    ]
    winner = None
    try:
        for dial in asyncio.as_completed(dials):
            with contextlib.suppress(OSError):  # this address does not work here, or is silent
                return (winner := await dial)
        return dials[0].result()
    finally:
        for dial in dials:  # with no await, at which a cancellation would strand the winner
            dial.cancel()
            dial.add_done_callback(partial(_dismiss, winner))


def _dismiss(winner: Connection | None, dial: "asyncio.Task[Connection]") -> None:
    if not dial.cancelled() and dial.exception() is None and dial.result() is not winner:
        dial.result().abort("it connected by another address")

"""Lets the commands follow the health of one-way broadcasts. It is not public."""

from collections.abc import Callable

from netfec.aio.connection import Connection
from netfec.aio.server import BoundSocket
from netfec.protocol.broadcast.liveness import Health
from netfec.protocol.broadcast.one_way_receiver import OneWayReceiver

__all__ = ["Health", "watch_health"]


def watch_health(
    source: BoundSocket | Connection, changed: Callable[[str, Health | None], object]
) -> None:
    """Call `changed(sender, health)` for one broadcast, or for all that reach a port.

    It is called for the present state and at each change, within the protocol's turn, so it must
    be quick. None says that the broadcast has ended for good; after a timeout it stays SILENT.
    Whatever is not the receiver of a one-way broadcast makes no calls.
    """

    def tell(receiver: OneWayReceiver) -> None:
        changed(str(receiver.path), receiver.health)

    if isinstance(source, Connection):
        sessions: list[object] = [source._session]
    else:
        sessions = list(source._driver.endpoint.live)
        if acceptor := source._driver.endpoint.broadcast_acceptor:
            acceptor.watchers.append(tell)
    for session in sessions:
        if isinstance(session, OneWayReceiver):
            session.watchers.append(tell)
            if session.health is not None:
                tell(session)

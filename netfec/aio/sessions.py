"""Lets the layers above see the session of a connection, which is no part of the public API."""

from netfec.protocol.session.base import Session


def session_of(connection: object) -> Session | None:
    """None for an application's own stand-in for a connection."""
    session = getattr(connection, "_session", None)
    return session if isinstance(session, Session) else None

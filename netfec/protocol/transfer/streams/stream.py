"""What is known of one stream."""

from netfec.protocol.transfer.streams.buffers import ReceiveBuffer, SendBuffer
from netfec.protocol.wire.streams import Kind, StreamFrame


class Stream:
    """An end lets go of it once both have said that they read no more."""

    def __init__(self, own: bool, number: int) -> None:
        self.own, self.number = own, number  # whether this end opened it, and as which
        self.outgoing, self.incoming = SendBuffer(), ReceiveBuffer()
        self.stopped = self.peer_stopped = self.reset = False
        self.peer_reset: str | None = None  # its reason
        self.express_debt = self.express_at = 0.0  # bytes that went first, as of that time

    @property
    def refused(self) -> bool:
        """Whether the peer has left unread some of what was written."""
        return self.peer_stopped and self.outgoing.read < self.outgoing.written

    @property
    def delivered(self) -> bool:
        """Whether the peer has all that was written."""
        outgoing = self.outgoing
        return (outgoing.read if self.peer_stopped else outgoing.confirmed) == outgoing.written

    @property
    def settled(self) -> bool:
        """Whether the peer has the end as well, or wants no more."""
        return self.peer_stopped or (self.outgoing.end_sent and not self.outgoing.frames)

    def control(self, kind: Kind, payload: bytes = b"") -> StreamFrame:
        return StreamFrame(kind, self.own, self.number, self.incoming.read, payload)

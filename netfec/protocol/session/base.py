"""What every kind of conversation offers to the endpoint and to the application."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

from netfec._native.framing import Opener
from netfec.errors import GapError, NetfecError, NetworkError, PeerError
from netfec.protocol.options import Options
from netfec.protocol.session.actor import Actor
from netfec.protocol.session.closing import TimeWait
from netfec.protocol.session.states import Event, State
from netfec.protocol.stats import Stats
from netfec.protocol.transfer.inbox import Inbox
from netfec.protocol.transfer.outbox import Outbox
from netfec.protocol.transfer.sender import Sender
from netfec.protocol.wire.datagram import wire_bytes
from netfec.protocol.wire.fields import MalformedError
from netfec.protocol.wire.limits import MIN_MTU
from netfec.protocol.wire.writer import DatagramWriter, Path

# In these, the application may still send, and has not closed.
_RUNNING = (State.OPENING, State.OPEN, State.PEER_CLOSED, State.DRAINING)
# In these, nothing more will arrive, and it is known whether anything is missing.
_OVER = (State.PEER_CLOSED, State.ANSWERING, State.ABORTING, State.CLOSED)
_LINGER = 5.0  # how long late datagrams may still come


def too_large(path: Path, size: int, route_mtu: int | None) -> NetfecError:
    """For a packet that this host will not send. It advises only an mtu that there is."""
    reason = f"the path to {path} takes no packets of {size} bytes"
    if size <= MIN_MTU or (route_mtu or MIN_MTU) < MIN_MTU:
        return NetworkError(f"{reason}, and netfec needs a path that takes {MIN_MTU}")
    target = f" to {route_mtu}" if route_mtu and route_mtu < size else ""
    return NetworkError(f"{reason}: lower the mtu{target}").about("mtu")


class Session(Actor):
    """A connection, or one end of a broadcast. It sends if it has an outbox, and so on."""

    two_way: ClassVar[bool] = False

    def __init__(self, options: Options, path: Path, now: float) -> None:
        super().__init__(path)
        self.options = options
        self.outbox: Outbox | None = None
        self.inbox: Inbox | None = None
        self.max_message_size = options.max_message_size
        self.ended = False  # the peer's stream has ended in good order, and all of it is here
        self.peer_closed = self.peer_aborted = False
        self.verdicts: dict[str, str | None] = {}  # for each receiver of a group: why it failed
        self.malformed = 0
        self.heard_at = now
        self._sender: Sender | None = None  # if what it sends gets feedback

    @property
    def closing(self) -> bool:
        return self.state not in _RUNNING

    @property
    def over(self) -> bool:
        return self.state in _OVER

    @property
    def timeout(self) -> float:
        """How long the peer may be silent."""
        return self.options.timeout

    @property
    def flushed(self) -> bool:
        """Whether all that was sent has arrived, or with no feedback, has left."""
        return True

    @property
    def phase(self) -> str | None:
        sending = self.state in (State.OPEN, State.FLUSHING)
        return self._sender.phase if self._sender and sending else None

    @property
    def queue_delay(self) -> float:
        """For a trace: how long what it sends has lately waited on the path."""
        return self._sender.control.queue if self._sender else 0.0

    @property
    def arrivals(self) -> tuple[int, int]:
        """For a trace: the highest of the peer's datagram numbers, and how many have come."""
        return 0, 0

    def send(self, message: bytes, expiry: float | None = None) -> None:
        assert self.outbox is not None
        self.outbox.push(message, expiry)
        self.wake()

    def hurry(self) -> None:
        """The application waits until all is flushed, so wait for no more of its messages."""
        if self._sender:
            self._sender.hurry()
            self.wake()

    def take_shortfall(self) -> NetfecError | None:
        """With no feedback: why this host has dropped data since the last call, if it has."""
        return None

    def take(self) -> bytes | GapError:
        """The first item in the inbox, which must have one."""
        assert self.inbox is not None
        item = self.inbox.items.popleft()
        if isinstance(item, bytes):
            self.inbox.bytes_taken += len(item)
        if self._behind and (not self.inbox.items or not self.inbox.full):
            self._guarded(self._make_room)
        return item

    def close(self) -> None:
        """Finish in good order, once everything is flushed."""
        self.hurry()
        self._on(Event.CLOSE)

    def abort(self, reason: str, error: NetfecError | None = None) -> None:
        """Give up, and tell the peer why if there is a way."""
        if self._on(Event.ABORT):
            self.error = error or NetfecError(f"aborted: {reason}")
            self._abort(reason)

    def fail(self, error: NetfecError) -> None:
        if self.ended:
            self._on(Event.FAILED)
        else:
            super().fail(error)

    def on_too_large(self, datagram_size: int, route_mtu: int | None, now: float) -> None:
        """This host would not send a datagram on this session's path."""
        if self.error is None:
            error = too_large(self.path, datagram_size + self.options.ip_headers, route_mtu)
            self.abort("its packets are too large for the path", error)

    def time_wait(self) -> TimeWait:
        """What takes its place once it is done."""
        return TimeWait(self.path, _LINGER)

    def hear(self, opener: Opener, now: float) -> None:
        """Take what an opener has gathered."""
        self.heard_at = now
        try:
            self._guarded(lambda: self._hear(opener, now))
        finally:  # the runs point into a buffer that is about to be used again
            opener.runs.clear()
            opener.frames.clear()

    @abstractmethod
    def stats(self) -> Stats: ...

    def _hear(self, opener: Opener, now: float) -> None:
        for number, frame in opener.frames:
            try:
                self._on_frame(opener, number, frame, now)
            except MalformedError:
                self.malformed += 1

    def _on_frame(self, opener: Opener, number: int, frame: bytes, now: float) -> None:
        raise MalformedError("no frame is expected")

    def _abort(self, reason: str) -> None:
        """Prepare to tell the peer."""

    @property
    def _behind(self) -> bool:
        """Whether data waits for room in the inbox."""
        return False

    def _make_room(self) -> None:
        pass

    def _guarded(self, step: Callable[[], None]) -> None:
        try:
            step()
        except PeerError as error:
            self.abort(str(error).removeprefix("the peer "))
            self.error, self.ended = error, False  # even if it has closed: the rest is unreadable

    def _counters(self, writer: DatagramWriter | None, *openers: Opener) -> dict[str, Any]:
        """The fields of Stats that every session counts alike."""
        counters = {
            "datagrams_received": sum(opener.datagrams for opener in openers),
            "wire_bytes_received": sum(wire_bytes(o, self.options.ip_headers) for o in openers),
            "symbols_received": sum(opener.symbols for opener in openers),
            "duplicates": sum(opener.duplicates for opener in openers),
            "malformed": self.malformed + sum(opener.unsound for opener in openers),
        }
        if writer is not None:
            counters |= {
                "datagrams_sent": writer.sealer.datagrams,
                "wire_bytes_sent": writer.bytes_sent,
            }
        if self.outbox is not None:
            queue = self.outbox.queue
            counters |= {"messages_sent": queue.pushed, "bytes_sent": queue.pushed_bytes}
        if self.inbox is not None:
            counters |= {"messages_received": self.inbox.messages, "gaps": self.inbox.gaps}
            counters["bytes_received"] = self.inbox.bytes
        return counters

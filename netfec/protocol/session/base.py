"""What every kind of conversation offers to the endpoint and to the application."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

from netfec._native.datagrams import Datagrams
from netfec._native.framing import Opener
from netfec.errors import GapError, NetfecError, PeerError
from netfec.protocol.options import Options
from netfec.protocol.stats import Stats
from netfec.protocol.transfer.inbox import Inbox
from netfec.protocol.transfer.outbox import Outbox
from netfec.protocol.wire.datagram import wire_bytes
from netfec.protocol.wire.fields import MalformedError
from netfec.protocol.wire.writer import DatagramWriter, Path


def _nothing() -> None:
    pass


class Actor(ABC):
    """Something that an endpoint gives turns to."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.established = True  # the peers that it needs have answered
        self.error: NetfecError | None = None
        self.done = False  # it has nothing more to send, and its owner need not wait for it
        self.wake: Callable[[], None] = _nothing  # asks the endpoint for a turn
        self.changed: Callable[[], None] = _nothing  # tells the owner that it has had one
        self.scheduled = math.inf

    @abstractmethod
    def transmit(self, now: float, out: Datagrams) -> float:
        """Act on the time, append what is to be sent, and return when to be called again."""

    def fail(self, error: NetfecError) -> None:
        """End at once, with no word to the peer. What has ended already keeps its outcome."""
        if not self.done:
            self.error, self.done = self.error or error, True
            self.wake()


class Session(Actor):
    """A connection, or one end of a broadcast. It sends if it has an outbox, and so on."""

    two_way: ClassVar[bool] = False

    def __init__(self, options: Options, path: Path, now: float) -> None:
        super().__init__(path)
        self.options = options
        self.outbox: Outbox | None = None
        self.inbox: Inbox | None = None
        self.max_message_size = options.max_message_size
        self.closing = False  # the application will send no more
        self.ended = False  # the peer has closed in good order
        self.verdicts: dict[str, str | None] = {}  # for each receiver of a group: why it failed
        self.malformed = 0
        self.heard_at = now

    @property
    def flushed(self) -> bool:
        """Whether all that was sent has arrived, or with no feedback, has left."""
        return True

    def send(self, message: bytes, expiry: float | None = None) -> None:
        assert self.outbox is not None
        self.outbox.push(message, expiry)
        self.wake()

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
        self.closing = True
        self.wake()

    def abort(self, reason: str) -> None:
        """Give up, and tell the peer why if there is a way."""
        if not (self.done or self.ended) and self.error is None:
            self.error = NetfecError(f"aborted: {reason}")
            self._abort(reason)
            self.wake()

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
        self.done = True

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
            self.error = error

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

"""The streams of one connection: opening, reading and ending them, within the agreed limits."""

from collections import deque
from collections.abc import Callable

from netfec.errors import PeerError, UsageError
from netfec.protocol.options import Options
from netfec.protocol.transfer.inbox import Inbox
from netfec.protocol.transfer.outbox import Outbox
from netfec.protocol.transfer.receiver import Receiver
from netfec.protocol.transfer.sender import Sender
from netfec.protocol.transfer.streams.buffers import Bytes
from netfec.protocol.transfer.streams.scheduler import Scheduler
from netfec.protocol.transfer.streams.stream import Stream
from netfec.protocol.transfer.tracks import Track
from netfec.protocol.wire.fields import MalformedError, expand
from netfec.protocol.wire.frames import pack_reason, parse_reason
from netfec.protocol.wire.streams import (
    BULK,
    EXPRESS,
    HEADER_SIZE,
    LAST_STREAM,
    MAX_PAYLOAD,
    MAX_STREAMS,
    SHARED_BYTES,
    Kind,
    StreamFrame,
)
from netfec.schemes.table import DEFAULT

# A lone frame then gets two repair symbols at 10% loss and four at 30%: it is late once in 400.
_EXPRESS_PROTECTION = 2
_ALLOW_EVERY = MAX_STREAMS // 8
_MOST_EARLY = 1 << 17  # frames that wait beyond a gap: twice what fills the shared room


class Streams:
    """The application calls these methods, and then looks at each stream that is in `news`."""

    def __init__(
        self, options: Options, sender: Sender, receiver: Receiver, wake: Callable[[], None]
    ) -> None:
        self.arrivals: deque[Stream] = deque()  # that the peer has opened
        self.news: dict[Stream, None] = {}
        self.bytes_sent = self.bytes_received = 0
        self._wake = wake
        self._add_tracks(options, sender, receiver)
        self.scheduler = Scheduler(sender, self.news, options.latency)
        self._streams: dict[tuple[bool, int], Stream] = {}
        self._opened = self._peer_opened = self._peer_finished = 0
        self._allowed = self._peer_allowed = MAX_STREAMS
        self._borrowed = self._early = 0

    @property
    def may_open(self) -> bool:
        return self._opened < self._allowed or self._opened > LAST_STREAM

    @property
    def delivered(self) -> bool:
        """Whether the peer has all that was written, but for what either end has given up."""
        return all(s.delivered or s.peer_stopped or s.reset for s in self._streams.values())

    def open(self) -> Stream:
        """Only if it `may_open`."""
        if self._opened > LAST_STREAM:
            raise UsageError(f"a connection carries {LAST_STREAM + 1} streams: make a new one")
        stream = self._streams[True, self._opened] = Stream(True, self._opened)
        self._opened += 1
        self.scheduler.offer(stream)
        self._wake()
        return stream

    def write(self, stream: Stream, data: bytes) -> None:
        assert not stream.outgoing.ended
        stream.outgoing.write(data)
        self.bytes_sent += len(data)
        if stream.peer_stopped:
            stream.outgoing.discard()
            self.news[stream] = None
        else:
            self.scheduler.offer(stream, len(data))
        self._wake()

    def end(self, stream: Stream) -> None:
        """Write no more."""
        if not (stream.outgoing.ended or stream.peer_stopped):
            self.scheduler.offer(stream)
            self._wake()
        stream.outgoing.ended = True

    def read(self, stream: Stream) -> Bytes:
        """The first piece that is ready, of which there must be one."""
        self._borrowed -= stream.incoming.borrowed
        piece = stream.incoming.take()
        self._borrowed += stream.incoming.borrowed
        self._answer(stream)
        return piece

    def stop(self, stream: Stream) -> None:
        """Read no more."""
        if not stream.stopped:
            self._stop(stream, stream.control(Kind.STOP))

    def reset(self, stream: Stream, reason: str) -> None:
        """Give up both directions. The peer will not take what it has for the whole."""
        if (stream.own, stream.number) in self._streams:
            self.scheduler.withdraw(stream)
            stream.outgoing.ended = stream.reset = True
            text = pack_reason(reason)
            self._stop(stream, stream.control(Kind.RESET, text))

    def hear(self) -> None:
        """Take what the tracks have delivered and confirmed. Raises PeerError."""
        self.scheduler.settle()
        for window, inbox in self._inboxes:
            while inbox.items:
                messages, inbox.bytes_taken = list(inbox.items), inbox.bytes
                inbox.items.clear()
                try:
                    for message in messages:
                        assert isinstance(message, bytes)
                        self._on_frame(StreamFrame.parse(message))
                except MalformedError as error:
                    raise PeerError(f"the peer broke the protocol: {error}") from None
                if window.behind:
                    window.deliver()

    def detach(self) -> None:
        """The connection has ended. What has arrived can still be read."""
        self._wake = lambda: None
        self.scheduler.detach()

    def _add_tracks(self, options: Options, sender: Sender, receiver: Receiver) -> None:
        """Express blocks are sealed at once, so that a keystroke's repair is as short as it is."""
        size, express = sender.tracks.all[0].outbox.symbol_size, DEFAULT()
        self._inboxes = []
        for number, scheme, protection, latency in (
            (BULK, options.scheme, options.protection, None),
            (EXPRESS, express, options.protection * _EXPRESS_PROTECTION, options.latency),
        ):
            stay_open = number == BULK or latency is not None
            track = Track(number, scheme, Outbox(scheme, size), 1, protection, latency, stay_open)
            sender.tracks.all.append(track)
            inbox = Inbox(HEADER_SIZE + MAX_PAYLOAD)
            window = receiver.window.alongside(express if number == EXPRESS else None, inbox)
            receiver.windows.append(window)
            self._inboxes.append((window, inbox))

    def _on_frame(self, frame: StreamFrame) -> None:
        if frame.kind == Kind.ALLOW:
            self._allowed = max(self._allowed, frame.number)
        elif frame.kind > Kind.ALLOW:
            raise MalformedError("a stream has no such frame")
        elif stream := self._find(not frame.own, frame.number):
            self.news[stream] = None
            if frame.kind == Kind.DATA:
                self._on_data(stream, frame)
            else:
                self._on_progress(stream, frame)

    def _find(self, own: bool, number: int) -> Stream | None:
        """None for one that has been let go. The peer's frame opens those before it as well."""
        if number >= (self._opened if own else self._peer_allowed):
            raise MalformedError("a stream was never opened, or is one too many")
        while not own and self._peer_opened <= number:
            self._streams[False, self._peer_opened] = stream = Stream(False, self._peer_opened)
            self.arrivals.append(stream)
            self._peer_opened += 1
            self._allow_more()
        return self._streams.get((own, number))

    def _on_data(self, stream: Stream, frame: StreamFrame) -> None:
        if stream.stopped:
            return
        incoming = stream.incoming
        borrowed, early = incoming.borrowed, len(incoming.early)
        incoming.add(frame)
        self.bytes_received += len(frame.payload)
        self._borrowed += incoming.borrowed - borrowed
        self._early += len(incoming.early) - early
        if self._borrowed > SHARED_BYTES or self._early > _MOST_EARLY:
            raise MalformedError("its streams hold more than they may")
        self._answer(stream)

    def _on_progress(self, stream: Stream, frame: StreamFrame) -> None:
        if (offset := expand(frame.offset, stream.outgoing.read)) > stream.outgoing.sent:
            raise MalformedError("it has read more of a stream than was sent")
        if not stream.peer_stopped:
            self.scheduler.on_read(stream, offset)
            self._wake()
            if frame.kind != Kind.READ:
                self.scheduler.release(stream)
                stream.peer_stopped = True
        if frame.kind == Kind.RESET:
            stream.peer_reset = parse_reason(frame.payload)
        self._let_go(stream)

    def _answer(self, stream: Stream) -> None:
        if stream.incoming.answer_due():
            self.scheduler.tell(stream.control(Kind.READ))
            self._wake()

    def _stop(self, stream: Stream, frame: StreamFrame) -> None:
        self._borrowed -= stream.incoming.borrowed
        self._early -= len(stream.incoming.early)
        stream.incoming.discard()
        stream.stopped = True
        self.scheduler.tell(frame)
        self._let_go(stream)
        self._wake()

    def _let_go(self, stream: Stream) -> None:
        if stream.stopped and stream.peer_stopped:
            del self._streams[stream.own, stream.number]
            self._peer_finished += not stream.own
            self._allow_more()

    def _allow_more(self) -> None:
        """Seldom, unless the peer is running short."""
        allowed = min(self._peer_finished + MAX_STREAMS, LAST_STREAM + 1)
        if allowed - self._peer_allowed >= min(
            _ALLOW_EVERY, max(self._peer_allowed - self._peer_opened, 1)
        ):
            self._peer_allowed = allowed
            self.scheduler.tell(StreamFrame(Kind.ALLOW, False, allowed))
            self._wake()

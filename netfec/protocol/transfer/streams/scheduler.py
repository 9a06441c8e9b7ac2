"""Chooses whose bytes leave next and on which track, within what the peer has room for.

A stream that has little to send takes the express track, as a sparse flow goes first in FQ-CoDel
(RFC 8290). The others take turns on the bulk track, which is handed only what is about to leave.

The peer's room for unread bytes is fixed, so it grants none, and only says how far it has read when
asked. No stream takes more than half of what would then be left of the shared room, as in Choudhury
and Hahne, "Dynamic Queue Length Thresholds for Shared-Memory Packet Switches".
"""

from collections import deque

from netfec.protocol.transfer.sender import Sender
from netfec.protocol.transfer.streams.stream import Stream
from netfec.protocol.transfer.tracks import Track
from netfec.protocol.wire.streams import (
    BULK,
    EXPRESS,
    MAX_PAYLOAD,
    OWN_BYTES,
    SHARED_BYTES,
    Kind,
    StreamFrame,
)

_TURN = 0.02  # seconds of the link, in which each stream on the bulk track has a frame
_EXPRESS_BURST = 0.025  # seconds of the link that a stream may take at once, and go first
_EXPRESS_SHARE = 1 / 4  # of the link, in the long run
_FRAME_COST = 128  # bytes: a frame's headers, and those of its repair
# A stream's window lasts while the first block of it is repaired, round after round, and read.
_WINDOW_ROUND_TRIPS, _WINDOW_SECONDS = 12, 0.25
_LEAST_WINDOW = 256 << 10
_UNPROVEN_SHARE = 3  # a stream that has never been read gets that much less
_ASKS_A_WINDOW = 4
_AHEAD = 0.1  # seconds of the link that writers may be ahead of it, as a socket's buffer lets them
_LEAST_AHEAD, _MOST_AHEAD = 16 << 10, 4 << 20


class Scheduler:
    def __init__(self, sender: Sender, news: dict[Stream, None], latency: float | None) -> None:
        """Streams join `news` when bytes have left them, or have been confirmed."""
        self.waiting = 0  # bytes, in all streams
        self.bytes_delivered = 0
        self._sender, self._news, self._latency = sender, news, latency
        self._bulk, self._express = sender.tracks.all[BULK], sender.tracks.all[EXPRESS]
        self._fresh: dict[Stream, None] = {}  # with something to send, and no track yet
        self._turns: dict[Stream, None] = {}
        self._unasked: dict[Stream, None] = {}  # idle, with shared room that may long be free
        self._borrowed = 0
        # For each frame that a track has not confirmed: its stream, and the bytes of that in it.
        self._in_flight: dict[Track, deque[tuple[Stream | None, int]]] = {
            self._bulk: deque(),
            self._express: deque(),
        }
        self._bulk.outbox.top_up, sender.behind_tracks = self._top_up, lambda: self.waiting

    def detach(self) -> None:
        self._bulk.outbox.top_up, self._sender.behind_tracks = None, int

    @property
    def pending(self) -> bool:
        return bool(self.waiting or self._fresh)

    @property
    def held_by_reader(self) -> bool:
        """Whether bytes wait though the peer has all that was sent."""
        return self.waiting > 0 and self._sender.tracks.flushed

    @property
    def ahead(self) -> int:
        """The bytes that a stream should have waiting, for the link never to idle."""
        in_all = min(self._sender.control.capacity * _AHEAD, _MOST_AHEAD)
        return int(max(in_all / max(len(self._turns), 1), _LEAST_AHEAD))

    def offer(self, stream: Stream, written: int = 0) -> None:
        """It has more bytes, its end or just its existence to tell."""
        self.waiting += written
        if stream not in self._turns:
            self._fresh[stream] = None

    def tell(self, frame: StreamFrame) -> None:
        self._push(self._express, frame, None)

    def on_read(self, stream: Stream, offset: int) -> None:
        outgoing = stream.outgoing
        self._borrowed -= outgoing.borrowed
        outgoing.read = max(outgoing.read, offset)
        self._borrowed += outgoing.borrowed
        if outgoing.waiting:
            self.offer(stream)

    def withdraw(self, stream: Stream) -> None:
        """Send no more of it."""
        self.waiting -= stream.outgoing.waiting
        stream.outgoing.discard()
        self._fresh.pop(stream, None)
        self._turns.pop(stream, None)
        self._unasked.pop(stream, None)

    def release(self, stream: Stream) -> None:
        """The peer holds none of it any more."""
        self.withdraw(stream)
        self._borrowed -= stream.outgoing.borrowed

    def assign(self, now: float) -> None:
        """Before each turn of the sender's."""
        if self._fresh:
            fresh, self._fresh = self._fresh, {}
            for stream in fresh:
                if self._may_go_first(stream, now):
                    self._send(stream, self._express, stream.outgoing.waiting)
                else:
                    self._turns[stream] = None
        self._top_up(self._bulk.outbox.least)

    def settle(self) -> None:
        """After feedback."""
        for track, frames in self._in_flight.items():
            while len(frames) > track.outbox.queue.pushed - track.window.messages_settled:
                stream, size = frames.popleft()
                if stream is not None:
                    stream.outgoing.frames -= 1
                    stream.outgoing.confirmed += size
                    self.bytes_delivered += size
                    if stream.settled:
                        self._news[stream] = None

    def _may_go_first(self, stream: Stream, now: float) -> bool:
        size, outbox = stream.outgoing.waiting, self._express.outbox
        if not size:
            return True
        control = self._sender.control
        seconds, share = (self._latency / 2, 1) if self._latency else (0, _EXPRESS_SHARE)
        burst = max(control.capacity * max(seconds, _EXPRESS_BURST), 2 * outbox.symbol_size)
        earned = (now - stream.express_at) * share * control.capacity
        # Until the link has shown its limit, all that was sent has been little for it.
        debt = max(stream.express_debt - earned, 0) * (not control.starting) + size + _FRAME_COST
        if max(debt, outbox.queue.size) > burst or size > min(self._room(stream), MAX_PAYLOAD):
            return False
        stream.express_debt, stream.express_at = debt, now
        return True

    def _top_up(self, size: int) -> None:
        outbox, turns = self._bulk.outbox, self._turns
        while turns and outbox.queue.size < size:
            each = int(self._sender.control.capacity * _TURN / len(turns))
            del turns[stream := next(iter(turns))]
            outgoing, room = stream.outgoing, self._room(stream)
            if room >= min(outgoing.waiting, outbox.symbol_size):
                most = min(max(each, outbox.symbol_size), MAX_PAYLOAD)
                self._send(stream, self._bulk, min(outgoing.waiting, room, most))
                if outgoing.waiting:
                    turns[stream] = None
            elif outgoing.asked <= outgoing.read:
                self._send(stream, self._express, 0, asks=True)
            if self._borrowed > SHARED_BYTES // 2:
                while self._unasked:
                    self._send(self._unasked.popitem()[0], self._express, 0, asks=True)

    def _window(self, stream: Stream) -> int:
        """How many of its bytes may be unread."""
        control, outgoing = self._sender.control, stream.outgoing
        wanted = control.capacity * (_WINDOW_ROUND_TRIPS * control.round_trip + _WINDOW_SECONDS)
        window = min(wanted, OWN_BYTES + (SHARED_BYTES - self._borrowed + outgoing.borrowed) / 3)
        least = min(_LEAST_WINDOW, OWN_BYTES + (SHARED_BYTES - self._borrowed) // 3)
        return int(max(window if outgoing.read else window / _UNPROVEN_SHARE, least))

    def _room(self, stream: Stream) -> int:
        return self._window(stream) - (stream.outgoing.sent - stream.outgoing.read)

    def _send(self, stream: Stream, track: Track, size: int, asks: bool = False) -> None:
        outgoing = stream.outgoing
        offset, borrowed = outgoing.sent, outgoing.borrowed
        payload = outgoing.take(size)
        self.waiting -= size
        self._borrowed += outgoing.borrowed - borrowed
        outgoing.end_sent = last = outgoing.ended and not outgoing.waiting
        if asks := asks or outgoing.sent - outgoing.asked >= self._window(stream) / _ASKS_A_WINDOW:
            outgoing.asked = outgoing.sent
        if outgoing.borrowed and not (asks or outgoing.waiting):
            self._unasked[stream] = None
        else:
            self._unasked.pop(stream, None)
        outgoing.frames += 1
        self._news[stream] = None
        frame = StreamFrame(Kind.DATA, stream.own, stream.number, offset, payload, asks, last)
        self._push(track, frame, stream)

    def _push(self, track: Track, frame: StreamFrame, stream: Stream | None) -> None:
        track.outbox.push(frame.pack(), None)
        self._in_flight[track].append((stream, len(frame.payload)))

"""The receiving half of a connection with feedback: the window, and when to report on it."""

import math
from collections.abc import Callable

from netfec._native.framing import Opener, Run
from netfec.protocol.transfer.fragments import Reassembled, Reassembly
from netfec.protocol.transfer.receive_window import ReceiveWindow
from netfec.protocol.wire.feedback import Arrivals, TrackState, pack_feedback, pack_track_feedback
from netfec.protocol.wire.fields import FieldReader, MalformedError
from netfec.protocol.wire.sizing import track_of
from netfec.protocol.wire.streams import EXPRESS

_FEEDBACK_SPACING = 96 << 10  # bytes of data for each unprompted feedback: about 0.1% of them
_LONGEST_WAIT = 0.5  # unprompted; keeps feedback under 0.2% of the data down to 1 Mbit/s
_LONGEST_PROMPT_WAIT = 0.025
_LEAST_BULK_WAIT = 0.002  # at gigabits a second, more feedback would only cost both ends time
_PRESSING_BATCH = 24 << 10  # so much at once fills a socket quickly: the sender may be waiting
# Between two reports of loss that nobody asked for. On half duplex each takes about a round trip.
_LEAST_LOSS_WAIT, _LOSS_ROUND_TRIPS, _LOSS_DATAGRAMS = 0.1, 8, 4
_MOST_COPIES = 16
_REORDERING_MEMORY = 2.0
# Under a budget, one feedback takes at most this long to pay for, but has the least room anyway.
_BUDGET_SLICE = 0.2
_LEAST_ROOM = 128


class Receiver:
    def __init__(
        self, opener: Opener, window: ReceiveWindow, round_trip: float, on_request: bool, now: float
    ) -> None:
        """`on_request`: the sender asks for all the feedback that it wants, but for losses."""
        self.window = window
        self.windows = [window]  # one for each track
        self.start_streams: Callable[[], object] | None = None  # if the peer may; adds the others
        self.feedback_bits = self.malformed = 0
        self.uncounted = 0  # datagrams that feedback leaves out
        self.spacing = 0.0  # the least between two feedbacks, while our own data shares their way
        self.reassembly = Reassembly()
        self._opener = opener
        self._prompt_wait = min(round_trip / 4, _LONGEST_PROMPT_WAIT)
        self._loss_wait = max(_LOSS_ROUND_TRIPS * round_trip, _LEAST_LOSS_WAIT)
        self._on_request = on_request
        self._reported = opener.highest, opener.datagrams
        self._highest = opener.highest
        self._highest_at = now
        self._reported_at = -math.inf
        self._reported_size = 0
        self._unreported_since = math.inf
        self._prompted = self._pressed = False
        self._absorbed_size = self._pings = 0
        self._reordering = self._reports = 0
        self._reordering_at = now

    @property
    def feedback_at(self) -> float:
        unreported = self._opener.size - self._reported_size
        if self._prompted:
            return self._reported_at + max(
                0.0 if self._pressed else self._prompt_wait, self.spacing
            )
        if self._on_request:
            received = self._opener.datagrams - self._reported[1]
            lost = self._highest - self._reported[0] > received >= _LOSS_DATAGRAMS
            symbols = self._unreported_since < math.inf
            return self._reported_at + self._loss_wait if lost and symbols else math.inf
        if unreported >= _FEEDBACK_SPACING and self._unreported_since < math.inf:
            return self._reported_at + max(self._prompt_wait, _LEAST_BULK_WAIT)
        return self._unreported_since + _LONGEST_WAIT

    @property
    def copies(self) -> int:
        """Of the next feedback. Many pings, or heavy loss, say that the way back may be as bad."""
        sent = self._highest - self._reported[0]
        received = max(self._opener.datagrams - self._reported[1], 1)
        return min(max(self._pings, sent // (2 * received), 1), _MOST_COPIES)

    @property
    def repeating(self) -> bool:
        """Whether the sender asks with nothing new, as it does when the last feedback was lost."""
        return self._pings > 0 and self._unreported_since == math.inf

    def absorb(self, now: float) -> None:
        """Take the symbols that the opener has gathered."""
        opener = self._opener
        if opener.highest > self._highest:
            self._highest, self._highest_at = opener.highest, now - opener.waited
        if not opener.runs:
            return
        self._unreported_since = min(self._unreported_since, now)
        self._prompted |= opener.prompt
        self._pressed |= opener.prompt and opener.size - self._absorbed_size >= _PRESSING_BATCH
        self._absorbed_size, opener.prompt = opener.size, False
        for run in opener.runs:
            try:
                self._window_for(run).absorb(run)
            except MalformedError:
                self.malformed += len(run)
        self._deliver()

    def on_fragment(self, frame: bytes, now: float) -> None:
        self._unreported_since = min(self._unreported_since, now)
        if symbol := self.reassembly.add(frame):
            self._prompted |= symbol.prompt
            self._window_for(symbol).absorb(symbol)
            self._deliver()

    def on_ping(self, frame: bytes) -> None:
        reader = FieldReader(frame, 1)
        self.window.skip(reader.position(self.window.base))
        if len(self.windows) > 1:
            reader.position(0)
            for window in self.windows[1:]:
                if reader.more:
                    window.skip(reader.position(window.base))
        self._deliver()
        self._pings += 1
        self.prompt()

    def prompt(self) -> None:
        self._prompted = True

    def make_room(self) -> bool:
        """Read on, after the application has. Says whether the sender should hear of it."""
        unread = self.window.unread
        self.window.deliver()
        self._prompted |= self.window.unread < unread
        return self._prompted

    def feedback(self, now: float, room: int, bytes_per_second: float) -> bytes:
        opener = self._opener
        reordering = max(self._reordering, opener.reordering)
        if now - self._reordering_at > _REORDERING_MEMORY:
            self._reordering, opener.reordering, self._reordering_at = opener.reordering, 0, now
        arrived_at, feedback_delay = round(self._highest_at * 1e6), now - self._highest_at
        received = opener.datagrams - self.uncounted
        arrivals = Arrivals(self._highest, received, arrived_at, feedback_delay, reordering)
        room = int(min(room, max(_LEAST_ROOM, bytes_per_second * _BUDGET_SLICE)))
        frame, described = self._describe(arrivals, room)
        self.feedback_bits += 8 * described
        self._reported_at, self._reported_size = now, opener.size
        self._reported, self._pings = (self._highest, opener.datagrams), 0
        self._unreported_since, self._prompted, self._pressed = math.inf, False, False
        return frame

    def _describe(self, arrivals: Arrivals, room: int) -> tuple[bytes, int]:
        if len(self.windows) == 1:
            window = self.window
            return pack_feedback(arrivals, window.base, window.unread, window.states(), room)
        tracks = [TrackState(each.base, each.unread, each.states()) for each in self.windows]
        self._reports += 1  # each has the first claim on the room in turn
        order = [(self._reports + number) % len(tracks) for number in range(len(tracks))]
        return pack_track_feedback(arrivals, tracks, order, room)

    def _window_for(self, run: Run | Reassembled) -> ReceiveWindow:
        if self.start_streams is None or not (track := track_of(run.block)):
            return self.window
        if track > EXPRESS:
            raise MalformedError("there is no such track")
        if len(self.windows) == 1:
            self.start_streams()
        return self.windows[track]

    def _deliver(self) -> None:
        for window in self.windows:
            window.deliver()

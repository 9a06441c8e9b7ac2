"""Programs that follow their scripts on the transports that asyncio programs get."""

import asyncio
import math
import random
from collections import deque
from collections.abc import Callable

from benchmarks.soak.cases import Ending, Script, StreamPlan
from netfec.aio.streams.transport import StreamTransport, Transports
from netfec.protocol.connection.connection import Connection


class Loop(asyncio.AbstractEventLoop):
    """As much of an event loop as the transports use, as a program of the simulator."""

    def __init__(self) -> None:
        self.ready: deque[Callable[[], object]] = deque()

    def call_soon(self, callback):
        self.ready.append(callback)

    def call_exception_handler(self, context):
        raise context["exception"]

    def __call__(self, now: float) -> float:
        while self.ready:
            self.ready.popleft()()
        return math.inf


class StreamEnd(asyncio.Protocol):
    """One end of one stream: what it has done, and what it was told."""

    def __init__(self, script: Script, seed: str) -> None:
        self.script = script
        self.written, self.got = bytearray(), bytearray()
        self.ended = self.got_end = self.lost = False
        self.error: Exception | None = None
        self.transport: StreamTransport | None = None
        self.stream = None
        self._writes = deque(map(random.Random(seed).randbytes, script.writes))
        self._due_at = -math.inf
        self._writing = True

    def connection_made(self, transport):
        self.transport = transport
        if self.script.unread:
            transport.pause_reading()

    def data_received(self, data):
        self.got += data

    def eof_received(self):
        self.got_end = True
        return True

    def pause_writing(self):
        self._writing = False

    def resume_writing(self):
        self._writing = True

    def connection_lost(self, error):
        self.lost, self.error = True, error

    def act(self, now: float) -> float:
        transport, script = self.transport, self.script
        if transport.is_closing() or (script.answers and not self.got_end):
            return math.inf
        while self._writes and now >= self._due_at and self._writing:
            self.written += (piece := self._writes.popleft())
            transport.write(piece)
            self._due_at = now + script.interval
        if self._writes or now < self._due_at:
            return self._due_at if self._writing else math.inf
        if script.ending is Ending.RESET:
            transport.abort()
        elif not transport.is_closing():
            self.ended = True
            if script.ending is Ending.CLOSE or self.got_end:
                transport.close()
            else:
                transport.write_eof()
        return math.inf


class StreamsApp:
    """The program at one end of a connection. `pairs` are each stream's two ends, opener first."""

    def __init__(self, plans: list[StreamPlan], pairs: list[list[StreamEnd]], sender: bool) -> None:
        mine = [plan.by_sender == sender for plan in plans]
        self.to_open = deque(pair[0] for own, pair in zip(mine, pairs, strict=True) if own)
        self.to_accept = deque(pair[1] for own, pair in zip(mine, pairs, strict=True) if not own)
        self.ends = [*self.to_open, *self.to_accept]
        self._read = [
            end for pair in pairs if not any(each.script.unread for each in pair) for end in pair
        ]
        self._unread = [end for end in self.ends if end.script.unread]
        self._transports: Transports | None = None

    @property
    def finished(self) -> bool:
        return all(end.lost for end in self.ends)

    def __call__(self, session: Connection, now: float) -> float:
        if self._transports is None:
            if not (self.to_open or session.streams):
                return math.inf
            self._transports = Transports(session, {}, self)
            session.changed = self._transports.refresh
        streams = self._transports.streams
        while self.to_open and streams.may_open and not (session.closing or session.over):
            self._start(self.to_open.popleft(), streams.open())
        while streams.arrivals:
            self._start(self.to_accept.popleft(), streams.arrivals.popleft())
        if self._unread and (session.over or all(end.lost for end in self._read)):
            for end in self._unread:
                if end.transport:
                    end.transport.resume_reading()
        return min([math.inf, *[end.act(now) for end in self.ends if end.transport]])

    def _start(self, end: StreamEnd, stream) -> None:
        end.stream = stream
        StreamTransport(self._transports, stream, end).start()

"""Real endpoints talk, and the input is the network between them and the programs at both ends.

It may lose, repeat, change and forge datagrams, with valid CRCs. Whatever it does, nothing raises,
spins or outlasts its timeout. Under a key, or if it forges nothing, no wrong message is delivered.
"""

import random
from collections import deque
from functools import partial

from fuzz.tape import Tape
from fuzz.turns import settle
from netfec._native.datagrams import Datagrams
from netfec.aio.spool import FileSpool
from netfec.errors import GapError, UsageError
from netfec.protocol.broadcast.group_sender import GroupSender
from netfec.protocol.broadcast.one_way_sender import OneWaySender
from netfec.protocol.connection.connection import Connection
from netfec.protocol.connection.handshake import Dialer
from netfec.protocol.endpoint import Endpoint
from netfec.protocol.options import DeclaredLink, Options
from netfec.protocol.session.actor import Actor
from netfec.protocol.session.base import Session
from netfec.protocol.transfer.streams.stream import Stream
from netfec.protocol.wire.datagram import CRC_SIZE, LABEL_SIZE, Kind, with_crc
from netfec.protocol.wire.frames import Frame
from netfec.protocol.wire.preamble import Prefix
from netfec.protocol.wire.sizing import Fragment, sized_block
from netfec.schemes.table import SCHEMES

_PAUSES = (0.001, 0.001, 0.005, 0.005, 0.02, 0.1, 0.6, 4.0)
_KINDS = {
    way: [kind for kind in SCHEMES.values() if getattr(kind, way) and not kind.salvager()]
    for way in ("two_way", "multicast", "one_way")
}


def run(data: bytes) -> None:
    tape = Tape(data)
    try:
        world = _World(tape)
    except UsageError:  # these options do not go together
        return
    honest = [world.exchange] * 6 + [world.send, world.use_stream] * 2
    honest += [world.lose, world.replay, world.move, world.read, world.end]
    tape.play(honest + [world.change, world.forge_frame, world.forge_symbol, world.stray] * 2, 120)
    world.exchange()
    world.read()
    if tape.is_long or sum(data) % 4 == 0:  # the ending takes as long as a short tape's moves
        world.fall_silent()


def _content(offset: int, size: int) -> bytes:
    """Of every stream."""
    return (bytes(range(251)) * (size // 251 + 2))[offset % 251 :][:size]


class _World:
    def __init__(self, tape: Tape) -> None:
        self._tape, self._now = tape, 0.0
        self._entropy = random.Random(0).randbytes
        self._way = tape.pick(("two_way", "two_way", "multicast", "one_way"))
        self._key = bytes(32) if tape.one_in(6) else None
        self._forged = False
        self._names = ["caller", "port"]
        self._ends = [Endpoint(self._options(way), self._entropy) for way in (self._way, "two_way")]
        self._ends[1].accept_connections(2)
        self._ends[1].accept_broadcasts(FileSpool.in_memory)
        self._caller = self._ends[0].start(self._call(self._ends[0].options))
        self._flying: deque[tuple[int, bytes]] = deque()  # with the end that each goes to
        self._seen: deque[tuple[int, bytes]] = deque(maxlen=64)
        self._sent: set[bytes] = set()
        self._streams: list[tuple[Connection, Stream]] = []
        self._forgeries = 0
        for _ in range(tape.pick((0, 1, 4, 4, 4))):
            self.exchange()

    def exchange(self) -> None:
        flying, self._flying = self._flying, deque()
        for to in (0, 1):
            self._deliver(to, *(datagram for end, datagram in flying if end == to))
        self._pass(self._tape.pick(_PAUSES))

    def send(self) -> None:
        tape = self._tape
        for session in self._sessions()[tape.below(2) :]:
            if session.outbox is not None and not (session.closing or session.error):
                message = tape.filler(self._size())
                self._sent.add(message)
                session.send(message, self._now + 0.01 if tape.one_in(8) else None)
        self._pass(0.002)

    def use_stream(self) -> None:
        tape = self._tape
        for session in self._sessions():
            if isinstance(session, Connection) and session.takes_streams and not session.closing:
                table = session.start_streams()
                if tape.one_in(3):
                    table.arrivals.append(table.open())
                while table.arrivals:
                    self._streams.append((session, table.arrivals.popleft()))
        if self._streams:
            session, stream = tape.pick(self._streams)
            table = session.start_streams()
            while stream.incoming.ready:
                at, piece = stream.incoming.read, table.read(stream)
                assert piece == _content(at, len(piece)) or not self._trusted
            if not stream.outgoing.ended:
                table.write(stream, _content(stream.outgoing.written, self._size()))
            if tape.one_in(3):
                tape.pick((table.end, table.stop, partial(table.reset, reason="enough")))(stream)
        self._pass(0.002)

    def read(self) -> None:
        for session in self._sessions():
            session.stats()
            while session.inbox is not None and session.inbox.items:
                item = session.take()
                assert isinstance(item, GapError) or item in self._sent or not self._trusted

    def end(self) -> None:
        if self._tape.one_in(4) and (sessions := self._sessions()):
            session = self._tape.pick(sessions)
            session.abort("enough") if self._tape.one_in(4) else session.close()

    def lose(self) -> None:
        self._flying = deque(each for each in self._flying if not self._tape.one_in(3))

    def replay(self) -> None:
        if self._seen:
            self._flying.append(self._tape.pick(self._seen))

    def move(self) -> None:
        self._names[0] = self._tape.pick(("caller", "elsewhere"))

    def change(self) -> None:
        if self._flying:
            at = self._tape.below(len(self._flying))
            to, datagram = self._flying[at]
            self._flying[at] = to, with_crc(self._tape.mutate(datagram[:-CRC_SIZE]))
            self._forged = True

    def forge_frame(self) -> None:
        tape = self._tape
        fields = [
            tape.number().to_bytes(4) if tape.one_in(2) else bytes([tape.below(32)])
            for _ in range(tape.below(10))
        ]
        self._forge(
            bytes([tape.below(max(Frame) + 2)]) + b"".join(fields) + tape.chunk() * tape.below(2)
        )

    def forge_symbol(self) -> None:
        tape = self._tape
        flags = 0x8000 | tape.below(4) << 13 | tape.number() & 0x1FFF
        identifier = (tape.number() + 0x10000 * tape.below(2)) & 0xFFFF_FFFF
        block = tape.number()
        if self._way == "two_way":
            block = sized_block(block, tape.pick((0, 64, 500, 523, 1227, 9163)), tape.below(4))
        body = flags.to_bytes(2) + block.to_bytes(4) + identifier.to_bytes(4) + tape.chunk()
        self._forge(Fragment(tape.number(), 0, 1, body).pack() if tape.one_in(8) else body)

    def stray(self) -> None:
        """Any kind of datagram, under an id that is in use or under any other."""
        tape = self._tape
        known = self._seen and not tape.one_in(3)
        identifier = tape.pick(self._seen)[1][1:LABEL_SIZE] if known else tape.take(6)
        datagram = bytes([tape.pick(list(Kind))]) + identifier + tape.chunk()
        self._forged = True
        self._deliver(tape.below(2), tape.chunk() if tape.one_in(8) else with_crc(datagram))

    def fall_silent(self) -> None:
        for _ in range(30):
            for session in self._sessions():
                session.close()
            waiting = [actor for end in self._ends for actor in end.live]
            waiting = [actor for actor in waiting if not isinstance(actor, OneWaySender)]
            if not waiting:
                return
            self._pass(1e6)
            self.read()
        raise AssertionError(f"these outlast their timeout: {waiting}")

    @property
    def _trusted(self) -> bool:
        return self._key is not None or not self._forged

    def _size(self) -> int:
        return self._tape.below(self._tape.pick((20, 2000, 20_000 if self._tape.is_long else 5000)))

    def _options(self, way: str) -> Options:
        tape = self._tape
        return Options(
            scheme=tape.scheme(_KINDS[way], longest=32 if tape.is_long else 6),
            rate=10e6 if way == "one_way" or tape.one_in(2) else None,
            feedback_budget=20_000 if tape.one_in(8) else None,
            key=self._key,
            mtu=tape.pick((576, 1280)),
            ordered=not tape.one_in(4),
        )

    def _call(self, options: Options) -> Actor:
        if self._way == "two_way":
            return Dialer(options, "port", self._entropy, 0.0)
        if self._way == "multicast":
            return GroupSender(options, "port", 1 + self._tape.one_in(8), self._entropy, 0.0)
        declared_link = DeclaredLink(
            loss=self._tape.pick((0.0, 0.2)), repeat=self._tape.pick((1, 2))
        )
        return OneWaySender(options, declared_link, "port", FileSpool.in_memory, self._entropy, 0.0)

    def _sessions(self) -> list[Session]:
        caller = self._caller.connection if isinstance(self._caller, Dialer) else self._caller
        started = isinstance(caller, Session) and caller.established
        return [caller] * started + list(self._ends[1].arrivals)

    def _forge(self, body: bytes) -> None:
        """Send a body of our own in the name of whoever sent a recent datagram."""
        models = [(to, datagram) for to, datagram in self._seen if datagram[0] >= Kind.FROM_CLIENT]
        if not models:
            return
        to, model = self._tape.pick(models)
        if model[0] >= Kind.BROADCAST:
            prefix, size = Prefix.parse(model).whole, 6
        else:
            prefix, size = model[:LABEL_SIZE], 4
        self._forged, self._forgeries = True, self._forgeries + 1
        number = self._tape.number() if self._tape.one_in(16) else 1000 + self._forgeries
        self._deliver(to, with_crc(prefix + number.to_bytes(size) + body))
        self._pass(0.001)

    def _deliver(self, to: int, *datagrams: bytes) -> None:
        if not datagrams:
            return
        batch = Datagrams()
        for datagram in datagrams:
            batch.append(datagram, self._names[1 - to])
        self._ends[to].receive(batch, self._now)

    def _pass(self, seconds: float) -> None:
        self._now += seconds
        for index, end in enumerate(self._ends):
            out = Datagrams()
            while job := end.salvage.next_job(self._now):
                end.finish_job(job(), self._now)
            settle(end, self._now, out)
            for datagram, _ in out:
                assert len(datagram) <= end.options.datagram_size
                self._flying.append((1 - index, datagram))
                self._seen.append((1 - index, datagram))

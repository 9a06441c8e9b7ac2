"""The receiver of a broadcast with no feedback. It sends nothing at all.

Blocks are read in order. One that is incomplete is waited for until the sender says that no more of
it will come; then what arrived of it is read, and the holes are reported as gaps. Blocks beyond
MEMORY_BYTES wait on the spool, so a late joiner can collect a long transfer over several passes.

A session that ends while its sender may go on leaves a bookmark, from which another takes over.
"""

import math
import operator
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple

from netfec._native.block import Symbols
from netfec._native.datagrams import Datagrams
from netfec._native.framing import Opener, Run
from netfec.errors import NetfecError, PeerError, PeerTimeoutError
from netfec.protocol.broadcast.liveness import Health, Liveness
from netfec.protocol.broadcast.salvage import Salvage
from netfec.protocol.broadcast.spool import SpoolFactory
from netfec.protocol.options import Options
from netfec.protocol.session import states
from netfec.protocol.session.base import Session
from netfec.protocol.session.states import Event, State
from netfec.protocol.stats import Stats
from netfec.protocol.transfer.inbox import Inbox
from netfec.protocol.transfer.incoming import Incoming, first_block
from netfec.protocol.transfer.outbox import block_capacity
from netfec.protocol.wire import limits
from netfec.protocol.wire.datagram import SYMBOL_HEADER, wire_bytes
from netfec.protocol.wire.fields import FieldReader, MalformedError, expand, position
from netfec.protocol.wire.frames import Frame, parse_abort
from netfec.protocol.wire.limits import WINDOW_BLOCKS
from netfec.protocol.wire.preamble import Preamble

MEMORY_BYTES = 24 << 20  # a group of interleaved blocks, and half as much again
_STRAGGLERS = 0.5  # how long a symbol may trail the news that its block is over
_LONGEST_INTERVAL = 60  # that a sender may announce, in seconds: 100 bit/s needs less


class Bookmark(NamedTuple):
    """Where a session left off. Nothing before it may be delivered again."""

    block: int
    source: int
    datagram: int  # the highest number heard: only a higher one shows that the sender is back
    liveness: Liveness


class _Resident:
    """A block in memory, and the symbols that the spool would need to rebuild it."""

    def __init__(self, incoming: Incoming) -> None:
        self.incoming = incoming
        self.unspooled: list[tuple[int, bytes]] = []


class OneWayReceiver(Session):
    transitions = states.ONE_WAY_RECEIVER

    def __init__(
        self,
        options: Options,
        preamble: Preamble,
        opener: Opener,
        make_spool: SpoolFactory,
        salvage: Salvage,
        now: float,
        bookmark: Bookmark | None = None,
    ) -> None:
        super().__init__(options, opener.path, now)
        self.opener = opener
        self.inbox: Inbox = Inbox(options.max_message_size)
        self.health: Health | None = None  # None before its first turn, and once over for good
        self.watchers: list[Callable[[OneWayReceiver], None]] = []  # told of each change of it
        self.bookmark: Bookmark | None = None
        self.interrupted = False  # by silence, so that a successor may start at once
        self._salvage = salvage
        self._salvaged_before = salvage.counts()
        self._preamble = preamble
        self._capacity = block_capacity(preamble.scheme, preamble.symbol_size)
        self._resident: OrderedDict[int, _Resident] = OrderedDict()
        self._memory = 0
        self._spool = make_spool()
        self._whole: set[int] = set()  # on the spool, and complete
        full_size = opener.overhead + SYMBOL_HEADER + preamble.symbol_size + options.ip_headers
        start = bookmark or Bookmark(
            limits.FIRST_NUMBER, 0, opener.highest - 1, Liveness(options, full_size, now)
        )
        self._liveness = start.liveness
        self._heard = start.datagram, 0, 0  # the highest number, and the datagrams and bytes
        self._cursor, self._index = start.block, start.source  # the next source to be read
        self._latest = self._reading = start.block - 1
        self._frontier = start.block  # before it, blocks are read whether whole or not
        missed = opener.highest - start.datagram - 1
        self._near = start.block + min(missed // 2, (1 << 31) - WINDOW_BLOCKS)
        self._news: list[tuple[int, float]] = []  # frontiers, and when each takes effect
        self._total = limits.FIRST_NUMBER  # after the last block, once we are draining
        self._first_datagram = opener.highest
        self._failure: PeerError | None = None
        self._rejoined = bookmark is not None
        if self._rejoined:
            away = f"{now - start.liveness.heard_at:.0f} s, in which {missed} datagrams were lost"
            self.inbox.report_gap(f"the broadcast from {self.path} is back after {away}")

    @property
    def timeout(self) -> float:
        return self._liveness.timeout

    @property
    def loss(self) -> float:
        return max(
            0.0, 1 - self.opener.datagrams / (self.opener.highest - self._first_datagram + 1)
        )

    def stats(self) -> Stats:
        groups, packets = map(operator.sub, self._salvage.counts(), self._salvaged_before)
        counters = self._counters(None, self.opener)
        counters |= {"groups_salvaged": groups, "packets_salvaged": packets}
        return Stats(scheme=self._preamble.scheme.name, loss=self.loss, **counters)

    def transmit(self, now: float, out: Datagrams) -> float:
        timeout = self.timeout
        if now >= self.heard_at + timeout and self.state is State.OPEN:
            silence = f"nothing has come from {self.path} for {timeout:g} s"
            error = PeerTimeoutError(f"{silence} (loss until then: {self.loss:.1%})")
            self._break_off(Event.PEER_SILENT, error)
            self.bookmark, self.interrupted = self._mark_after_draining(), True
        if self._news and self._news[0][1] <= now and self._salvage.running:
            self._news[0] = self._news[0][0], now + _STRAGGLERS / 4
        while self._news and self._news[0][1] <= now:
            self._frontier = max(self._frontier, self._news.pop(0)[0])
        if not self.done:
            self._guarded(self._make_room)
        changes_at = self._tell_health(now)
        if self.done:
            self._resident.clear()
            self._spool.close()
            return math.inf
        waiting = self.heard_at + timeout if self.state is State.OPEN else math.inf
        return min(waiting, changes_at, self._news[0][1] if self._news else math.inf)

    def fail(self, error: NetfecError) -> None:
        self.interrupted |= self.state is State.OPEN and isinstance(error, PeerError)
        self._leave_bookmark()
        super().fail(error)

    def _leave_bookmark(self) -> None:
        if self.state is State.OPEN:
            self.bookmark = self._mark(self._cursor, self._index)

    def _mark(self, block: int, source: int) -> Bookmark:
        return Bookmark(block, source, self.opener.highest, self._liveness)

    def _mark_after_draining(self) -> Bookmark:
        """The rest of the last block is still worth having: on a slow link it lasts for minutes."""
        if self._latest < self._cursor:
            return self._mark(self._cursor, self._index)
        resident = self._resident.get(self._latest)
        if resident is None or resident.incoming.block.complete:
            return self._mark(self._latest + 1, 0)
        block = resident.incoming.block
        read = self._index if self._latest == self._cursor else 0
        read = max([read, *map(sum, block.known_runs(0, block.count))])
        return self._mark(*((self._latest, read) if read < block.count else (self._latest + 1, 0)))

    def _tell_health(self, now: float) -> float:
        health: Health | None = Health.SILENT if self.interrupted else None
        changes_at = math.inf
        if self.state is State.OPEN:
            health, changes_at = self._liveness.health(now)
        if health is not self.health:
            self.health = health
            for watcher in self.watchers:
                watcher(self)
        return changes_at

    def _hear(self, opener: Opener, now: float) -> None:
        if self.done:
            return
        heard = opener.highest, opener.datagrams, wire_bytes(opener, self.options.ip_headers)
        sent, arrived, size = map(operator.sub, heard, self._heard)
        self._liveness.hear(now, sent, arrived, size, data=bool(opener.runs))
        self._heard = heard
        for run in opener.runs:
            try:
                self._absorb(run)
            except MalformedError:
                self.malformed += len(run)
        super()._hear(opener, now)
        self._make_room()
        while len(self._resident) > WINDOW_BLOCKS or (
            self._memory > MEMORY_BYTES and self._resident
        ):
            self._evict()

    def _on_frame(self, opener: Opener, number: int, frame: bytes, now: float) -> None:
        if frame[0] == Frame.ABORT:
            error = PeerError(f"{self.path} gave up: {parse_abort(frame)}")
            self._break_off(Event.PEER_ABORTED, error)
        elif frame[0] in (Frame.PROGRESS, Frame.END):
            reader = FieldReader(frame, 1)
            frontier = self._expand(int.from_bytes(reader.take(4)))
            if reader.more:
                self._liveness.announced = min(max(reader.varint(), 1), _LONGEST_INTERVAL)
            if frontier > (self._news[-1][0] if self._news else self._frontier):
                self._news[WINDOW_BLOCKS:] = []
                self._news.append((frontier, now + _STRAGGLERS))
            if frame[0] == Frame.END and self._on(Event.PEER_CLOSED):
                self._total = max(frontier, self._frontier)
        else:
            raise MalformedError("an unexpected frame")

    def _break_off(self, event: Event, error: PeerError) -> None:
        """Read what has come, tell of what has not, and then fail."""
        if self._on(event):
            self._failure, self._news = error, []
            self._total = self._frontier = max(self._cursor, self._latest + 1)

    def _expand(self, low_bits: int) -> int:
        """No block precedes the first, however late we join."""
        number = expand(low_bits, max(self._near, limits.FIRST_NUMBER + (1 << 31)))
        if number >= self._cursor:
            self._near = number
        return number

    def _absorb(self, run: Run) -> None:
        number = self._expand(run.block)
        if number < self._cursor or number in self._whole:
            return
        if not run.sealed:
            raise MalformedError("a broadcast has no open blocks")
        resident = self._fetch(number) or self._admit(number, run)
        self._latest = max(self._latest, number)
        self._resident.move_to_end(number)
        block = resident.incoming.block
        if not block.complete:
            resident.incoming.absorb(run, sealed=True)
            if block.complete:
                resident.unspooled = []
            elif self._preamble.passes > 1:
                longest = self._preamble.scheme.tag_size + block.symbol_size
                wanted = islice(run, 2 * block.count - len(resident.unspooled))
                resident.unspooled += [(name, symbol[:longest]) for name, symbol in wanted]

    def _fetch(self, number: int) -> _Resident | None:
        """A block from memory or from the spool."""
        if number not in self._resident:
            with self._spooling():
                for symbols in self._spool.get(number):
                    resident = self._resident.get(number) or self._admit(number, symbols)
                    resident.incoming.absorb(symbols, sealed=True)
        return self._resident.get(number)

    def _admit(self, number: int, first: Symbols) -> _Resident:
        scheme, size = self._preamble.scheme, self._preamble.symbol_size
        block = first_block(first.cover, True, scheme, self._capacity, size)
        resident = self._resident[number] = _Resident(Incoming(number, scheme, block))
        self._memory += resident.incoming.size
        return resident

    def _release(self, number: int) -> _Resident:
        resident = self._resident.pop(number)
        self._memory -= resident.incoming.size
        return resident

    def _evict(self) -> None:
        number = next(iter(self._resident))
        resident = self._release(number)
        block = resident.incoming.block
        symbols = resident.unspooled
        if block.complete or self._preamble.passes == 1:
            runs = block.known_runs(0, block.count)
            symbols = [source for run in runs for source in block.sources(*run)]
            self._spool.discard(number)
        if symbols:
            with self._spooling():
                self._spool.put(number, block.count, symbols)
        if block.complete:
            self._whole.add(number)

    @contextmanager
    def _spooling(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.fail(NetfecError(f"cannot keep early blocks of the broadcast on disk: {error}"))

    @property
    def _behind(self) -> bool:
        return not self.done

    def _make_room(self) -> None:
        try:
            self._read_on()
        except PeerError:  # a message that we refuse must not cost those after it
            self._cursor, self._index = self._cursor + (self._reading == self._cursor), 0
            self._leave_bookmark()
            raise

    def _read_on(self) -> None:
        while not self.inbox.full and not self.done:
            number, resident = self._cursor, self._resident.get(self._cursor)
            self._reading = number
            if (
                number in self._whole
                or number < self._frontier
                or (resident and resident.incoming.block.complete)
            ):
                self._read(number)
                continue
            if self.state is State.DRAINING and number >= self._total:
                self.ended = self.peer_closed = self._failure is None
                self.error = self._failure
                self._on(Event.FINISHED)
            elif resident and (ready := resident.incoming.block.prefix - self._index) > 0:
                self.inbox.read(resident.incoming.block, number, self._index, ready)
                self._index += ready
            return

    def _read(self, number: int) -> None:
        nth, read = number - limits.FIRST_NUMBER + 1, self._index
        self._cursor, self._index = number + 1, 0
        if self._fetch(number) is None:
            ahead = min(self._frontier, self._spool.first(self._frontier), *self._resident)
            self._cursor = max(self._cursor, ahead)
            count = self._cursor - number
            blocks = f"block {nth}" if count == 1 else f"blocks {nth} to {nth + count - 1}"
            self._report_gap(f"nothing arrived of {blocks}")
        else:
            block = self._release(number).incoming.block
            lacking = f"{block.count - block.known_count} of its {block.count} symbols"
            for first, count in [*block.known_runs(read, block.count), (block.count, 0)]:
                if first > read:
                    self._report_gap(f"block {nth} lacks {lacking}")
                self.inbox.read(block, number, first, count)
                read = first + count
            self._spool.discard(number)
            self._whole.discard(number)
        self.inbox.forget(position(self._cursor))

    def _report_gap(self, what: str) -> None:
        if self.inbox.messages or not self._rejoined:  # or it is the gap that we began with
            self.inbox.report_gap(f"{what}; {self._seen()}")

    def _seen(self) -> str:
        if self._failure is not None:
            return str(self._failure)
        late = "we joined after the start, and since then " if self._joined_late else ""
        return f"{late}{self.loss:.1%} of the datagrams were lost"

    @property
    def _joined_late(self) -> bool:
        return not self._rejoined and self._first_datagram - limits.FIRST_NUMBER > 64

"""The receiver of a broadcast with no feedback. It sends nothing at all.

Blocks are read in order. One that is incomplete is waited for until the sender says that no more of
it will come; then what arrived of it is read, and the holes are reported as gaps. Blocks beyond
our memory wait on the spool, so a late joiner can collect a long transfer over several passes.

A session that ends while its sender may go on leaves a bookmark, from which another takes over.
"""

import math
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from netfec._native.block import Block
from netfec._native.datagrams import Datagrams
from netfec._native.framing import Opener, Run
from netfec.errors import NetfecError, PeerError, PeerTimeoutError
from netfec.protocol.broadcast.block_store import BlockStore
from netfec.protocol.broadcast.liveness import Health, Liveness
from netfec.protocol.broadcast.salvage import Salvage
from netfec.protocol.broadcast.spool import SpoolFactory
from netfec.protocol.congestion.pacing import LONGEST_BATCH
from netfec.protocol.options import Options
from netfec.protocol.session import states
from netfec.protocol.session.base import Session
from netfec.protocol.session.states import Event, State
from netfec.protocol.stats import Stats
from netfec.protocol.transfer.inbox import Inbox
from netfec.protocol.wire import limits
from netfec.protocol.wire.datagram import SYMBOL_HEADER, wire_bytes
from netfec.protocol.wire.fields import FieldReader, MalformedError, expand, position
from netfec.protocol.wire.frames import Frame, parse_abort
from netfec.protocol.wire.limits import WINDOW_BLOCKS
from netfec.protocol.wire.preamble import Preamble

_STRAGGLERS = 0.5  # how long a symbol may trail the news that its block is over
LONGEST_INTERVAL = 1800  # that a sender may announce, in seconds: jrc at 100 bit/s needs less


class Bookmark(NamedTuple):
    """Where a session left off. Nothing before it may be delivered again."""

    block: int
    source: int
    datagram: int  # the highest number heard: only a higher one shows that the sender is back
    liveness: Liveness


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
        self._store = BlockStore(preamble, make_spool())
        full_size = opener.overhead + SYMBOL_HEADER + preamble.symbol_size + options.ip_headers
        start = bookmark or Bookmark(
            limits.FIRST_NUMBER, 0, opener.highest - 1, Liveness(options, full_size, now)
        )
        self._liveness = start.liveness
        self._heard = start.datagram, 0, 0  # the highest number, and the datagrams and bytes
        self._cursor, self._index = start.block, start.source  # the next source to be read
        self._latest = start.block - 1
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
    def read_pause(self) -> float:
        return LONGEST_BATCH / 2

    @property
    def phase(self) -> str | None:
        return self.health

    @property
    def arrivals(self) -> tuple[int, int]:
        return self.opener.highest, self.opener.datagrams

    @property
    def keep_alive(self) -> float:
        return self._liveness.interval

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
            self._store.work()
            self._guarded(self._make_room)
        changes_at = self._tell_health(now)
        if self.done:
            self._store.close()
            return math.inf
        if self._store.busy:
            return now
        waiting = self.heard_at + timeout if self.state is State.OPEN else math.inf
        return min(waiting, changes_at, self._news[0][1] if self._news else math.inf)

    def fail(self, error: NetfecError) -> None:
        if self.state is State.OPEN:
            self.bookmark = self._mark(self._cursor, self._index)
            self.interrupted = isinstance(error, PeerError)
        super().fail(error)

    def _mark(self, block: int, source: int) -> Bookmark:
        return Bookmark(block, source, self.opener.highest, self._liveness)

    def _mark_after_draining(self) -> Bookmark:
        """The rest of the last block is still worth having: on a slow link it lasts for minutes."""
        if self._latest < self._cursor:
            return self._mark(self._cursor, self._index)
        resident = self._store.resident.get(self._latest)
        if resident is None or resident.busy:
            return self._mark(self._latest + 1, 0)
        block = resident.block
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
        with self._spooling():
            for run in opener.runs:
                try:
                    self._absorb(run)
                except MalformedError:
                    self.malformed += len(run)
        super()._hear(opener, now)
        self._make_room()

    def _on_frame(self, opener: Opener, number: int, frame: bytes, now: float) -> None:
        if frame[0] == Frame.ABORT:
            error = PeerError(f"{self.path} gave up: {parse_abort(frame)}")
            self._break_off(Event.PEER_ABORTED, error)
        elif frame[0] in (Frame.PROGRESS, Frame.END):
            reader = FieldReader(frame, 1)
            frontier = self._expand(int.from_bytes(reader.take(4)))
            if reader.more:
                self._liveness.announced = min(max(reader.varint(), 1), LONGEST_INTERVAL)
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
        if number < self._cursor:
            return
        if not run.sealed:
            raise MalformedError("a broadcast has no open blocks")
        self._store.absorb(number, run)
        self._latest = max(self._latest, number)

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
        with self._spooling():
            self._read_on()
            self._store.trim()

    def _read_on(self) -> None:
        store = self._store
        while not self.inbox.full and not self.done:
            number = self._cursor
            if number < self._frontier or store.is_whole(number):
                resident = store.fetch(number)
                if resident is not None and resident.busy:
                    return self.wake()
                self._read(number, None if resident is None else resident.block)
                continue
            if self.state is State.DRAINING and number >= self._total:
                self.ended = self.peer_closed = self._failure is None
                self.error = self._failure
                self._on(Event.FINISHED)
            elif (resident := store.resident.get(number)) and resident.block.prefix > self._index:
                first, self._index = self._index, resident.block.prefix
                self._read_sources(resident.block, number, first, self._index - first)
            break
        return None

    def _read(self, number: int, block: Block | None) -> None:
        nth, read = number - limits.FIRST_NUMBER + 1, self._index
        self._cursor, self._index = number + 1, 0
        if block is None:
            self._cursor = max(self._cursor, self._store.first(self._frontier))
            count = self._cursor - number
            blocks = f"block {nth}" if count == 1 else f"blocks {nth} to {nth + count - 1}"
            self._report_gap(f"nothing arrived of {blocks}")
        else:
            self._store.remove(number)
            lacking = f"{block.count - block.known_count} of its {block.count} symbols"
            for first, count in [*block.known_runs(read, block.count), (block.count, 0)]:
                if first > read:
                    self._report_gap(f"block {nth} lacks {lacking}")
                self._read_sources(block, number, first, count)
                read = first + count
        self.inbox.forget(position(self._cursor))

    def _read_sources(self, block: Block, number: int, first: int, count: int) -> None:
        try:
            self.inbox.read(block, number, first, count)
        except PeerError:  # a message that we refuse must not cost those of later blocks
            if self.state is State.OPEN:
                self.bookmark = self._mark(number + 1, 0)
            raise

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

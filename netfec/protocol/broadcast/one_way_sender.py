"""The sender of a broadcast with no feedback: sized redundancy, interleaved, at a fixed rate.

Blocks are gathered into a group, and the group's blocks take turns on the wire. The n-th block may
fail with probability failure / (n (n + 1)): those shares sum to `failure` for a transfer of any
length, which need not be known beforehand. A feed with a latency has no end to provide for, so
there `failure` bounds the share of its messages that are late or lost.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from netfec._native.block import Block
from netfec._native.datagrams import Datagrams
from netfec.codes.bounds import MIN_FAILURE, symbols_to_deliver
from netfec.errors import NetfecError, UsageError
from netfec.protocol.broadcast.cadence import Cadence, packet_size
from netfec.protocol.broadcast.cutter import Cutter, Deadline
from netfec.protocol.broadcast.egress import Egress
from netfec.protocol.broadcast.spool import SpoolFactory
from netfec.protocol.options import DeclaredLink, Options
from netfec.protocol.session import states
from netfec.protocol.session.base import Session
from netfec.protocol.session.states import Event, State
from netfec.protocol.stats import Stats
from netfec.protocol.transfer.outbox import Outbox
from netfec.protocol.wire import limits
from netfec.protocol.wire.datagram import LABEL_SIZE, SYMBOL_HEADER
from netfec.protocol.wire.fields import low32, varint
from netfec.protocol.wire.frames import Frame, pack_abort
from netfec.protocol.wire.preamble import start_broadcast
from netfec.protocol.wire.writer import DatagramWriter, Path
from netfec.schemes.base import BlockSender, Channel

MAX_DEPTH = 64
GROUP_BYTES = 16 << 20
_STRIDE = 32  # symbols made from a block at once: the kernels serve several in a pass
_PROGRESS_SIZE = 6
_HELD_UP = 0.75  # seconds for which a receiver waits at a block that has failed


@dataclass(slots=True)
class _Turn:
    number: int
    sender: BlockSender
    remaining: int


class OneWaySender(Session):
    transitions = states.ONE_WAY_SENDER

    def __init__(
        self,
        options: Options,
        declared_link: DeclaredLink,
        path: Path,
        make_spool: SpoolFactory,
        entropy: Callable[[int], bytes],
        now: float,
    ) -> None:
        super().__init__(options, path, now)
        if options.rate is None:
            raise UsageError("a one-way broadcast needs a rate: no feedback can tell it the link's")
        self._rate = options.rate / 8
        channel = Channel(declared_link.loss, declared_link.burst, declared_link.ber)
        size, packets = packet_size(options, self._rate), 1
        self._envelope = options.scheme.envelope(channel, size)
        if self._envelope is not None:
            packets = len(self._envelope.wrap(b"", 0, 0))
            size = packet_size(options, self._rate, packets)
            self._envelope = options.scheme.envelope(channel, size)
        full_seconds = packets * (size + options.ip_headers) / self._rate
        if self._envelope is None and declared_link.ber:
            raise UsageError(f"{options.scheme.name} cannot use damaged packets: ber needs jrc")
        self._channel = (
            Channel(self._envelope.loss, self._envelope.burst) if self._envelope else channel
        )
        size = self._envelope.datagram_size if self._envelope else size
        sealer, symbols = start_broadcast(
            options.scheme, declared_link.repeat, size, options.key, entropy
        )
        self.outbox: Outbox = Outbox(options.scheme, symbols)
        self._writer = DatagramWriter(sealer, path, size, options.ip_headers)
        self._declared_link = declared_link
        bare = sum(len(each) + options.ip_headers for each in self._wrap(bytes(sealer.overhead), 0))
        frame_seconds = (bare + _PROGRESS_SIZE) / self._rate
        self._cadence = Cadence(options.timeout, frame_seconds, full_seconds)
        # Beyond that, the outage and what has piled up would near a receiver's timeout.
        patience = options.timeout / 3
        self._egress = Egress(self._rate, options.mtu, options.ip_headers, patience, now)
        most = GROUP_BYTES // (self.outbox.capacity * symbols)
        self._depth = min(math.ceil(self._channel.burst), most, MAX_DEPTH)
        self._quota(self.outbox.capacity, limits.FIRST_NUMBER, self._depth)  # may refuse the link
        self._spool = make_spool()
        self._quotas: list[int] = []  # of each block, kept for further passes
        headers = bare + SYMBOL_HEADER
        timely = None
        if options.latency is not None:
            timely = Deadline(options.latency, full_seconds / (symbols + headers))
        self._cutter = Cutter(
            self.outbox, options.scheme, self._depth, headers, self._repair, timely
        )
        self._turns: list[_Turn] = []
        self._framed = Datagrams()
        self._pass = 1
        self._next_block = self._frontier = self._told = self._blocks = limits.FIRST_NUMBER
        self._told_at = self._news_told_at = now
        self._idling = False  # whether what was framed last is a PROGRESS
        self._symbols = self._sources = 0

    @property
    def damage_tolerant(self) -> bool:
        """Whether the datagrams must go without UDP checksums."""
        return self._envelope is not None

    @property
    def flushed(self) -> bool:
        pending = self._cutter.pending or self._turns or self._pending or self._egress.pending
        begun_again = self._pass > 1 or self.state in (State.CLOSING, State.CLOSED)
        return self.error is None and (begun_again or not pending)

    def stats(self) -> Stats:
        counters = self._counters(None) | {
            "datagrams_sent": self._egress.datagrams,
            "wire_bytes_sent": self._egress.bytes,
            "symbols_sent": self._symbols,
            "repair_symbols_sent": max(0, self._symbols - self._sources),
            "messages_expired": self.outbox.expired,
        }
        return Stats(scheme=self.options.scheme.name, rate=8 * self._rate, **counters)

    @property
    def getting_out(self) -> bool:
        """Whether packets have left this host, and no outage has stopped them since."""
        return self._egress.open

    def keep_alive_every(self, seconds: float) -> None:
        """For a receiver that heeds the announced interval, as none of release 1.0.0 does."""
        self._cadence.choose(seconds)
        self.wake()

    def move(self, path: Path) -> None:
        self.path = path

    def hurry(self) -> None:
        self._cutter.hurry()
        self.wake()

    def take_shortfall(self) -> NetfecError | None:
        shortfall, self._egress.shortfall = self._egress.shortfall, None
        return shortfall

    def on_unsent(self, error: NetfecError, packet: bytes | None = None) -> None:
        """This host has not sent a packet of our last turn, or else any of them."""
        if self.done:
            self.error = self.error or error
        self._egress.take_back(error, packet)
        self.wake()

    def transmit(self, now: float, out: Datagrams) -> float:
        egress = self._egress
        egress.settle(now)
        leaving = self.state is State.ABORTING or (self.closing and egress.dropping)
        if egress.obstacle and (leaving or egress.hopeless(now)):
            self.fail(egress.obstacle)
        if not (self._pending or egress.pending) and self._on(Event.FINISHED):
            self.error = self.error or self.take_shortfall()
        if self.done:
            self._spool.close()
            return math.inf
        try:
            self._cutter.gather(now)
            return egress.send(now, out, self.path, partial(self._refill, now))
        except OSError as error:
            failure = NetfecError(f"cannot keep the data for another pass: {error}")
            self.abort("the sender could not keep the data for another pass", failure)
            return now

    @property
    def _pending(self) -> bool:
        return len(self._framed) > 0

    def _refill(self, now: float) -> float:
        if not self._pending and (idle_until := self._produce(now)) > now:
            return idle_until
        if self._envelope is None:
            self._egress.packets.extend(datagram for datagram, _ in self._framed)
            self._framed.clear()
        else:
            number = self._writer.sealer.next_number - len(self._framed)
            self._egress.packets.extend(self._wrap(self._framed[0][0], number))
            self._framed.drop(1)
        if self._idling:
            self._egress.expendable.extend(self._egress.packets)
        return now

    def _wrap(self, datagram: bytes, number: int) -> list[bytes]:
        if self._envelope is None:
            return [datagram]
        stream = int.from_bytes(self._writer.sealer.prefix[1:LABEL_SIZE])
        return self._envelope.wrap(datagram, stream, number)

    def _produce(self, now: float) -> float:
        """Frame the next datagrams. If there are none, return when there may be."""
        self._idling = False
        if self.state in (State.CLOSING, State.ABORTING):
            return math.inf
        cadence = self._cadence
        news_at = math.inf if self._frontier == self._told else self._told_at + cadence.news_every
        sent_at = self._egress.sent_at
        progress_at = min(news_at, sent_at + cadence.pause(sent_at - self._news_told_at))
        if now < news_at and not (self._turns or self._cutter.sharing):
            self._start_group(now)
        if now < news_at and self._turns:
            self._take_turns()
        elif now < news_at and self._cutter.sharing and now >= self._cutter.due_at:
            self._send_sources(now)
        elif now < news_at and self._on(Event.FLUSHED):
            self._say(self._progress(Frame.END))
        elif now >= progress_at:
            frame = self._progress(Frame.PROGRESS) + varint(cadence.announced)
            self._writer.control(self._framed, frame)
            if self._frontier != self._told:
                self._news_told_at = now
            self._told, self._told_at, self._idling = self._frontier, now, True
        else:
            return min(progress_at, self._cutter.due_at)
        return now

    def _send_sources(self, now: float) -> None:
        sources, block = self._cutter.take_sources(now)
        self._writer.sealer.interleaved(self._framed, self.path, [(self._next_block, sources)])
        self._symbols += len(sources)
        self._sources += len(sources)
        if block is not None:
            self._enlist(block, self._quota(block.count, self._next_block, 1), sent=block.count)
            self._blocks = self._next_block

    def _start_group(self, now: float) -> None:
        if now >= self._cutter.due_at:
            blocks = self._cutter.take_group(now)
            for block in blocks:
                depth = sum(other.count >= block.count for other in blocks)
                self._enlist(block, self._quota(block.count, self._next_block, depth))
            self._blocks = self._next_block
        elif self.closing and self._blocks > limits.FIRST_NUMBER:
            if self._next_block == self._blocks and self._pass < self._declared_link.repeat:
                self._pass, self._next_block = self._pass + 1, limits.FIRST_NUMBER
            for number in range(
                self._next_block, min(self._next_block + self._depth, self._blocks)
            ):
                data = b"".join(row for batch in self._spool.get(number) for _, row in batch)
                quota = self._quotas[number - limits.FIRST_NUMBER]
                self._enlist(Block.of(data, self.outbox.symbol_size), quota)

    def _enlist(self, block: Block, quota: int, sent: int = 0) -> None:
        number = self._next_block
        if self._pass == 1:
            self._sources += block.count - sent
            if self._declared_link.repeat > 1:
                self._spool.put(number, block.count, [(0, block.read(0, block.count))])
                self._quotas.append(quota)
        sender = self.options.scheme.sender(block, number & 0xFFFF_FFFF)
        sender.skip(quota * (self._pass - 1) + sent)
        self._turns.append(_Turn(number, sender, quota - sent))
        self._next_block += 1

    def _repair(self, count: int) -> int:
        return self._quota(count, self._next_block, 1) - count

    def _quota(self, count: int, number: int, depth: int) -> int:
        nth = number - limits.FIRST_NUMBER + 1
        latency = self.options.latency
        parts = nth * (nth + 1) if latency is None else 1 + 2 * _HELD_UP / latency
        # Rounded down to a power of two, so that most blocks share a result.
        share = 2.0 ** math.floor(math.log2(self._declared_link.failure / parts))
        channel = replace(self._channel, depth=depth)
        return self.options.scheme.symbols_to_send(count, channel, max(share, 2 * MIN_FAILURE))

    def _take_turns(self) -> None:
        batches = []
        for turn in self._turns:
            symbols = turn.sender.emit(min(turn.remaining, _STRIDE))
            turn.remaining -= len(symbols)
            self._symbols += len(symbols)
            batches.append((turn.number, symbols))
        self._writer.sealer.interleaved(self._framed, self.path, batches)
        self._turns = [turn for turn in self._turns if turn.remaining]
        if not self._turns and self._pass == self._declared_link.repeat:
            self._frontier = self._next_block

    def _progress(self, kind: Frame) -> bytes:
        """Nothing more will come of the blocks before the frontier."""
        return bytes([kind]) + low32(self._frontier)

    def _say(self, frame: bytes) -> None:
        channel, failure = self._channel, self._declared_link.failure / 10
        copies = symbols_to_deliver(1, channel.loss, failure, channel.burst)
        self._writer.control(self._framed, frame, max(copies, self._cadence.least_copies))

    def _abort(self, reason: str) -> None:
        self._framed.clear()
        self._egress.packets.clear()
        self._idling = False
        self._say(pack_abort(reason))

"""The sender of a broadcast with no feedback: sized redundancy, interleaved, at a fixed rate.

Blocks are gathered into a group, and the group's blocks take turns on the wire. The n-th block may
fail with probability failure / (n (n + 1)): those shares sum to `failure` for a transfer of any
length, which need not be known beforehand.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from netfec._native.block import Block
from netfec._native.datagrams import Datagrams
from netfec.codes.bounds import MIN_FAILURE, symbols_to_deliver
from netfec.errors import NetfecError, UsageError
from netfec.protocol.broadcast.spool import SpoolFactory
from netfec.protocol.congestion.pacing import Pacer
from netfec.protocol.options import DeclaredLink, Options
from netfec.protocol.session import states
from netfec.protocol.session.base import Session
from netfec.protocol.session.states import Event, State
from netfec.protocol.stats import Stats
from netfec.protocol.transfer.outbox import Outbox
from netfec.protocol.transfer.sender import MAX_BATCH
from netfec.protocol.wire import limits
from netfec.protocol.wire.datagram import LABEL_SIZE
from netfec.protocol.wire.fields import low32
from netfec.protocol.wire.frames import Frame, pack_abort
from netfec.protocol.wire.preamble import start_broadcast
from netfec.protocol.wire.writer import DatagramWriter, Path
from netfec.schemes.base import BlockSender, Channel

MAX_DEPTH = 64
GROUP_BYTES = 16 << 20
# A group that is not full leaves after a lull in the messages, or when the first has waited long.
_LULL = 0.005
_LONGEST_WAIT = 0.1
_PROGRESS_EVERY = 0.25
_KEEP_ALIVE = 1.0
_STRIDE = 32  # symbols made from a block at once: the kernels serve several in a pass
_LEAST_COPIES = 8  # of the last frame, which a worse link than declared needs most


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
        channel = Channel(declared_link.loss, declared_link.burst, declared_link.ber)
        self._envelope = options.scheme.envelope(channel, options.datagram_size)
        if self._envelope is None and declared_link.ber:
            raise UsageError(f"{options.scheme.name} cannot use damaged packets: ber needs jrc")
        self._channel = (
            Channel(self._envelope.loss, self._envelope.burst) if self._envelope else channel
        )
        size = self._envelope.datagram_size if self._envelope else options.datagram_size
        sealer, symbols = start_broadcast(
            options.scheme, declared_link.repeat, size, options.key, entropy
        )
        self.outbox: Outbox = Outbox(options.scheme, symbols)
        self._writer = DatagramWriter(sealer, path, size, options.ip_headers)
        self._declared_link = declared_link
        self._rate = options.rate / 8
        self._pacer = Pacer(options.mtu, now)
        most = GROUP_BYTES // (self.outbox.capacity * symbols)
        self._depth = min(math.ceil(self._channel.burst), most, MAX_DEPTH)
        self._quota(self.outbox.capacity, limits.FIRST_NUMBER, self._depth)  # may refuse the link
        self._spool = make_spool()
        self._quotas: list[int] = []  # of each block, kept for further passes
        self._gathered: list[Block] = []
        self._turns: list[_Turn] = []
        self._framed = Datagrams()
        self._packets: deque[bytes] = deque()
        self._pass = 1
        self._next_block = self._frontier = self._told = self._blocks = limits.FIRST_NUMBER
        self._pushed = 0
        self._pushed_at = self._first_pushed_at = self._sent_at = self._told_at = now
        self._datagrams = self._bytes = self._symbols = self._sources = self._unsent = 0

    @property
    def damage_tolerant(self) -> bool:
        """Whether the datagrams must go without UDP checksums."""
        return self._envelope is not None

    @property
    def flushed(self) -> bool:
        pending = self.outbox.queue.size or self._gathered or self._turns or self._pending
        begun_again = self._pass > 1 or self.state in (State.CLOSING, State.CLOSED)
        return self.error is None and (begun_again or not pending)

    def stats(self) -> Stats:
        counters = self._counters(None) | {
            "datagrams_sent": self._datagrams,
            "wire_bytes_sent": self._bytes,
            "symbols_sent": self._symbols,
            "repair_symbols_sent": max(0, self._symbols - self._sources),
            "messages_expired": self.outbox.expired,
        }
        return Stats(scheme=self.options.scheme.name, rate=8 * self._rate, **counters)

    def on_unsent(self, error: NetfecError) -> None:
        """Success means sent, so this host may drop no more than the link was declared to."""
        self._unsent += 1
        if self._unsent > self._declared_link.loss * self._datagrams / 2:
            self.fail(error)
            self.error = self.error or error  # its last turn may be the one that failed

    def transmit(self, now: float, out: Datagrams) -> float:
        if self.done:
            self._spool.close()
            return math.inf
        try:
            idle_until = self._send(now, out)
        except OSError as error:
            failure = NetfecError(f"cannot keep the data for another pass: {error}")
            self.abort("the sender could not keep the data for another pass", failure)
            return now
        return max(idle_until, self._pacer.ready_at)

    @property
    def _pending(self) -> bool:
        return bool(self._packets or len(self._framed))

    def _send(self, now: float, out: Datagrams) -> float:
        self._gather(now)
        for _ in range(min(self._pacer.allowance(now, self._rate), MAX_BATCH)):
            if not self._pending and (idle_until := self._produce(now)) > now:
                return idle_until
            if not self._packets:
                self._packets.extend(self._unframe())
            packet = self._packets.popleft()
            out.append(packet, self.path)
            size = len(packet) + self._writer.ip_headers
            self._pacer.spend(size)
            self._datagrams += 1
            self._bytes += size
            self._sent_at = now
        return now

    def _unframe(self) -> list[bytes]:
        if self._envelope is None:
            packets = [datagram for datagram, _ in self._framed]
            self._framed.clear()
            return packets
        sealer = self._writer.sealer
        stream, number = int.from_bytes(sealer.prefix[1:LABEL_SIZE]), sealer.next_number
        packets = self._envelope.wrap(self._framed[0][0], stream, number - len(self._framed))
        self._framed.drop(1)
        return packets

    def _produce(self, now: float) -> float:
        """Frame the next datagrams. If there are none, return when there may be."""
        if self._on(Event.FINISHED):
            self._spool.close()
            return math.inf
        news_at = math.inf if self._frontier == self._told else self._told_at + _PROGRESS_EVERY
        progress_at = min(news_at, self._sent_at + min(_KEEP_ALIVE, self.options.timeout / 20))
        if now < news_at and (self._turns or self._start_group(now)):
            self._take_turns()
        elif now < news_at and self._on(Event.FLUSHED):
            self._say(self._progress(Frame.END))
        elif now >= progress_at:
            self._writer.control(self._framed, self._progress(Frame.PROGRESS))
            self._told, self._told_at = self._frontier, now
        else:
            return min(progress_at, self._group_due_at())
        return now

    def _gather(self, now: float) -> None:
        """Cut full blocks as messages come, so that the application can go on sending."""
        outbox = self.outbox
        if outbox.queue.pushed > self._pushed:
            if outbox.queue.taken == self._pushed and not self._gathered:
                self._first_pushed_at = now
            self._pushed, self._pushed_at = outbox.queue.pushed, now
        outbox.drop_stale(now)
        full = outbox.capacity * outbox.symbol_size
        while outbox.queue.size >= full and len(self._gathered) < self._depth:
            self._cut(now)

    def _cut(self, now: float) -> None:
        block = self.outbox.new_block(may_grow=False)
        while self.outbox.queue.size and not block.sealed:
            self.outbox.fill(block, block.capacity)
            self.outbox.drop_stale(now)
        block.extend(block.count, sealed=True)
        self._gathered.append(block)

    def _group_due_at(self) -> float:
        if not self._gathered and not self.outbox.queue.size:
            return math.inf
        if self.closing or len(self._gathered) == self._depth:
            return -math.inf
        return min(self._pushed_at + _LULL, self._first_pushed_at + _LONGEST_WAIT)

    def _start_group(self, now: float) -> bool:
        if now >= self._group_due_at():
            while self.outbox.queue.size and len(self._gathered) < self._depth:
                self._cut(now)
            blocks, self._gathered = self._gathered, []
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
        return bool(self._turns)

    def _enlist(self, block: Block, quota: int) -> None:
        number = self._next_block
        if self._pass == 1:
            self._sources += block.count
            if self._declared_link.repeat > 1:
                self._spool.put(number, block.count, [(0, block.read(0, block.count))])
                self._quotas.append(quota)
        sender = self.options.scheme.sender(block, number & 0xFFFF_FFFF)
        sender.skip(quota * (self._pass - 1))
        self._turns.append(_Turn(number, sender, quota))
        self._next_block += 1

    def _quota(self, count: int, number: int, depth: int) -> int:
        nth = number - limits.FIRST_NUMBER + 1
        # Rounded down to a power of two, so that most blocks share a result.
        share = 2.0 ** math.floor(math.log2(self._declared_link.failure / (nth * (nth + 1))))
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
        self._writer.control(self._framed, frame, max(copies, _LEAST_COPIES))

    def _abort(self, reason: str) -> None:
        self._framed.clear()
        self._packets.clear()
        self._say(pack_abort(reason))

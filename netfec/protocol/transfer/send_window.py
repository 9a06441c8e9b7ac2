"""The blocks in flight: cutting them, choosing which to serve, and letting them go."""

import math
from collections import deque
from typing import NamedTuple

from netfec._native.block import Block
from netfec.protocol.transfer.outbox import Outbox
from netfec.protocol.transfer.outgoing import Outgoing, RepairPolicy
from netfec.protocol.transfer.risk import Risk
from netfec.protocol.wire import limits
from netfec.protocol.wire.feedback import UNSEEN, Feedback
from netfec.protocol.wire.fields import INDEX_BITS, MalformedError, position
from netfec.protocol.wire.limits import WINDOW_BLOCKS, WINDOW_BYTES
from netfec.schemes.base import BadReportError, Scheme

# A block that cannot stay open is cut short on a slow link, though short ones need more repair.
_CLOSED_BLOCK_STRETCH, _SHORTEST_BLOCK = 8, 16


class _Span(NamedTuple):
    """Sources that were cut together."""

    end: int  # position
    size: int  # bytes of messages
    messages: range  # the numbers of those that end in it
    midway: bool  # whether the next message begins in it, or runs through it
    expiry: float


class SendWindow:
    def __init__(self, scheme: Scheme, outbox: Outbox, receivers: int, open_blocks: bool) -> None:
        first = position(limits.FIRST_NUMBER)
        self.end = first  # after the last source
        self.base = first  # every receiver has all before this
        self.horizon = first  # and need wait for nothing before this
        self.bases = dict.fromkeys(range(receivers), first)
        self.exposed = False  # whether any block may want protection
        self.messages_settled = 0  # all before have been confirmed, or have expired
        self.bytes_delivered = self.expired = self.bad_reports = 0
        self._confirmed = self._rounds = 0
        self._scheme = scheme
        self._open_blocks = open_blocks
        self._outbox = outbox
        self._seats = receivers
        self._next_block = limits.FIRST_NUMBER
        self._blocks: dict[int, Outgoing] = {}
        self._due: dict[int, Outgoing] = {}
        self._open: Outgoing | None = None
        self._spans: deque[_Span] = deque()
        self._cut_short = -1  # a message that was given up before the span in which it ends
        self._read = dict.fromkeys(self.bases, limits.FIRST_NUMBER)  # blocks that each has freed
        self._charges: deque[int] = deque()  # bytes, for each block that some receiver holds
        self._charged = 0
        self._carried = 0.5

    @property
    def flushed(self) -> bool:
        return not self._outbox.queue.size and self.base >= self.end

    @property
    def has_symbols(self) -> bool:
        outbox = self._outbox
        return bool(self._due) or (outbox.queue.size >= outbox.least and self._has_room())

    @property
    def room(self) -> int:
        return WINDOW_BYTES - self._charged

    @property
    def next_expiry(self) -> float:
        return min(self._outbox.next_expiry, self._spans[0].expiry if self._spans else math.inf)

    @property
    def holds_open_block(self) -> bool:
        return self._open is not None

    @property
    def oversized(self) -> bool:
        """Whether a block has larger symbols than new blocks get."""
        size = self._outbox.symbol_size
        return any(each.block.symbol_size > size for each in self._blocks.values())

    @property
    def tally(self) -> tuple[int, int]:
        """The blocks that are confirmed, an open one included, and the rounds that they took."""
        if self._open is None or self.base < self.end:
            return self._confirmed, self._rounds
        return self._confirmed + 1, self._rounds + self._open.rounds

    def next_block(self, limit: int, timely: int, now: float) -> Outgoing | None:
        """The oldest block with symbols due, after cutting new sources if there is none.

        `timely` is how many symbols the link carries in the time that a block should take.
        """
        while self._due:
            outgoing = self._due[min(self._due)]
            if outgoing.due():
                self.exposed = True
                return outgoing
            del self._due[outgoing.number]
        self._outbox.drop_stale(now)
        if not self.has_symbols:
            return None
        self.exposed = True
        return self._cut(limit, timely, now)

    def served(self, outgoing: Outgoing) -> None:
        if not outgoing.due():
            del self._due[outgoing.number]

    def protect(self, loss: float, strength: float) -> None:
        """Owe repair ahead of feedback for what is in flight."""
        for outgoing in self._blocks.values():
            if outgoing.exposed:
                self._carried = outgoing.protect(loss, strength, self._carried)
                if outgoing.due():
                    self._due[outgoing.number] = outgoing
        self.exposed = False

    def secure(self, last_block: int, risk: Risk) -> int:
        """Owe what the blocks up to this one need if no more feedback comes, and say how much."""
        owed = 0
        for number, outgoing in self._blocks.items():
            if number <= last_block and (more := outgoing.secure(risk)):
                self._due[number], owed = outgoing, owed + more
        return owed

    def forget_repair(self) -> None:
        for outgoing in self._blocks.values():
            outgoing.forget_repair()
        self._due = {number: each for number, each in self._due.items() if each.due()}

    def expire(self, now: float) -> None:
        """Give up on the stale messages at the front."""
        self._outbox.drop_stale(now)
        if not self._spans or self._spans[0].expiry > now:
            return
        while self._spans and self._spans[0].expiry <= now:
            span = self._spans.popleft()
            self.horizon, self.expired = span.end, self.expired + len(span.messages)
            self._cut_short = span.messages.stop if span.midway else -1
        if not self._spans:
            self.retire_open_block()
        for number in [each for each in self._blocks if each < self.horizon >> INDEX_BITS]:
            self._forget(number)

    def retire_open_block(self) -> None:
        """Let both ends free a block of which nothing is wanted any more."""
        if self._open is not None:
            self._confirmed, self._rounds = self.tally
            self.horizon = position(self._open.number + 1)
            self._forget(self._open.number)
            self._open = None

    def check(self, feedback: Feedback) -> None:
        if feedback.base > max(self.end, self.horizon) or feedback.end > self._next_block:
            raise MalformedError("feedback names symbols that were never sent")

    def hear(self, receiver: int, feedback: Feedback, settled: int, policy: RepairPolicy) -> bool:
        """Take feedback, and say whether the receiver has gained anything."""
        gained = feedback.base > self.bases[receiver]
        for number, outgoing in list(self._blocks.items()):
            if number >= feedback.end and (feedback.partial or outgoing.first_datagram > settled):
                break
            if receiver not in outgoing.waiting:
                continue
            state = feedback.states.get(number, UNSEEN if number >= feedback.end else None)
            if state is None and outgoing.block.sealed:
                self._release(outgoing, receiver)
                gained = True
            elif state is not None and feedback.base < position(number, outgoing.block.count):
                try:
                    gained |= outgoing.hear(receiver, state, settled, policy)
                except BadReportError:
                    self.bad_reports += 1
                if outgoing.due():
                    self._due[number] = outgoing
            elif self._seats == 1:
                outgoing.exposed = 0
        self.advance(receiver, feedback.base, feedback.unread)
        return gained

    def advance(self, receiver: int, base: int, unread: int = 0) -> None:
        self.bases[receiver] = max(self.bases[receiver], base)
        self._read[receiver] = max(self._read[receiver], (base >> INDEX_BITS) - unread)
        self._slide()

    def drop(self, receiver: int) -> None:
        """Go on without a receiver."""
        del self.bases[receiver], self._read[receiver]
        for outgoing in list(self._blocks.values()):
            if receiver in outgoing.waiting:
                self._release(outgoing, receiver)
        if self.bases:
            self._slide()

    def _slide(self) -> None:
        self.base = min(self.bases.values())
        while self._spans and self._spans[0].end <= self.base:
            span = self._spans.popleft()
            self.bytes_delivered += span.size
            self.messages_settled = span.messages.stop
            self.expired += self._cut_short in span.messages
        held = self._next_block - min(self._read.values())
        while len(self._charges) > max(held, 0):
            self._charged -= self._charges.popleft()

    def _release(self, outgoing: Outgoing, receiver: int) -> None:
        outgoing.release(receiver)
        if not outgoing.waiting:
            self._confirmed += 1
            self._rounds += outgoing.rounds
            self._forget(outgoing.number)

    def _forget(self, number: int) -> None:
        self._blocks.pop(number, None)
        self._due.pop(number, None)

    def _has_room(self) -> bool:
        size = self._outbox.longest * self._outbox.symbol_size
        fits = self._charged + size <= WINDOW_BYTES and len(self._charges) < WINDOW_BLOCKS - 1
        return fits or self._open is not None

    def _cut(self, limit: int, timely: int, now: float) -> Outgoing:
        outbox, most = self._outbox, max(_CLOSED_BLOCK_STRETCH * timely, _SHORTEST_BLOCK)
        whole = timely >= outbox.capacity or not self._open_blocks
        if outbox.top_up:
            outbox.top_up(min(most if whole else limit, outbox.longest) * outbox.symbol_size)
        if self._open is not None:
            outgoing = self._open
            self._fill(outgoing.block, outgoing.number, limit, timely, now)
            outgoing.reschedule()
        else:
            number, block = self._next_block, outbox.new_block(self._open_blocks, most)
            self._fill(block, number, limit, timely, now)
            outgoing = Outgoing(number, block, self._scheme, set(self.bases), self._seats)
            self._blocks[number] = outgoing
            self._next_block += 1
            self._charges.append(block.capacity * block.symbol_size)
            self._charged += self._charges[-1]
        self._open = None if outgoing.block.sealed else outgoing
        self._due[outgoing.number] = outgoing
        if outbox.top_up:
            outbox.top_up(outbox.least)
        return outgoing

    def _fill(self, block: Block, number: int, limit: int, timely: int, now: float) -> None:
        """An open block takes only what can leave now, so later messages and repair can join it."""
        queue = self._outbox.queue
        at_once = block.capacity - block.count <= timely and self._outbox.fills(block)
        growing = self._open_blocks and not at_once and block.capacity <= self._outbox.capacity
        stop = block.count + limit if growing else block.capacity
        while True:
            size, first = queue.taken_bytes, queue.taken
            expiry = self._outbox.fill(block, stop - block.count)
            contents = queue.taken_bytes - size, range(first, queue.taken), queue.midway
            self._outbox.drop_stale(now)
            last = block.sealed or block.count >= stop or not self._outbox.fills_a_source
            if last and not self._open_blocks:
                block.extend(block.count, sealed=True)
            self.end = position(number + 1) if block.sealed else position(number, block.count)
            self._spans.append(_Span(self.end, *contents, expiry))
            if last:
                return

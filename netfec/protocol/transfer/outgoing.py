"""One block on its way, and how many more symbols it is owed."""

import math
from collections import deque

from netfec._native.block import Block, Symbols
from netfec.protocol.transfer.risk import Risk
from netfec.protocol.wire.feedback import BlockState
from netfec.schemes.base import BadReportError, BlockSender, Scheme

# Standard deviations of loss that repair ahead of feedback covers, at `protection` 1. A lone
# message then gets about one repair symbol at 10% loss and two at 30%, and later ones cover it too.
_DEVIATIONS = 2.9
_MAX_BOOST = 0.9  # the most loss that a request is scaled up for, in case the estimate is stale
_MEMORY = 1 << 14  # batches of one block that may be in flight
_PATIENCE = 0.45  # seconds: a block that has waited so long gets a margin, to spare it more rounds
_FRUITLESS_ROUNDS = 3
_MARGIN_SHARE = 0.02  # of the symbols that it holds up: the most that a round's margin may cost


class RepairPolicy:
    def __init__(self, loss: float, round_trip: float, in_a_round_trip: float) -> None:
        """`in_a_round_trip` counts symbols."""
        self.loss, self.round_trip, self.in_a_round_trip = loss, round_trip, in_a_round_trip

    def symbols_for(self, lacking: int, count: int, rounds: int) -> int:
        """How many to send for `lacking` more to arrive, of a block of `count` after `rounds`."""
        loss, margin = min(self.loss, _MAX_BOOST), 0.0
        if rounds * self.round_trip > _PATIENCE:
            affordable = _MARGIN_SHARE * rounds * min(count, self.in_a_round_trip)
            margin = min(_DEVIATIONS * math.sqrt(lacking * loss) + 0.5, affordable)
        return math.floor((lacking + margin) / (1 - loss))


class Outgoing:
    def __init__(self, number: int, block: Block, scheme: Scheme, receivers: set[int], seats: int):
        self.number = number
        self.block = block
        self.waiting = receivers  # those that lack part of the block
        self.sent = self.repairs = 0
        self.first_datagram = math.inf
        self.rounds = self._fruitful_round = 1
        self.exposed = 0  # symbols sent since the block was last protected
        self.fragments: list[bytes] = []  # of the last symbol, that have yet to leave
        self._rateless = scheme.rateless
        self._sender: BlockSender = scheme.sender(block, number & 0xFFFF_FFFF, seats)
        self._owed = 0
        self._protecting = 0  # of the symbols owed, those that are protection themselves
        self._cover = 0  # the sources among which the symbols owed have been lost
        # For each batch: its last datagram, its symbols, and whether they were scheduled.
        self._in_flight: deque[tuple[int, int, bool]] = deque(maxlen=_MEMORY)
        self._fragmented_loss: float | None = None
        self._progress: dict[int, int] = {}
        self._heard: dict[int, tuple[int, int]] = {}  # as of which datagram each has how much
        self._secured = self._unsecured = 0  # sources; and symbols sent since, for the others
        self._round_began: float = 0  # the first datagram of the latest round of repair
        if len(receivers) < seats:
            for absent in set(range(seats)) - receivers:
                self._sender.release(absent)
        self.reschedule()

    def due(self) -> int:
        return self._scheduled + self._owed + bool(self.fragments)

    def reschedule(self) -> None:
        """After the block has grown, and after each call of the scheme."""
        self._scheduled: int = self._sender.scheduled

    @property
    def stuck(self) -> bool:
        return self.rounds >= self._fruitful_round + _FRUITLESS_ROUNDS

    def emit(self, limit: int, next_datagram: int) -> Symbols:
        if scheduled := self._scheduled:
            symbols = self._sender.emit(min(limit, scheduled))
        elif self._protecting or not self._cover:
            symbols = self._sender.emit(min(limit, self._owed))
        else:
            symbols = self._sender.emit_over(min(limit, self._owed), self._cover)
        self.reschedule()
        count = exposed = len(symbols)
        if not scheduled:
            exposed -= min(count, self._protecting)
            self._owed -= count
            self._protecting -= count - exposed
        if not self.sent:
            self.first_datagram = next_datagram
        if self._round_began == math.inf:
            self._round_began = next_datagram
        self.sent += count
        if self.sent - self.block.count > self.repairs:
            self.repairs = self.sent - self.block.count
        self.exposed += exposed
        self._unsecured += exposed
        self._in_flight.append((next_datagram + count - 1, count, scheduled > 0))
        return symbols

    def on_fragmented(self, fragments: list[bytes], loss: float) -> None:
        """The last symbol leaves in these, with which a symbol has this chance of loss."""
        self.fragments = fragments
        self._fragmented_loss = loss

    def take_fragments(self, limit: int, next_datagram: int) -> list[bytes]:
        last = next_datagram + len(self.fragments) - 1
        self._in_flight[-1] = (last, *self._in_flight[-1][1:])
        taken, self.fragments = self.fragments[:limit], self.fragments[limit:]
        return taken

    def forget_repair(self) -> None:
        """What is owed was sized for a loss that has ended. The next feedback asks anew."""
        self._owed = self._protecting = self.exposed = 0
        self.fragments, self._fruitful_round = [], self.rounds

    def protect(self, loss: float, strength: float, carried: float) -> float:
        """Owe repair for the exposed symbols. Returns the fraction of a symbol left over."""
        loss = loss if self._fragmented_loss is None else self._fragmented_loss
        expected, self.exposed = self.exposed * loss, 0
        if not self._rateless:
            return carried
        mean = min(strength, 1) * expected / (1 - min(loss, _MAX_BOOST))
        wanted = carried + mean + strength * _DEVIATIONS * math.sqrt(expected)
        # No later repair will cover a sealed block, so it does not wait for fractions to add up.
        count = math.floor(max(wanted, wanted - carried + 0.8) if self.block.sealed else wanted)
        self._owed += count
        self._protecting += count
        return max(0.0, wanted - count)

    def secure(self, risk: Risk) -> int:
        """Owe what the sources since the last call need if no more feedback comes in time."""
        fresh, self._secured = self.block.count - self._secured, self.block.count
        since, self._unsecured = self._unsecured, 0
        if not (fresh and self._rateless):
            return 0
        if self._fragmented_loss is not None:
            risk = risk._replace(loss=self._fragmented_loss)
        wanted = 0
        for receiver in self.waiting:
            settled, at_hand = self._heard.get(receiver, (-1, 0))
            need, in_flight = self.block.count - at_hand, self._sent_after(settled)[0]
            if in_flight >= since:  # its feedback says nothing of these sources
                need, in_flight = fresh, since
            wanted = max(wanted, risk.symbols_for(need) - in_flight - self._scheduled)
        self._owed = self._protecting = max(self._owed, wanted)
        return self._owed

    def hear(self, receiver: int, state: BlockState, settled: int, policy: RepairPolicy) -> bool:
        """Take a receiver's state as of the datagram `settled`, and say whether it has gained."""
        in_flight, unsettled = self._sent_after(settled)
        if not state.sealed and state.symbols > self.sent:
            raise BadReportError("the receiver has more symbols than were sent")
        count, owed, scheduled_before = self.block.count, self._owed, self._scheduled
        self._sender.hear(receiver, state.report, not in_flight)
        self.reschedule()
        scheduled = self._scheduled
        if state.sealed:
            need = min(state.symbols, 2 * count + 16)  # no scheme asks for more
            progress = 2 * self.block.capacity + 16 - need
        else:
            need, progress = count - state.symbols, state.symbols
        if gained := progress > self._progress.get(receiver, 0):
            self._fruitful_round = self.rounds
        self._progress[receiver], self._heard[receiver] = progress, (settled, count - need)
        if in_flight < self.exposed:
            self.exposed = in_flight
        # Whatever is in flight counts as arriving: to guess at its loss would waste symbols.
        if self._rateless and (lacking := need - in_flight - scheduled) > 0:
            if self._fragmented_loss is not None:
                policy = RepairPolicy(
                    self._fragmented_loss, policy.round_trip, policy.in_a_round_trip
                )
            self._cover = max(self._cover, count - scheduled - unsettled)
            if (wanted := policy.symbols_for(lacking, count, self.rounds)) > owed:
                self._owed, self._protecting = wanted, 0
        if scheduled + self._owed > scheduled_before + owed and settled >= self._round_began:
            self.rounds, self._round_began = self.rounds + 1, math.inf
        return gained

    def release(self, receiver: int) -> None:
        self.waiting.discard(receiver)
        self._sender.release(receiver)
        self.reschedule()

    def _sent_after(self, datagram: int) -> tuple[int, int]:
        """The symbols that left after it, and how many of them were scheduled."""
        symbols = first_pass = 0
        for last, count, scheduled in reversed(self._in_flight):
            if last <= datagram:
                break
            later = count if count < last - datagram else last - datagram
            symbols, first_pass = symbols + later, first_pass + later * scheduled
        return symbols, first_pass

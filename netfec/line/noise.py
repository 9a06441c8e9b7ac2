"""How many packets a group should start with, from how many the last groups have needed.

A packet too many is wasted, and one too few costs a request and a wait. The choice is the number
that would have cost the recent groups least. That suits steady noise, slips and bursts alike.
"""

import math
import statistics
from collections.abc import Collection

from netfec._native.line_framing import CORRECTED, HEADER_SIZE
from netfec.codes.jrc.rates import CUTOFF, worth
from netfec.line.frames import MAX_COUNT, PLAIN, WORD, Frame

MAX_BER = 0.05  # at which 1 frame in 7 loses its header or its word
FIRST_PACKETS = 14  # until the receiver has spoken: for a bit error rate of 3e-2

# The Pareto coefficient at which a search from both ends nearly always keeps within its budget.
_PRACTICAL = 0.75
_MEMORY = 16  # full groups
_BURST = 4  # times a group's usual damage, and as many bits more: such a packet was in a burst
# A second try holds up all that follows, and the rate control then lets the line idle a while.
_WAIT = 0.3  # full groups


def packets_for(ber: float, coefficient: float = _PRACTICAL) -> int:
    """The fewest with which a group decodes, if it is damaged at all."""
    return max(PLAIN + 1, math.ceil(PLAIN / worth([min(ber, 2 * MAX_BER)], coefficient)))


def one_way_plan(ber: float) -> tuple[int, float]:
    """The packets of each group where none can be asked for, and the share of groups that fail.

    One packet is spare, since noise that flips bits also strikes start bits, which costs bytes.
    """
    lost = sum(_unreadable(bits, ber) for bits in (8 * HEADER_SIZE, WORD.bits))
    return packets_for(ber, CUTOFF) + 1, lost + 0.0025  # the bound of schemes/jrc/sizing.py


def _unreadable(bits: int, ber: float) -> float:
    fine = sum(math.comb(bits, n) * ber**n * (1 - ber) ** (bits - n) for n in range(CORRECTED + 1))
    return max(1 - fine, 0.0)


class NoiseTracker:
    def __init__(self, full_size: int) -> None:
        self.packets = FIRST_PACKETS
        self._full_size = full_size
        self._costs = dict.fromkeys(range(PLAIN, MAX_COUNT + 1), 0.0)  # in bytes, by the choice
        self._errors = self._bits = 0.0
        self._seen = 0

    def expected(self, frame: Frame) -> int:
        """How many packets the group of a damaged frame probably needs."""
        usual = self._errors / self._bits if self._bits else 0.0
        # The frame's own sample is small, so one wrong bit in it says nothing.
        return packets_for(max(usual, (frame.errors - 1) / frame.known_bits))

    def on_decoded(self, size: int, errors: Collection[int], missing: int, bounds: range) -> None:
        """A group had these wrong bits in its packets of `size` bytes, and lacked `missing` others.

        The attempts to decode it have shown that what it needed lies within `bounds`.
        """
        limit = _BURST * (statistics.median(errors) + 1)
        spread = [count for count in errors if count <= limit]
        wrong, bits = sum(spread), 8 * size * len(spread)
        ruined = missing + len(errors) - len(spread)
        needed = packets_for(wrong / bits) + ruined if wrong or ruined else PLAIN
        needed = min(max(needed, bounds.start), bounds.stop - 1)
        # A short group counts for more than its bytes, or a flow of them would hardly be followed.
        kept = 1 - max(PLAIN * size / self._full_size, 1 / 4) / _MEMORY
        self._errors, self._bits = self._errors * kept + wrong, self._bits * kept + bits
        second_try = 2 * (HEADER_SIZE + WORD.size) + _WAIT * self._full_size
        for packets, cost in self._costs.items():
            sent = max(packets, needed) * size + WORD.size * (packets > PLAIN)
            self._costs[packets] = cost * kept + sent + second_try * (packets < needed)
        self.packets = min(self._costs, key=self._costs.__getitem__)
        self._seen += PLAIN * size
        if self._seen < self._full_size:  # too little to show that a full group would be intact
            self.packets = max(self.packets, PLAIN + 1)

"""One attempt to decode a set of packets, by the cheapest method that works."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from netfec._native.jrc_search import Search
from netfec._native.jrc_tree import CleanTree
from netfec._native.jrc_trellis import TRAILER_SIZE, Received, Trellis, vote
from netfec.codes.jrc.framing import unframe
from netfec.codes.jrc.noise import LOWEST_RATE, Sample
from netfec.codes.jrc.rates import CUTOFF, SHANNON, worth
from netfec.errors import DecodeError

# A short message meets the same rare runs of errors as a long one, so it gets this many steps'
# worth of budget.
_FEWEST_STEPS = 1024
# The forward search has half the budget, and the estimates are looked at again after each part.
_FORWARD_PARTS = 4
# A search that is told an error rate within this factor of the truth is hardly slower.
_TOLERATED_ERROR = 2.0


class SearchLimits(NamedTuple):
    width: int  # visits to nodes for each step of the encoder
    memory: int  # bytes of nodes


class Reconstruction:
    """Packets of one size, with what is known of their damage. `run` it once.

    `known_rates` are trusted. The others come from the copies of the last word that end the
    packets, from any other `sample` that the caller took, and from the part that has been decoded.
    """

    def __init__(
        self,
        trellis: Trellis,
        packets: dict[int, bytes],
        size: int,
        known_rates: Mapping[int, float],
        sample: Sample | None = None,
    ) -> None:
        self._trellis = trellis
        self._packets = packets
        self._size = size
        self._known_rates = known_rates
        self._needed = trellis.bits * trellis.phases
        self._received = Received(trellis, packets)
        self._last_word, self._sample = self._read_trailers(sample)
        self._rates = self._with_known(self._sample.estimates())
        self._decoded_steps = 0
        self.method = ""
        self.visits = 0

    def run(self, budget: SearchLimits) -> bytes:
        """The data, or DecodeError once the budget is spent."""
        at_best = self._with_known(self._sample.observed())
        if worth(at_best, SHANNON) < self._needed:
            raise self._too_little_information(at_best)
        visits = budget.width * max(self._received.steps, _FEWEST_STEPS)
        clean = [index for index, rate in zip(self._packets, at_best, strict=True) if rate == 0]
        data = self._decode_clean(clean, visits // 2, budget.memory)
        # Only a spare packet can pay for an error.
        if data is None and len(self._packets) > self._needed:
            data = self._decode_damaged(visits - self.visits, budget.memory)
        if data is None:
            raise self._out_of_budget()
        return data

    def _read_trailers(self, sample: Sample | None) -> tuple[int, Sample]:
        copies = [int.from_bytes(p[-TRAILER_SIZE:], "little") for p in self._packets.values()]
        before = sample or Sample([0] * len(copies), 0)
        # With no sample, a first vote among equals shows which copies to trust in the second.
        word = 0
        rates = before.estimates() if before.bits else [0.25] * len(copies)
        for _ in range(2):
            word = vote(copies, _floored(self._with_known(rates)))
            after = before.plus(Sample([(c ^ word).bit_count() for c in copies], 8 * TRAILER_SIZE))
            rates = after.estimates()
        return word, after

    def _with_known(self, rates: list[float]) -> list[float]:
        pairs = zip(self._packets, rates, strict=True)
        return [self._known_rates.get(index, rate) for index, rate in pairs]

    def _decode_clean(self, clean: list[int], visits: int, memory: int) -> bytes | None:
        """Try the packets that show no damage. A single wrong bit soon ends the attempt."""
        if len(clean) < self._needed:
            return None
        received = self._received
        if len(clean) < len(self._packets):
            received = Received(self._trellis, {index: self._packets[index] for index in clean})
        tree = CleanTree(received, self._last_word, memory)
        if tree.straightforward:
            self.method = "straightforward"
            return self._checked(tree.follow())
        # With no packet to spare the list keeps growing, which a damaged one would put a stop to.
        if len(clean) == self._needed < len(self._packets):
            return None
        self.method = "list"
        candidate = tree.sweep(visits)
        self.visits += min(tree.count, visits)
        return self._checked(candidate)

    def _decode_damaged(self, visits: int, memory: int) -> bytes | None:
        # The two trees, and the index by which they meet, share the memory.
        memory = memory * 7 // 15
        self.method = "sequential"
        forward = self._search(memory, backward=False)
        for parts_left in reversed(range(_FORWARD_PARTS)):
            if (data := self._advance(forward, visits // (2 * _FORWARD_PARTS))) is not None:
                return data
            if self._refine(forward) and parts_left:
                forward = self._search(memory, backward=False)
        self.method = "bidirectional"
        backward = self._search(memory, backward=True)
        backward.meet(forward)
        data = self._advance(backward, visits // 2)
        self._decoded_steps = forward.progress + backward.progress
        return data

    def _search(self, memory: int, backward: bool) -> Search:
        return Search(self._received, self._last_word, memory, backward, _floored(self._rates))

    def _advance(self, search: Search, visits: int) -> bytes | None:
        while visits > 0 and not search.exhausted:
            before = search.visits
            data = self._checked(search.advance(visits))
            # Checking a whole candidate is work too, and packets could be made to give many.
            spent = search.visits - before
            self.visits += spent
            visits -= max(spent, self._received.steps // 8)
            if data is not None:
                return data
        return None

    def _refine(self, search: Search) -> bool:
        """Estimate again from the longest path so far, and say whether that changed much."""
        seen = Sample(search.disagreements(), search.progress // self._trellis.phases)
        rates = self._with_known(self._sample.plus(seen).estimates())
        changed = any(
            max(old, new) > _TOLERATED_ERROR * min(old, new)
            for old, new in zip(self._rates, rates, strict=True)
        )
        if changed:
            self._rates = rates
        return changed

    def _checked(self, candidate: bytes | None) -> bytes | None:
        return unframe(candidate, self._size, self._needed)

    def _bits(self, packets: float) -> int:
        return math.ceil(packets * self._received.steps / self._trellis.phases)

    def _too_little_information(self, rates: list[float]) -> DecodeError:
        missing = self._bits(self._needed - worth(rates, SHANNON))
        return DecodeError(
            f"at least {missing} of {self._bits(self._needed)} bits of information are missing "
            f"from these {len(rates)} packets: get more packets"
        )

    def _out_of_budget(self) -> DecodeError:
        if (shortfall := self._needed - worth(_floored(self._rates), CUTOFF)) > 0:
            missing, cause = self._bits(shortfall), "for a search of this size"
        else:
            missing = max(1, self._received.steps - self._decoded_steps) * self._trellis.bits
            cause = (
                "where the damage is worse than it seemed, or the packets do not belong together"
            )
        return DecodeError(
            f"about {missing} of {self._bits(self._needed)} bits of information are missing "
            f"{cause}: get more packets, or raise the budget"
        )


def _floored(rates: list[float]) -> list[float]:
    return [max(rate, LOWEST_RATE) for rate in rates]

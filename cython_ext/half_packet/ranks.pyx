"""How good a short half-packet code is, from the ranks of its masks and with no payloads."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport uint32_t, uint64_t

from netfec._native.generator cimport draw_below, seeded

cdef enum:
    MAX_HALVES = 64  # a mask is one word
    MAX_PAIRS = 256
    MAX_COUNTED_PAIRS = 24  # every subset is visited, which takes a fraction of a second

LONGEST_COUNTED = MAX_COUNTED_PAIRS


def shuffled(int count, uint32_t seed, uint32_t number):
    """The numbers below `count`, in an order that the wire format's generator fixes."""
    cdef uint64_t state = seeded(seed, number)
    cdef int place, other
    order = list(range(count))
    for place in range(count):
        other = place + draw_below(&state, count - place)
        order[place], order[other] = order[other], order[place]
    return order


@cython.final
cdef class Ranks:
    """A code of `count` sources, given as one pair of masks for each symbol."""

    cdef uint64_t pairs[MAX_PAIRS][2]
    cdef int length, halves
    # Each mask of the basis lacks the pivots of those before it, so dropping the last ones undoes
    # their insertion.
    cdef uint64_t basis[MAX_HALVES]
    cdef uint64_t pivots[MAX_HALVES]
    cdef long tally[MAX_COUNTED_PAIRS + 1][MAX_HALVES + 1]

    def __cinit__(self, int count, pairs):
        cdef int n
        if not 0 < count <= MAX_HALVES // 2 or len(pairs) > MAX_PAIRS:
            raise ValueError(f"the limit is {MAX_HALVES // 2} sources and {MAX_PAIRS} symbols")
        self.length, self.halves = len(pairs), 2 * count
        for n in range(self.length):
            first, second = pairs[n]
            if (first | second) >> self.halves:
                raise ValueError("a mask names a half that does not exist")
            self.pairs[n][0], self.pairs[n][1] = first, second

    def mean_excess(self, int orders, uint32_t seed):
        """Symbols beyond the sources' count until the rank is full, over random arrival orders."""
        cdef int order[MAX_PAIRS]
        cdef int taken, other, rank = 0
        cdef long total = 0
        cdef uint64_t state = seeded(seed, 0)
        if orders < 1:
            raise ValueError("there must be at least one order")
        for taken in range(self.length):
            order[taken] = taken
            rank = self.extend(rank, taken)
        if rank < self.halves:
            return INFINITY
        with nogil:
            for _ in range(orders):
                rank = taken = 0
                while rank < self.halves:
                    other = taken + draw_below(&state, self.length - taken)
                    order[taken], order[other] = order[other], order[taken]
                    rank = self.extend(rank, order[taken])
                    taken += 1
                total += taken - self.halves // 2
        return <double>total / orders

    def shortfalls(self):
        """For each (symbols, rank short of full), how many subsets of the code are like that."""
        if self.length > MAX_COUNTED_PAIRS:
            raise ValueError(f"the limit is {MAX_COUNTED_PAIRS} symbols")
        cdef int size, short
        if not self.tally[0][self.halves]:
            with nogil:
                self.visit(0, 0, 0)
        return {
            (size, short): self.tally[size][short]
            for size in range(self.length + 1)
            for short in range(1, self.halves + 1)
            if self.tally[size][short]
        }

    cdef void visit(self, int start, int size, int rank) noexcept nogil:
        cdef int n
        if rank < self.halves:
            self.tally[size][self.halves - rank] += 1
            for n in range(start, self.length):
                self.visit(n + 1, size + 1, self.extend(rank, n))

    cdef int extend(self, int rank, int n) noexcept nogil:
        """Add symbol `n` to the first `rank` masks of the basis, and return the new rank."""
        cdef int side, index
        cdef uint64_t mask
        for side in range(2):
            mask = self.pairs[n][side]
            for index in range(rank):
                mask ^= self.basis[index] & -<uint64_t>(mask & self.pivots[index] != 0)
            if mask:
                self.basis[rank], self.pivots[rank] = mask, mask & -mask
                rank += 1
        return rank

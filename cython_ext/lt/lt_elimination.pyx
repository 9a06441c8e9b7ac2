"""The finish for a block whose symbols determine it, though peeling has stopped.

`Span` follows the rank, on the neighbour sets alone, so the payloads are solved for once. The
solver peels on, and wherever peeling stops it sets a source aside as an unknown ("inactivation").
That leaves a small dense system in the sources set aside. Their values then complete the others.
"""

cimport cython
from libc.string cimport memcpy

from netfec._native.field cimport Row, xor_rows
from netfec._native.lt_peeling cimport Peeler
from netfec._native.lt_sets cimport (
    Word, claim, claim_zeros, clear, contains, insert, list_without, lowest_bit, remove, toggle,
    words_for,
)


@cython.final
cdef class Span:
    """The span of the symbols so far: whole `sources`, and a `basis` in echelon form."""

    def __cinit__(self, int count):
        self.words, self.memory = words_for(count), []
        self.sources = <Word *>claim_zeros(self.memory, self.words, sizeof(Word))
        self.leads = <Word *>claim_zeros(self.memory, self.words, sizeof(Word))
        self.basis = <Word *>claim(self.memory, count, self.words * sizeof(Word))
        self.rest = <Word *>claim(self.memory, self.words, sizeof(Word))

    cdef bint add(self, const Word *neighbours) noexcept nogil:
        cdef int word, lead, words = self.words
        cdef Word *rest = self.rest
        cdef Word *row
        cdef Word bits
        memcpy(rest, neighbours, words * sizeof(Word))
        for word in range(words):
            bits = rest[word] & ~self.sources[word]
            while bits:
                lead = word * 64 + lowest_bit(bits)
                row = self.basis + <size_t>lead * words
                if not contains(self.leads, lead):
                    rest[word] = bits
                    memcpy(row, rest, words * sizeof(Word))
                    insert(self.leads, lead)
                    self.rank += 1
                    return True
                bits = (bits ^ row[word]) & ~self.sources[word]
                toggle(rest, row, words)
        return False

    cdef void add_source(self, int source) noexcept nogil:
        insert(self.sources, source)
        if contains(self.leads, source):
            # The source takes the place of the row that it led, which may lead elsewhere.
            remove(self.leads, source)
            self.add(self.basis + <size_t>source * self.words)
        else:
            self.rank += 1


cdef class Solution:
    """Work that can pause between any two moves."""

    cdef void advance(self) noexcept nogil:
        pass


@cython.final
cdef class Solver(Solution):
    """One solution of the symbols that wait in a peeler, written into its block."""

    cdef Peeler peeler
    cdef int *distances  # the peeler's, as they would go on; -1 once a slot has yielded a source
    cdef Word *peeled
    cdef int *ripple
    cdef int ripple_count
    cdef int *step_slots
    cdef int *step_sources
    cdef int step_count
    cdef int *aside
    cdef int aside_count
    cdef int rank  # of `dense`
    cdef int moves  # made so far
    cdef int words  # of a set of places in `aside`
    cdef Word *terms  # by source: the sources set aside that its row still lacks
    cdef Word *dense  # by place in `aside`: the equation that it leads
    cdef Word *sum
    cdef Row *rows

    def __cinit__(self, Peeler peeler not None):
        cdef int count = peeler.block.count
        self.peeler, self.memory = peeler, []
        self.distances = <int *>claim(self.memory, peeler.slots, sizeof(int))
        self.peeled = <Word *>claim(self.memory, peeler.words, sizeof(Word))
        self.ripple = <int *>claim(self.memory, peeler.slots, sizeof(int))
        self.step_slots = <int *>claim(self.memory, count, sizeof(int))
        self.step_sources = <int *>claim(self.memory, count, sizeof(int))
        self.aside = <int *>claim(self.memory, count, sizeof(int))
        self.rows = <Row *>claim(self.memory, 2 * count + 1, sizeof(Row))
        memcpy(self.distances, peeler.distances, peeler.slots * sizeof(int))
        memcpy(self.peeled, peeler.peeled, peeler.words * sizeof(Word))

    cdef int prepare(self) except -1:
        cdef int n
        cdef size_t count = self.peeler.block.count
        with nogil:
            self.plan()
        self.words = words_for(self.aside_count)
        self.terms = <Word *>claim_zeros(self.memory, count * self.words, sizeof(Word))
        self.dense = <Word *>claim_zeros(self.memory, self.aside_count * self.words, sizeof(Word))
        self.sum = <Word *>claim(self.memory, self.words, sizeof(Word))
        for n in range(self.aside_count):
            insert(self.terms + self.aside[n] * self.words, n)
            remove(self.peeled, self.aside[n])
        self.left = 2 * self.step_count + self.peeler.slots + self.aside_count
        return 0

    cdef void advance(self) noexcept nogil:
        cdef int substituted = self.step_count, triangular = substituted + self.peeler.slots
        cdef int solved = triangular + self.aside_count
        while self.left and self.peeler.credit > 0:
            if self.moves < substituted:
                self.substitute(self.moves)
            elif self.moves < triangular:
                self.triangulate(self.moves - substituted)
            elif self.rank < self.aside_count:
                self.left = 0  # the slots did not suffice
                return
            elif self.moves < solved:
                self.substitute_back(solved - 1 - self.moves)
            else:
                self.complete_step(self.moves - solved)
            self.moves += 1
            self.left -= 1

    cdef void plan(self) noexcept nogil:
        """Order the unknown sources into steps of peeling, and those set aside."""
        cdef int slot, source
        while True:
            if self.ripple_count:
                self.ripple_count -= 1
                slot = self.ripple[self.ripple_count]
                if self.distances[slot] != 1:
                    continue
                source = self.unpeeled_neighbour(slot)
                self.step_slots[self.step_count], self.step_sources[self.step_count] = slot, source
                self.step_count += 1
                self.distances[slot] = -1
            else:
                slot = self.nearest_slot()
                if slot < 0:
                    return
                source = self.unpeeled_neighbour(slot)
                self.aside[self.aside_count] = source
                self.aside_count += 1
            self.peel(source)

    cdef int nearest_slot(self) noexcept nogil:
        cdef int slot, nearest = -1
        for slot in range(self.peeler.slots):
            if self.distances[slot] == 2:
                return slot
            if self.distances[slot] > 0:
                if nearest < 0 or self.distances[slot] < self.distances[nearest]:
                    nearest = slot
        return nearest

    cdef int unpeeled_neighbour(self, int slot) noexcept nogil:
        cdef int *listed = self.peeler.listed
        list_without(self.peeler.neighbours(slot), self.peeled, self.peeler.words, listed)
        return listed[0]

    cdef void peel(self, int source) noexcept nogil:
        cdef int *slots = self.peeler.listed_slots
        cdef int n
        insert(self.peeled, source)
        for n in range(
            list_without(self.peeler.slots_of(source), NULL, self.peeler.slot_words, slots)
        ):
            self.distances[slots[n]] -= 1
            if self.distances[slots[n]] == 1:
                self.ripple[self.ripple_count] = slots[n]
                self.ripple_count += 1

    cdef int gather(self, int slot, int skipped) noexcept nogil:
        """Fill `rows` and `sum` with a slot's equation in the sources set aside; count the rows."""
        cdef int *listed = self.peeler.listed
        cdef int n, source, degree, count = 1
        self.rows[0] = self.peeler.payload(slot)
        clear(self.sum, self.words)
        degree = list_without(self.peeler.neighbours(slot), NULL, self.peeler.words, listed)
        self.peeler.spend(degree, self.words * sizeof(Word))
        for n in range(degree):
            source = listed[n]
            toggle(self.sum, self.terms + source * self.words, self.words)
            if source != skipped and contains(self.peeled, source):
                self.rows[count] = self.peeler.block.row(source)
                count += 1
        return count

    cdef void substitute(self, int step) noexcept nogil:
        """Take a step as if the sources set aside were zero, and note what that leaves out."""
        cdef int source = self.step_sources[step]
        cdef int count = self.gather(self.step_slots[step], source)
        memcpy(self.terms + source * self.words, self.sum, self.words * sizeof(Word))
        self.combine(source, count)

    cdef void triangulate(self, int slot) noexcept nogil:
        """Bring a slot into the echelon form, unless a step used it."""
        cdef int place, count
        cdef Word *equation
        if self.rank == self.aside_count:
            return
        if self.distances[slot] < 0 or not self.peeler.distances[slot]:
            return
        count = self.gather(slot, -1)
        for place in range(self.aside_count):
            if not contains(self.sum, place):
                continue
            equation = self.dense + place * self.words
            if not contains(equation, place):
                memcpy(equation, self.sum, self.words * sizeof(Word))
                self.combine(self.aside[place], count)
                self.rank += 1
                return
            toggle(self.sum, equation, self.words)
            self.peeler.spend(1, self.words * sizeof(Word))
            self.rows[count] = self.peeler.block.row(self.aside[place])
            count += 1

    cdef void substitute_back(self, int place) noexcept nogil:
        self.combine(self.aside[place], self.gather_aside(self.dense + place * self.words))
        self.peeler.block.mark(self.aside[place])

    cdef void complete_step(self, int step) noexcept nogil:
        """Take a step again, or add the terms that it left out, whichever looks shorter."""
        cdef int count, slot = self.step_slots[step], source = self.step_sources[step]
        if self.peeler.distances[slot] > self.aside_count // 2:
            count = self.gather_aside(self.terms + source * self.words) + 1
            self.rows[count - 1] = self.peeler.block.row(source)
            self.combine(source, count)
            self.peeler.block.mark(source)
        else:
            self.peeler.recover(source, slot)

    cdef int gather_aside(self, const Word *places) noexcept nogil:
        cdef int *listed = self.peeler.listed
        cdef int n, count = list_without(places, NULL, self.words, listed)
        for n in range(count):
            self.rows[n] = self.peeler.block.row(self.aside[listed[n]])
        return count

    cdef void combine(self, int source, int count) noexcept nogil:
        xor_rows(self.peeler.block.row(source), self.rows, count, self.peeler.block.symbol_size)
        self.peeler.spend(count, self.peeler.block.symbol_size)


cdef Solution eliminate(Peeler peeler):
    cdef Solver solver = Solver(peeler)
    solver.prepare()
    return solver

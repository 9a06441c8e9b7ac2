"""The sender of the distance codes."""

cimport cython

from netfec._native.generator cimport draw_below, draw_fraction
from netfec._native.lt_sets cimport claim_zeros, contains, insert, list_without
from netfec._native.lt_steering cimport SteeredEncoder
from netfec._native.lt_wire cimport DISTANCE, MAJORITY


@cython.final
cdef class LabellingEncoder(SteeredEncoder):
    """A symbol is one source that seems unknown (U), and others that seem decoded (D)."""

    cdef bint cautious
    cdef double *labels  # q: for each source, the chance that it is decoded
    cdef int decoded_count  # the pool holds D, then U

    def __cinit__(self, *_encoding, bint quantized, bint cautious, **_options):
        self.detail, self.cautious = MAJORITY if quantized else DISTANCE, cautious
        self.labels = <double *>claim_zeros(self.memory, self.block.count, sizeof(double))

    cdef void learn(self, int receiver, int degree, int value) noexcept:
        cdef int n, doubtful = 0  # l in equation (1)
        if self.cautious:
            # Peeling leaves no symbol at distance 1, so under half of 4 neighbours means none.
            if (value and degree <= 4) if self.detail == MAJORITY else not value:
                self.prove(degree)
        elif self.detail == MAJORITY:
            for n in range(degree):
                self.labels[self.listed[n]] = value
        else:
            for n in range(degree):
                doubtful += self.labels[self.listed[n]] < 1
            for n in range(degree if doubtful else 0):
                self.labels[self.listed[n]] = max(  # equation (2)
                    self.labels[self.listed[n]], <double>(doubtful - value) / doubtful
                )

    cdef void prove(self, int count) noexcept nogil:
        """Label the first `count` sources listed as decoded for certain."""
        cdef int n
        for n in range(count):
            self.labels[self.listed[n]] = 1
            insert(self.proven, self.listed[n])

    cdef void follow_peeling(self) noexcept nogil:
        """Prove what the receiver has peeled from symbols that were reported while they waited."""
        cdef int slot, distance
        cdef bint gained = True
        while gained:
            gained = False
            for slot in range(self.history):
                if not self.named[slot]:
                    continue
                distance = list_without(self.remembered(slot), self.proven, self.words, self.listed)
                if distance <= 1:
                    self.prove(distance)
                    self.named[slot] = False
                    gained |= distance

    cdef void regroup(self) noexcept nogil:
        cdef int source, back = self.block.count
        if self.cautious:
            self.follow_peeling()
        self.decoded_count = 0
        for source in range(self.block.count):
            if self.labels[source] >= 0.5:
                self.pool[self.decoded_count] = source
                self.decoded_count += 1
            else:
                back -= 1
                self.pool[back] = source

    cdef void select(self) noexcept nogil:
        cdef int count = self.block.count, degree = self.draw_degree(count)
        if self.decoded_count == 0 or self.decoded_count == count:
            self.select_uniformly(degree, count)
            return
        insert(self.neighbours, self.next_in_turn() if self.cautious else self.draw_undecoded())
        self.add_decoded(degree - 1)

    cdef void aim_at(self, int source) noexcept nogil:
        insert(self.neighbours, source)
        self.add_decoded(self.draw_degree(self.block.count) - 1)

    cdef void add_decoded(self, int count) noexcept nogil:
        for _ in range(min(count, self.decoded_count)):
            insert(self.neighbours, self.draw_decoded())

    cdef int next_in_turn(self) noexcept nogil:
        cdef int source
        while True:
            source, self.turn = self.turn, (self.turn + 1) % self.block.count
            if self.labels[source] < 0.5:
                return source

    # Equation (6), by rejection. Every weight is at least a half, so few draws are wasted.

    cdef int draw_undecoded(self) noexcept nogil:
        cdef int source, size = self.block.count - self.decoded_count
        while True:
            source = self.pool[self.decoded_count + draw_below(&self.generator, size)]
            if draw_fraction(&self.generator) < 1 - self.labels[source]:
                return source

    cdef int draw_decoded(self) noexcept nogil:
        cdef int source
        while True:
            source = self.pool[draw_below(&self.generator, self.decoded_count)]
            if contains(self.neighbours, source):
                continue
            if draw_fraction(&self.generator) < self.labels[source]:
                return source

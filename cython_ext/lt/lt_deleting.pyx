"""The sender of Delete-and-Conquer."""

cimport cython
from libc.stdint cimport INT64_MAX, int64_t
from libc.string cimport memset

from netfec._native.lt_sets cimport Word, claim_zeros, clear, contains, insert, size_without
from netfec._native.lt_steering cimport SteeredEncoder
from netfec._native.lt_wire cimport NOTHING


@cython.final
cdef class DeletingEncoder(SteeredEncoder):
    """An LT code over the sources that some receiver has not acknowledged.

    `aims` says that a source which a report passes over is lost, and lost to every receiver.
    """

    cdef bint shifted
    cdef int receivers
    cdef Word *acknowledged  # a set of sources for each receiver
    cdef int64_t *heard  # by receiver: how far its reports have come
    cdef int remaining
    cdef int most_lacked

    def __cinit__(self, *_encoding, int receivers, bint shifted, bint aims, **_options):
        if receivers < 1:
            raise ValueError("there must be a receiver")
        self.detail, self.receivers, self.shifted = NOTHING, receivers, shifted
        self.acknowledged = <Word *>claim_zeros(self.memory, receivers, self.words * sizeof(Word))
        self.heard = <int64_t *>claim_zeros(self.memory, receivers, sizeof(int64_t))
        self.turn = 0 if aims else self.block.count

    def hear(self, int receiver, bytes report not None):
        self.require_receiver(receiver)
        return SteeredEncoder.hear(self, receiver, report)

    def release(self, int receiver):
        cdef int source
        self.require_receiver(receiver)
        for source in range(self.block.count):
            insert(self.acknowledged_by(receiver), source)
        self.heard[receiver], self.outdated = INT64_MAX, True

    cdef int require_receiver(self, int receiver) except -1:
        if not 0 <= receiver < self.receivers:
            raise IndexError(f"there is no receiver {receiver}")
        return 0

    cdef Word *acknowledged_by(self, int receiver) noexcept nogil:
        return self.acknowledged + <size_t>receiver * self.words

    cdef void learn(self, int receiver, int degree, int value) noexcept:
        cdef int n
        for n in range(degree):
            insert(self.acknowledged_by(receiver), self.listed[n])

    cdef void heard_up_to(self, int receiver, int64_t end) noexcept:
        self.heard[receiver] = max(self.heard[receiver], end)

    cdef void regroup(self) noexcept nogil:
        cdef int receiver, word, source, count = self.block.count
        cdef Word *acknowledged
        memset(self.proven, 0xFF, self.words * sizeof(Word))
        self.echo, self.most_lacked, self.remaining = INT64_MAX, 0, 0
        for receiver in range(self.receivers):
            acknowledged = self.acknowledged_by(receiver)
            for word in range(self.words):
                self.proven[word] &= acknowledged[word]
            self.most_lacked = max(
                self.most_lacked, count - size_without(acknowledged, NULL, self.words)
            )
            self.echo = min(self.echo, self.heard[receiver])
        if not self.most_lacked:  # and yet more is wanted, so the whole block is the best guess
            clear(self.proven, self.words)
            self.most_lacked = count
        for source in range(count):
            if not contains(self.proven, source):
                self.pool[self.remaining] = source
                self.remaining += 1

    cdef void select(self) noexcept nogil:
        cdef int scale = self.most_lacked if self.shifted else self.remaining
        cdef int degree = self.draw_degree(scale) * <int64_t>self.remaining // scale
        self.select_uniformly(degree, self.remaining)

    cdef void aim_at(self, int source) noexcept nogil:
        """The others have had their turn, so no symbol is a sum of earlier ones."""
        cdef int earlier = 0
        while self.pool[earlier] < source:
            earlier += 1
        self.select_uniformly(min(self.draw_degree(self.remaining) - 1, earlier), earlier)
        insert(self.neighbours, source)

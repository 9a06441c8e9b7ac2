from netfec._native.lt_peeling cimport Peeler
from netfec._native.lt_sets cimport Word


cdef class Span:
    cdef int rank
    cdef int words
    cdef Word *sources
    cdef Word *leads
    cdef Word *basis
    cdef Word *rest
    cdef list memory

    # Take a symbol, and say whether it raised the rank.
    cdef bint add(self, const Word *neighbours) noexcept nogil
    cdef void add_source(self, int source) noexcept nogil


cdef class Solution:
    cdef int left  # moves
    cdef list memory

    # Go on recovering the unknown sources, while the peeler's credit lasts.
    cdef void advance(self) noexcept nogil


# The symbols that wait must determine every source. Leave the peeler alone while moves are left.
cdef Solution eliminate(Peeler peeler)

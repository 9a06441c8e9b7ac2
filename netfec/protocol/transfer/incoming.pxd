cimport cython
from libc.stdint cimport int64_t

from netfec._native.block cimport Block, Symbols


@cython.final
cdef class Incoming:
    cdef readonly Block block
    cdef public int64_t read
    cdef readonly int64_t memory
    cdef object _scheme, _work, _seed, _receiver, _state
    cdef int64_t _bare

    cpdef absorb(self, Symbols symbols, bint sealed)
    cpdef drop_decoder(self)
    cdef _new_receiver(self)
    cdef _describe(self)

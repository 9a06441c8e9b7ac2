cimport cython
from libc.stdint cimport int64_t

from netfec._native cimport c_math as math
from netfec._native.block cimport Block
from netfec._native.records cimport MessageQueue


@cython.final
cdef class Outbox:
    cdef readonly MessageQueue queue
    cdef public int64_t expired, wanted, least, symbol_size, capacity
    cdef public bint long_blocks
    cdef public object top_up
    cdef object _scheme, _expiries
    cdef int64_t _longest, _enough

    cpdef Block new_block(self, bint may_grow, int64_t most=*)
    cpdef bint fills(self, Block block)
    cpdef drop_stale(self, double now)
    cpdef double fill(self, Block block, int64_t limit)

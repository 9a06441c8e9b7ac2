cimport cython
from libc.stdint cimport int64_t

from netfec.protocol.transfer.incoming cimport Incoming


@cython.final
cdef class ReceiveWindow:
    cdef readonly int64_t base, memory, symbol_size
    cdef int64_t _cursor, _largest_symbol, _top, _charged
    cdef object _scheme, _inbox
    cdef bint _ordered
    cdef dict[object, Incoming] _blocks, _fresh
    cdef set _decoding

    @cython.locals(incoming=Incoming, size=int64_t)
    cpdef absorb(self, run)

    @cython.locals(index=int64_t)
    cpdef deliver(self)

    cdef Incoming _admit(self, number, run, int64_t symbol_size)
    cdef _move_cursor(self)

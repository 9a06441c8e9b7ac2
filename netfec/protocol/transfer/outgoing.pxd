cimport cython
from libc.stdint cimport int64_t

from netfec._native cimport c_math as math
from netfec._native.block cimport Block, Symbols

cdef double _DEVIATIONS, _MAX_BOOST, _PATIENCE, _MARGIN_SHARE


@cython.final
cdef class RepairPolicy:
    cdef readonly double loss, round_trip, in_a_round_trip

    cpdef int64_t symbols_for(self, int64_t lacking, int64_t count, int64_t rounds)


@cython.final
cdef class Outgoing:
    cdef readonly int64_t number, sent, repairs, rounds
    cdef public int64_t exposed
    cdef readonly Block block
    cdef readonly set waiting
    cdef readonly double first_datagram
    cdef readonly list fragments
    cdef bint _rateless
    cdef object _sender, _in_flight, _fragmented_loss
    cdef int64_t _fruitful_round, _scheduled, _owed, _protecting, _cover, _secured, _unsecured
    cdef dict _progress, _heard
    cdef double _round_began

    cpdef int64_t due(self)
    cpdef reschedule(self)
    cpdef Symbols emit(self, int64_t limit, int64_t next_datagram)
    cpdef double protect(self, double loss, double strength, double carried)

    @cython.locals(need=int64_t)
    cpdef bint hear(self, receiver, state, int64_t settled, RepairPolicy policy)

    cpdef release(self, receiver)

    @cython.locals(last=int64_t, count=int64_t, scheduled=bint)
    cdef (int64_t, int64_t) _sent_after(self, int64_t datagram)

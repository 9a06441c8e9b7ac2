cimport cython
from libc.stdint cimport int64_t

from netfec._native cimport c_math as math
from netfec.protocol.congestion.controller cimport Controller
from netfec.protocol.congestion.pacing cimport Pacer
from netfec.protocol.congestion.send_log cimport SendLog

cdef double _SHORT_PATH, _LONG_QUEUE


@cython.final
cdef class RateControl:
    cdef public double longest_interval
    cdef readonly double cautious_loss
    cdef SendLog _log
    cdef dict[object, Controller] _paths
    cdef Controller _slowest
    cdef list[Controller] _others
    cdef Pacer _pacer
    cdef int64_t _size, _peer_buffer
    cdef double _limit, _asked_at

    cpdef int64_t asking(self, int64_t batch)

    @cython.locals(most=int64_t, batch=double)
    cpdef (int64_t, double, bint) allowance(self, double now, bint sparse=*)

    cpdef on_sent(self, int64_t number, int64_t total, double now, bint asked, bint idle)
    cpdef on_late(self, double seconds)
    cpdef on_app_limited(self)
    cpdef int64_t on_feedback(self, receiver, arrivals, double now)

cimport cython
from libc.stdint cimport int64_t

from netfec._native cimport c_math as math
from netfec.protocol.congestion.send_log cimport SendLog

cdef double _SMOOTHING, _LEAP, _LONGEST_STALL


@cython.final
cdef class Path:
    cdef public double round_trip, least_round_trip, return_queue, jitter, lag
    cdef public int64_t reordering, settled
    cdef readonly object marks
    cdef object _return_gaps, _base, _next_base
    cdef double _heard_at, _next_round_trip, _rebased_at

    @cython.locals(round_trip=double, arrived_at=double, rise=double, next_rise=double)
    cpdef observe(self, arrivals, SendLog log, double capacity, double now)

    cpdef double sojourn(self, mark, double capacity)
    cpdef double wait(self, mark, double capacity)
    cdef _settle(self, arrivals, sent, SendLog log)

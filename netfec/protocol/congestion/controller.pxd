cimport cython
from libc.stdint cimport int64_t

from netfec._native cimport c_math as math
from netfec.protocol.congestion.backlog cimport Backlog
from netfec.protocol.congestion.capacity cimport Capacity
from netfec.protocol.congestion.path cimport Path
from netfec.protocol.congestion.scales cimport Scales
from netfec.protocol.congestion.send_log cimport SendLog

cdef int64_t _ANY_NUMBER, _TRUST


@cython.final
cdef class Controller:
    cdef readonly Path path
    cdef readonly Capacity capacity
    cdef readonly Backlog backlog
    cdef readonly Scales scales
    cdef readonly object losses, competition, drains
    cdef readonly int64_t size
    cdef readonly bint measured
    cdef readonly double answer_at, interval
    cdef SendLog _log
    cdef object _guard, _queueless, _round
    cdef double _feedback_gap, _first_flight, _blind_flight, _patience
    cdef bint _assumed, _queued, _on_target, _no_queue

    @cython.locals(most=int64_t, spare=double, pace=double, target=double)
    cpdef (int64_t, double, double, bint) permit(self, double now, bint sparse)

    cpdef on_asked(self)
    cpdef on_feedback(self, arrivals, double now)
    cdef _measure(self, latest, double wait)
    cdef _weigh_loss(self, sample, bint queued)
    cdef _end_round(self)
    cdef _rescale(self)
    cdef _anchor(self, mark, double wait, double now)

cimport cython

from netfec._native cimport c_math as math
from netfec.protocol.congestion.send_log cimport SendLog


@cython.final
cdef class Backlog:
    cdef readonly double confirmed
    cdef SendLog _log
    cdef double _emptied, _confirmed_at, _emptied_at

    cpdef on_empty(self, double now)

    @cython.locals(sent=double)
    cpdef double through_at(self, double rate)

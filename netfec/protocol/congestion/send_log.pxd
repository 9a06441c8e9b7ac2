cimport cython
from libc.stdint cimport int64_t


cdef double _TIMELY, _LATEST, _LATENESS_MEMORY


@cython.final
cdef class SendLog:
    cdef readonly object last
    cdef public int64_t app_limited_count, asked
    cdef readonly double idle_total, lateness
    cdef list _batches

    cpdef on_late(self, double seconds)
    cpdef record(self, number, now, total, bint idle)
    cpdef find(self, number)

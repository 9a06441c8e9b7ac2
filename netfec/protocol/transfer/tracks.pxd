cimport cython
from libc.stdint cimport int64_t

from netfec._native cimport c_math as math
from netfec.protocol.transfer.outbox cimport Outbox
from netfec.protocol.transfer.send_window cimport SendWindow


@cython.final
cdef class Track:
    cdef readonly int number
    cdef readonly Outbox outbox
    cdef readonly SendWindow window
    cdef readonly object protection
    cdef public int64_t served, told_horizon
    cdef public double active_at


@cython.final
cdef class Tracks:
    cdef readonly list[Track] all

    cpdef Track next_to_serve(self)
    cpdef on_served(self, Track served, int64_t datagrams, double now)

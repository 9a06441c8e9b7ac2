cimport cython
from libc.stdint cimport int64_t

from netfec._native cimport c_math as math
from netfec._native.framing cimport Opener
from netfec.protocol.transfer.receive_window cimport ReceiveWindow

cdef int64_t _FEEDBACK_SPACING, _PRESSING_BATCH, _LOSS_DATAGRAMS


@cython.final
cdef class Receiver:
    cdef readonly ReceiveWindow window
    cdef readonly list[ReceiveWindow] windows
    cdef readonly object reassembly
    cdef readonly int64_t feedback_bits, malformed
    cdef public object start_streams
    cdef public int64_t uncounted
    cdef public double spacing
    cdef Opener _opener
    cdef double _prompt_wait, _loss_wait, _highest_at, _reported_at, _unreported_since
    cdef double _reordering_at
    cdef bint _on_request, _prompted, _pressed
    cdef (int64_t, int64_t) _reported
    cdef int64_t _highest, _reported_size, _absorbed_size, _pings, _reordering, _reports

    cpdef absorb(self, double now)
    cdef ReceiveWindow _window_for(self, run)
    cdef _deliver(self)

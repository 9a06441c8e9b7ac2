cimport cython
from libc.stdint cimport int64_t

from netfec._native cimport c_math as math
from netfec._native.datagrams cimport Datagrams
from netfec.protocol.congestion.rate_control cimport RateControl
from netfec.protocol.transfer.send_window cimport SendWindow
from netfec.protocol.transfer.symbol_writer cimport SymbolWriter
from netfec.protocol.transfer.tracks cimport Tracks
from netfec.protocol.wire.writer cimport DatagramWriter

cdef int64_t _MAX_BATCH_BYTES
cdef double _BLOCK_SECONDS


@cython.final
cdef class Sender:
    cdef readonly Tracks tracks
    cdef readonly SendWindow window
    cdef readonly SymbolWriter written
    cdef readonly RateControl control
    cdef readonly dict stalls
    cdef public object behind_tracks
    cdef DatagramWriter _writer
    cdef object _options, _guess, _uncounted, _pings
    cdef int64_t _uncounted_total, _large_when_pinged, _unmeasured, _accounted
    cdef dict _feedback_numbers
    cdef bint _asked
    cdef double _ready_at

    cpdef double transmit(self, double now, Datagrams out, int64_t limit=*)
    cpdef account(self, double now)
    cdef _fit_outboxes(self)
    cdef double _send_symbols(self, double now, Datagrams out, int64_t limit)
    cdef double _protection_at(self)
    cdef double _ping_at(self, bint stopped)

cimport cython
from libc.stdint cimport int64_t

from netfec._native cimport c_math as math
from netfec._native.datagrams cimport Datagrams
from netfec.protocol.congestion.rate_control cimport RateControl
from netfec.protocol.transfer.outgoing cimport Outgoing
from netfec.protocol.transfer.tracks cimport Track
from netfec.protocol.wire.writer cimport DatagramWriter


@cython.final
cdef class SymbolWriter:
    cdef readonly int64_t symbols, repairs, large, fitting
    cdef readonly double held_until
    cdef readonly bint sized_blocks
    cdef DatagramWriter _writer
    cdef object _scheme
    cdef double _large_size

    @cython.locals(field=object)
    cpdef int64_t write(
        self, Track track, Outgoing outgoing, int64_t limit, bint prompt, RateControl control,
        double now, Datagrams out,
    )

cimport cython
from libc.stdint cimport int64_t

from netfec._native.framing cimport Sealer


@cython.final
cdef class DatagramWriter:
    cdef readonly Sealer sealer
    cdef public object path
    cdef public int64_t datagram_size, ip_headers

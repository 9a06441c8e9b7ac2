cimport cython
from libc.stdint cimport int64_t

from netfec._native cimport c_math as math


@cython.final
cdef class Pacer:
    cdef int64_t _size
    cdef double _tokens, _rate, _filled_at

    cpdef int64_t allowance(self, double now, double rate, double batch=*)
    cpdef forgive(self, int64_t size)
    cpdef spend(self, int64_t size)

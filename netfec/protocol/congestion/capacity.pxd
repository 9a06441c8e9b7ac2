cimport cython

from netfec._native cimport c_math as math


@cython.final
cdef class Capacity:
    cdef public double rate, gain, overrun
    cdef public bint starting
    cdef double _limit

    cpdef at_least(self, double rate)
    cpdef at_most(self, double rate)

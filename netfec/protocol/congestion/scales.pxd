cimport cython

from netfec._native cimport c_math as math


@cython.final
cdef class Scales:
    cdef readonly double datagram_time, round, target, batch, catch_up, foresight, answer_time
    cdef readonly bint budgeted
    cdef double _rarest, _most_often

    cpdef double feedback_interval(self, watched, double loss)

cimport cython
from libc.stdint cimport int64_t


cpdef int64_t position(int64_t block, int64_t index=*)
cpdef int64_t expand(int64_t low_bits, int64_t near)
cpdef bytes varint(int64_t value)


@cython.final
cdef class FieldReader:
    cdef bytes _data
    cdef Py_ssize_t _at

    cpdef bytes take(self, Py_ssize_t size)

    @cython.locals(value=int64_t, byte=int64_t, shift=int)
    cpdef int64_t varint(self)

    cpdef int64_t position(self, int64_t near)

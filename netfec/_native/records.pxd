cimport cython
from libc.stdint cimport int64_t, uint8_t


@cython.final
cdef class MessageQueue:
    cdef object waiting
    cdef bytes current
    cdef Py_ssize_t offset
    cdef readonly int64_t size
    cdef readonly int64_t pushed
    cdef readonly int64_t pushed_bytes
    cdef readonly int64_t taken  # messages that have wholly left the queue
    cdef readonly int64_t taken_bytes

    cdef int fill_symbol(self, uint8_t *symbol, int size) except -1
    cdef int advance(self) except -1

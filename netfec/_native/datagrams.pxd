from libc.stdint cimport uint8_t


cdef struct Slot:
    size_t offset
    int length
    int path  # an index into `paths`
    float waited


cdef class Datagrams:
    cdef uint8_t *data
    cdef size_t room
    cdef readonly size_t size
    cdef Slot *slots
    cdef int slot_room
    cdef int count
    cdef list paths
    cdef public object outlet
    cdef size_t offered  # the size that the outlet left, when it was last called

    # Offer the batch to the outlet, if it has grown by enough.
    cdef int spill(self) except -1
    # Room for `length` more bytes. It may move the buffer.
    cdef uint8_t *reserve(self, size_t length) except NULL
    # Record a datagram that already lies in the buffer.
    cdef int add(self, size_t offset, int length, object path) except -1
    cpdef drop(self, int count)

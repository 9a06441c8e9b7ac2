from libc.stdint cimport uint8_t, uint64_t


cdef inline void put(uint8_t *target, uint64_t value, int size) noexcept nogil:
    cdef int at
    for at in range(size):
        target[at] = value >> 8 * (size - 1 - at)


cdef inline uint64_t get(const uint8_t *source, int size) noexcept nogil:
    cdef uint64_t value = 0
    cdef int at
    for at in range(size):
        value = value << 8 | source[at]
    return value

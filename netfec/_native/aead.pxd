from libc.stdint cimport uint8_t, uint64_t

cdef enum:
    TAG_SIZE = 16


cdef class Cipher:
    cdef uint64_t generation
    cdef void *context
    cdef object fallback

    cdef int seal(self, uint64_t number, uint8_t *head, int head_size, int body_size) except -1
    cdef int open(self, uint64_t number, uint8_t *head, int head_size, int body_size) except -1


cdef class Keyring:
    cdef object derive
    cdef Cipher current, spare

    # Both work in place, on `head | body | tag`.
    cdef int seal(
        self, uint64_t generation, uint64_t number, uint8_t *head, int head_size, int body_size
    ) except -1
    # Whether the tag holds. If not, the body is garbage.
    cdef int open(
        self, uint64_t generation, uint64_t number, uint8_t *head, int head_size, int body_size
    ) except -1

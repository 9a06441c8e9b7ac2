from libc.stdint cimport uint8_t, uint64_t

from netfec._native.field cimport Row

cdef enum:
    TAG_SIZE = 16


cdef class Cipher:
    cdef uint64_t generation
    cdef void *context
    cdef object fallback

    cdef int seal(
        self, uint64_t number, uint8_t *head, int head_size, int body_size, Row rest, int rest_size
    ) except -1
    cdef int open(self, uint64_t number, uint8_t *head, int head_size, int body_size) except -1


cdef class Keyring:
    cdef object derive
    cdef Cipher current, spare

    # Both work in place, on `head | body | tag`. The end of the body may still lie at `rest`.
    cdef int seal(
        self, uint64_t generation, uint64_t number, uint8_t *head, int head_size, int body_size,
        Row rest, int rest_size,
    ) except -1
    # Whether the tag holds. If not, the body is garbage.
    cdef int open(
        self, uint64_t generation, uint64_t number, uint8_t *head, int head_size, int body_size
    ) except -1

from libc.stdint cimport uint8_t

cdef enum:
    MAX_CODE_BITS = 255
    MAX_CODE_BYTES = 32


cdef class Bch:
    cdef readonly int size
    cdef readonly int bits
    cdef int parity_bits
    cdef int errors
    # The codeword of each single bit of the fields.
    cdef uint8_t bit_codewords[MAX_CODE_BITS][MAX_CODE_BYTES]

    # Mend a codeword, and return how many bits that took, or -1 if it is beyond repair.
    cdef int correct(self, uint8_t *codeword) noexcept nogil
    cdef object fields(self, const uint8_t *codeword)

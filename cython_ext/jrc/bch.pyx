"""Binary BCH codes of up to 255 bits, for headers that must be read before any search can begin.

Bit i of a word, counted from the lowest of its first byte, is the coefficient of x^i. The parity
takes the low bits, and the fields the rest.
"""

cimport cython
from libc.stdint cimport uint8_t
from libc.string cimport memcpy, memset

from netfec._native.field cimport Row, inverse, multiply_add, times, xor_rows

cdef enum:
    MAX_ERRORS = 26
    SYNDROMES = 2 * MAX_ERRORS
    # Rows of a whole number of vectors.
    SYNDROME_ROW = 64
    LOCATOR_ROW = 256

# With a = 2 in GF(256): bit_syndromes[i][j] = a^(i (j + 1)), and locator_terms[j][i] = a^(-i j).
cdef uint8_t[255] powers
cdef uint8_t bit_syndromes[MAX_CODE_BITS][SYNDROME_ROW]
cdef uint8_t locator_terms[MAX_ERRORS + 1][LOCATOR_ROW]


cdef void fill_tables() noexcept:
    cdef int bit, n
    powers[0] = 1
    for n in range(1, 255):
        powers[n] = times(2)[powers[n - 1]]
    for bit in range(MAX_CODE_BITS):
        for n in range(SYNDROMES):
            bit_syndromes[bit][n] = powers[bit * (n + 1) % 255]
        for n in range(MAX_ERRORS + 1):
            locator_terms[n][bit] = inverse(powers[bit * n % 255])


fill_tables()


cdef object generator_polynomial(errors):
    """The binary polynomial of least degree with the roots a^1 to a^(2 errors), as a number."""
    roots = {(root << shift) % 255 for root in range(1, 2 * errors + 1) for shift in range(8)}
    terms = [1]
    for root in roots:
        terms = [low ^ times(powers[root])[high] for low, high in zip([0] + terms, terms + [0])]
    return sum([term << degree for degree, term in enumerate(terms)])


cdef void sum_rows(uint8_t *target, Row bits, int count, Row table, int size) noexcept nogil:
    """The XOR of the rows of a table whose bits are set."""
    cdef Row[MAX_CODE_BITS + 2] rows
    cdef int bit, chosen = 1
    memset(target, 0, size)
    rows[0] = target
    for bit in range(count):
        rows[chosen] = table + bit * size
        chosen += bits[bit >> 3] >> (bit & 7) & 1
    xor_rows(target, rows, chosen, size)


cdef int find_locator(Row syndromes, int count, uint8_t *locator) noexcept nogil:
    """Berlekamp and Massey: the polynomial whose roots mark the errors, and their number."""
    cdef uint8_t[SYNDROMES + 1] previous, saved
    cdef uint8_t discrepancy, previous_discrepancy = 1
    cdef int n, term, errors = 0, shift = 1
    cdef Row scale
    memset(locator, 0, SYNDROMES + 1)
    locator[0] = 1
    memcpy(previous, locator, SYNDROMES + 1)
    # In a binary code, every second discrepancy is zero.
    for n in range(0, count, 2):
        discrepancy = syndromes[n]
        for term in range(1, errors + 1):
            discrepancy ^= times(locator[term])[syndromes[n - term]]
        if discrepancy:
            memcpy(saved, locator, SYNDROMES + 1)
            scale = times(times(discrepancy)[inverse(previous_discrepancy)])
            for term in range(shift, count + 1):
                locator[term] ^= scale[previous[term - shift]]
            if 2 * errors <= n:
                memcpy(previous, saved, SYNDROMES + 1)
                errors, previous_discrepancy, shift = n + 1 - errors, discrepancy, 0
        shift += 2
    return errors


@cython.final
cdef class Bch:
    """Carries so many bits of fields in `bits` bits, or `size` bytes, and corrects `errors`."""

    def __cinit__(self, int field_bits, int errors):
        if not 1 <= errors <= MAX_ERRORS:
            raise ValueError("a code corrects 1 to 26 errors")
        generator = codeword = generator_polynomial(errors)
        self.errors, self.parity_bits = errors, generator.bit_length() - 1
        if not 0 < field_bits <= MAX_CODE_BITS - self.parity_bits:
            raise ValueError("the fields do not fit a word")
        self.bits = self.parity_bits + field_bits
        self.size = (self.bits + 7) // 8
        for bit in range(field_bits):
            packed = codeword.to_bytes(MAX_CODE_BYTES, "little")
            memcpy(self.bit_codewords[bit], <const uint8_t *>packed, MAX_CODE_BYTES)
            codeword <<= 1
            if codeword >> self.parity_bits & 1:
                codeword ^= generator

    def encode(self, fields):
        cdef int field_bits = self.bits - self.parity_bits
        if fields >> field_bits:
            raise ValueError("the fields do not fit a word")
        cdef uint8_t[MAX_CODE_BYTES] codeword
        cdef bytes bits = fields.to_bytes(MAX_CODE_BYTES, "little")
        sum_rows(codeword, bits, field_bits, &self.bit_codewords[0][0], MAX_CODE_BYTES)
        return codeword[:self.size]

    def decode(self, bytes word not None):
        """The fields at the start of `word` and how many bits were wrong, or None."""
        if len(word) < self.size:
            return None
        cdef uint8_t[MAX_CODE_BYTES] codeword
        memcpy(codeword, <Row>word, self.size)
        cdef int errors = self.correct(codeword)
        return None if errors < 0 else (self.fields(codeword), errors)

    cdef int correct(self, uint8_t *codeword) noexcept nogil:
        cdef uint8_t[SYNDROME_ROW] syndromes
        cdef uint8_t[SYNDROMES + 1] locator
        cdef uint8_t[LOCATOR_ROW] values
        cdef uint8_t *target = values
        cdef Row[MAX_ERRORS + 1] terms
        cdef int n, roots = 0
        codeword[self.size - 1] &= 0xFF >> (8 * self.size - self.bits)  # the spare bits
        sum_rows(syndromes, codeword, self.bits, &bit_syndromes[0][0], SYNDROME_ROW)
        cdef int errors = find_locator(syndromes, 2 * self.errors, locator)
        if errors > self.errors:
            return -1
        for n in range(errors + 1):
            terms[n] = locator_terms[n]
        memset(values, 0, LOCATOR_ROW)
        multiply_add(&target, 1, terms, errors + 1, locator, errors + 1, LOCATOR_ROW)
        for n in range(self.bits):
            if not values[n]:
                codeword[n >> 3] ^= 1 << (n & 7)
                roots += 1
        return errors if roots == errors else -1

    cdef object fields(self, const uint8_t *codeword):
        return int.from_bytes(codeword[:self.size], "little") >> self.parity_bits

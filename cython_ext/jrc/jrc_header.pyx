"""The header of a JRC packet: a fixed marker, then 87 bits in a BCH code that corrects 26 of 255.

The marker turns nearly all junk away in nanoseconds. Of the rest, about 1 in 10^15 lies within 26
bits of a codeword. The bits that were corrected are a sample of the packet's damage.
"""

from libc.stdint cimport uint8_t
from libc.string cimport memcpy, memset

from netfec._native.field cimport Row, inverse, multiply_add, times, xor_rows


cdef extern from * nogil:
    int count_ones "__builtin_popcount"(unsigned)

cdef enum:
    MARKER_BYTES = 4
    # At a bit error rate of 5e-2, 1 marker in 50,000 has more. All but 1 in 285 junk ones do.
    MARKER_ERRORS = 8
    CODE_BYTES = 32
    CODE_BITS = 255
    PARITY_BITS = 168
    DATA_BITS = CODE_BITS - PARITY_BITS
    CODE_ERRORS = 26
    SYNDROMES = 2 * CODE_ERRORS
    # Rows of a whole number of vectors.
    SYNDROME_ROW = 64
    LOCATOR_ROW = 256

cdef bytes MARKER = b"\xb5JRC"

HEADER_SIZE = MARKER_BYTES + CODE_BYTES
FIELD_BITS = DATA_BITS
# The bits of each part, and how many of them may be wrong.
PARTS = ((8 * MARKER_BYTES, MARKER_ERRORS), (CODE_BITS, CODE_ERRORS))

# With a = 2 in GF(256): bit_syndromes[i][j] = a^(i (j + 1)), and locator_terms[j][i] = a^(-i j).
cdef uint8_t bit_syndromes[CODE_BITS][SYNDROME_ROW]
cdef uint8_t locator_terms[CODE_ERRORS + 1][LOCATOR_ROW]
# The codeword of each single bit of the fields.
cdef uint8_t bit_codewords[DATA_BITS][CODE_BYTES]


cdef object generator_polynomial(const uint8_t *powers):
    """The binary polynomial of least degree with the roots a^1 to a^52, as a whole number."""
    roots = {(root << shift) % 255 for root in range(1, SYNDROMES + 1) for shift in range(8)}
    terms = [1]
    for root in roots:
        terms = [low ^ times(powers[root])[high] for low, high in zip([0] + terms, terms + [0])]
    return sum([term << degree for degree, term in enumerate(terms)])


cdef int fill_tables() except -1:
    cdef uint8_t[255] powers
    cdef int bit, n
    powers[0] = 1
    for n in range(1, 255):
        powers[n] = times(2)[powers[n - 1]]
    for bit in range(CODE_BITS):
        for n in range(SYNDROMES):
            bit_syndromes[bit][n] = powers[bit * (n + 1) % 255]
        for n in range(CODE_ERRORS + 1):
            locator_terms[n][bit] = inverse(powers[bit * n % 255])
    generator = codeword = generator_polynomial(powers)
    for bit in range(DATA_BITS):
        packed = codeword.to_bytes(CODE_BYTES, "little")
        memcpy(bit_codewords[bit], <const uint8_t *>packed, CODE_BYTES)
        codeword <<= 1
        if codeword >> PARITY_BITS & 1:
            codeword ^= generator
    return 0


fill_tables()


cdef void sum_rows(uint8_t *target, Row bits, int count, Row table, int size) noexcept nogil:
    """The XOR of the rows of a table whose bits are set."""
    cdef Row[CODE_BITS + 2] rows
    cdef int bit, chosen = 1
    memset(target, 0, size)
    rows[0] = target
    for bit in range(count):
        rows[chosen] = table + bit * size
        chosen += bits[bit >> 3] >> (bit & 7) & 1
    xor_rows(target, rows, chosen, size)


cdef int find_locator(Row syndromes, uint8_t *locator) noexcept nogil:
    """Berlekamp and Massey: the polynomial whose roots mark the errors, and their number."""
    cdef uint8_t[SYNDROMES + 1] previous, saved
    cdef uint8_t discrepancy, previous_discrepancy = 1
    cdef int n, term, errors = 0, shift = 1
    cdef Row scale
    memset(locator, 0, SYNDROMES + 1)
    locator[0] = 1
    memcpy(previous, locator, SYNDROMES + 1)
    # In a binary code, every second discrepancy is zero.
    for n in range(0, SYNDROMES, 2):
        discrepancy = syndromes[n]
        for term in range(1, errors + 1):
            discrepancy ^= times(locator[term])[syndromes[n - term]]
        if discrepancy:
            memcpy(saved, locator, SYNDROMES + 1)
            scale = times(times(discrepancy)[inverse(previous_discrepancy)])
            for term in range(shift, SYNDROMES + 1):
                locator[term] ^= scale[previous[term - shift]]
            if 2 * errors <= n:
                memcpy(previous, saved, SYNDROMES + 1)
                errors, previous_discrepancy, shift = n + 1 - errors, discrepancy, 0
        shift += 2
    return errors


cdef int correct(uint8_t *codeword) noexcept nogil:
    """Mend a codeword, and return how many bits that took, or -1 if it is beyond repair."""
    cdef uint8_t[SYNDROME_ROW] syndromes
    cdef uint8_t[SYNDROMES + 1] locator
    cdef uint8_t[LOCATOR_ROW] values
    cdef uint8_t *target = values
    cdef Row[CODE_ERRORS + 1] terms
    cdef int n, roots = 0
    sum_rows(syndromes, codeword, CODE_BITS, &bit_syndromes[0][0], SYNDROME_ROW)
    cdef int errors = find_locator(syndromes, locator)
    if errors > CODE_ERRORS:
        return -1
    for n in range(errors + 1):
        terms[n] = locator_terms[n]
    memset(values, 0, LOCATOR_ROW)
    multiply_add(&target, 1, terms, errors + 1, locator, errors + 1, LOCATOR_ROW)
    for n in range(CODE_BITS):
        if not values[n]:
            codeword[n >> 3] ^= 1 << (n & 7)
            roots += 1
    return errors if roots == errors else -1


def write_header(fields):
    """The header that carries a whole number of FIELD_BITS bits."""
    if fields >> DATA_BITS:
        raise ValueError("the fields do not fit a header")
    cdef uint8_t[CODE_BYTES] codeword
    cdef bytes bits = fields.to_bytes(CODE_BYTES, "little")
    sum_rows(codeword, bits, DATA_BITS, &bit_codewords[0][0], CODE_BYTES)
    return MARKER + codeword[:CODE_BYTES]


def read_header(bytes packet not None):
    """The fields at the start of a packet and how many bits were wrong, or None."""
    if len(packet) < MARKER_BYTES + CODE_BYTES:
        return None
    cdef Row data = packet
    cdef Row marker = MARKER
    cdef uint8_t[CODE_BYTES] codeword
    cdef int n, marker_errors = 0
    for n in range(MARKER_BYTES):
        marker_errors += count_ones(data[n] ^ marker[n])
    if marker_errors > MARKER_ERRORS:
        return None
    memcpy(codeword, data + MARKER_BYTES, CODE_BYTES)
    codeword[CODE_BYTES - 1] &= 0x7F  # the spare bit
    cdef int errors = correct(codeword)
    if errors < 0:
        return None
    return int.from_bytes(codeword[PARITY_BITS // 8:CODE_BYTES], "little"), marker_errors + errors

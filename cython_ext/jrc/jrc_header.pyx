"""The header of a JRC packet: a fixed marker, then 87 bits in a BCH code that corrects 26 of 255.

The marker turns nearly all junk away in nanoseconds. Of the rest, about 1 in 10^15 lies within 26
bits of a codeword. The bits that were corrected are a sample of the packet's damage.
"""

from libc.stdint cimport uint8_t

from netfec._native.bch cimport Bch


cdef extern from * nogil:
    int count_ones "__builtin_popcount"(unsigned)

cdef enum:
    MARKER_BYTES = 4
    # At a bit error rate of 5e-2, 1 marker in 50,000 has more. All but 1 in 285 junk ones do.
    MARKER_ERRORS = 8
    CODE_BYTES = 32
    CODE_BITS = 255
    DATA_BITS = 87
    CODE_ERRORS = 26

cdef bytes MARKER = b"\xb5JRC"
cdef Bch code = Bch(DATA_BITS, CODE_ERRORS)

HEADER_SIZE = MARKER_BYTES + CODE_BYTES
FIELD_BITS = DATA_BITS
# The bits of each part, and how many of them may be wrong.
PARTS = ((8 * MARKER_BYTES, MARKER_ERRORS), (CODE_BITS, CODE_ERRORS))


def write_header(fields):
    """The header that carries a whole number of FIELD_BITS bits."""
    if fields >> DATA_BITS:
        raise ValueError("the fields do not fit a header")
    return MARKER + code.encode(fields)


def read_header(bytes packet not None):
    """The fields at the start of a packet and how many bits were wrong, or None."""
    if len(packet) < MARKER_BYTES + CODE_BYTES:
        return None
    cdef const uint8_t *data = packet
    cdef const uint8_t *marker = MARKER
    cdef int n, marker_errors = 0
    for n in range(MARKER_BYTES):
        marker_errors += count_ones(data[n] ^ marker[n])
    if marker_errors > MARKER_ERRORS:
        return None
    word = code.decode(data[MARKER_BYTES:MARKER_BYTES + CODE_BYTES])
    return word and (word[0], marker_errors + word[1])

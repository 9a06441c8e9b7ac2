# Strings of bits, from each byte's highest bit down.

from libc.stdint cimport int64_t, uint8_t, uint64_t


cdef struct Bits:
    uint8_t *data
    int64_t at
    int64_t end


# The caller has zeroed the data and checked the room.
cdef inline void put_bits(Bits *bits, uint64_t value, int width) noexcept nogil:
    cdef int shift
    for shift in range(width - 1, -1, -1):
        bits.data[bits.at >> 3] |= (value >> shift & 1) << (7 - (bits.at & 7))
        bits.at += 1


# The next bit, or -1 past the end.
cdef inline int take_bit(Bits *bits) noexcept nogil:
    if bits.at == bits.end:
        return -1
    bits.at += 1
    return bits.data[(bits.at - 1) >> 3] >> (-bits.at & 7) & 1

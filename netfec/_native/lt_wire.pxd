# What both ends of the LT family must agree on, as docs/wire/lt-family.md specifies it.

from libc.stdint cimport int64_t, uint32_t, uint64_t

from netfec._native.bits cimport Bits, put_bits, take_bit
from netfec._native.generator cimport draw_below, seeded
from netfec._native.lt_sets cimport Word, clear, contains, insert, leading_zeros

cdef enum:
    DEGREE_SIZE = 2
    ECHO_SIZE = 4


# What a report says of each coded symbol that it names.
cdef enum Detail:
    NOTHING
    DISTANCE
    MAJORITY


# How many of the latest coded symbols each end remembers: enough for a round of repair at 60%
# loss, and for a small block's probes.
cdef inline int history_for(int count) noexcept nogil:
    return 2 * count + 64


cdef inline int bitmap_size(int count) noexcept nogil:
    return (count + 7) // 8


# Floyd's sampling: exactly one draw a neighbour.
cdef inline void derive_neighbours(
    uint32_t seed, uint32_t symbol_id, int degree, int count, Word *neighbours, int words,
) noexcept nogil:
    cdef uint64_t state = seeded(seed, symbol_id)
    cdef int last, pick
    clear(neighbours, words)
    for last in range(count - degree, count):
        pick = draw_below(&state, last + 1)
        insert(neighbours, last if contains(neighbours, pick) else pick)


# Elias's gamma code is a positive number, after one zero for each of its bits but the first.
cdef inline int gamma_width(uint64_t value) noexcept nogil:
    return 2 * (63 - leading_zeros(value)) + 1


cdef inline void put_gamma(Bits *bits, uint64_t value) noexcept nogil:
    cdef int zeros = gamma_width(value) // 2
    bits.at += zeros
    put_bits(bits, value, zeros + 1)


# The next number, 0 if only a byte's padding is left, or -1 if it is cut short or absurd.
cdef inline int64_t take_gamma(Bits *bits) noexcept nogil:
    cdef int zeros = 0, bit = take_bit(bits)
    cdef int64_t value = 1
    while bit == 0:
        zeros += 1
        bit = take_bit(bits)
    if bit < 0:
        return 0 if zeros < 8 else -1
    if zeros > 32 or zeros > bits.end - bits.at:
        return -1
    for _ in range(zeros):
        value = value << 1 | take_bit(bits)
    return value

"""XOR, GF(256) arithmetic and CRC-32C. The vector variant is chosen at import."""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport uint8_t, uint32_t


cdef extern from "field_kernels.h" nogil:
    ctypedef struct Variant:
        const char *name
        void (*xor_rows)(uint8_t *, Row *, size_t, size_t) noexcept nogil
        void (*multiply_add)(uint8_t **, size_t, Row *, size_t, Row, size_t, size_t) noexcept nogil
        uint32_t (*crc32c)(Row, size_t) noexcept nogil

    enum: MAX_VARIANTS
    uint8_t gf_products[256][256]
    int find_variants(Variant *found)


cdef Variant available[MAX_VARIANTS]
cdef int available_count = find_variants(available)
cdef Variant active = available[0]

cdef uint8_t inverses[256]
cdef int a, b
for a in range(256):
    for b in range(256):
        if gf_products[a][b] == 1:
            inverses[a] = b


cdef void xor_rows(uint8_t *target, Row *rows, size_t count, size_t size) noexcept nogil:
    active.xor_rows(target, rows, count, size)


cdef void xor_into(uint8_t *target, Row source, size_t size) noexcept nogil:
    cdef Row[2] rows = [target, source]
    active.xor_rows(target, rows, 2, size)


cdef void multiply_add(
    uint8_t **targets, size_t target_count, Row *sources, size_t source_count,
    Row matrix, size_t stride, size_t size,
) noexcept nogil:
    active.multiply_add(targets, target_count, sources, source_count, matrix, stride, size)


cdef Row times(uint8_t factor) noexcept nogil:
    return gf_products[factor]


cdef uint8_t inverse(uint8_t value) noexcept nogil:
    return inverses[value]


cdef uint32_t checksum(Row data, size_t size) noexcept nogil:
    return active.crc32c(data, size)


def variants():
    """The variants that this processor can run, best first."""
    return [available[index].name.decode() for index in range(available_count)]


def use_variant(str name):
    """Switch every kernel in the process to one of `variants()`."""
    global active
    active = available[<int>variants().index(name)]


def crc32c(bytes data not None):
    return checksum(data, len(data))


def combine(list rows not None, bytes coefficients=None):
    """The XOR of equally long rows, or with a matrix of coefficients, one sum for each line."""
    cdef size_t index, count = len(rows)
    if not count or any(len(row) != len(rows[0]) for row in rows):
        raise ValueError("there must be rows, all of one size")
    cdef size_t size = len(rows[0])
    cdef size_t lines = 1 if coefficients is None else len(coefficients) // count
    sums = [bytearray(size) for _ in range(lines)]
    cdef uint8_t **pointers = <uint8_t **>PyMem_Malloc((count + lines) * sizeof(Row))
    if pointers is NULL:
        raise MemoryError
    try:
        for index, row in enumerate(rows + sums):
            pointers[index] = row
        if coefficients is None:
            xor_rows(pointers[count], <Row *>pointers, count, size)
        else:
            multiply_add(pointers + count, lines, <Row *>pointers, count, coefficients, count, size)
    finally:
        PyMem_Free(pointers)
    return sums

"""MDS parity and random linear symbols over GF(2), GF(16) or GF(256).

The small fields are subfields of GF(256), and a matrix has the same rank over a field as over its
extension. So only the choice of coefficients depends on the field: the kernels are the same.
"""

from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from netfec._native.block cimport FIRST_CODED, Block, Memory, Symbols, blank_symbols
from netfec._native.eliminator cimport GROUP, Eliminator
from netfec._native.field cimport Row, inverse, multiply_add, times
from netfec._native.generator cimport draw, seeded


cdef struct Matrix:
    int order  # of the field
    Row elements  # of the field, in ascending order
    Row cauchy  # `order` lines of `order` coefficients
    uint32_t parity  # the most coded symbols that are MDS parity
    uint32_t seed


cdef uint8_t all_bytes[256]
cdef uint8_t subfield[16]
cdef uint8_t full_cauchy[256 * 256]
cdef uint8_t sub_cauchy[16 * 16]


cdef void list_elements() noexcept:
    cdef int value, found = 0
    cdef uint8_t power
    for value in range(256):
        all_bytes[value] = power = value
        for _ in range(4):
            power = times(power)[power]
        if power == value:  # x ** 16 == x
            subfield[found] = value
            found += 1


cdef void fill_cauchy(uint8_t *lines, Row elements, int order) noexcept:
    """A Cauchy matrix whose columns are scaled to make its first line all ones."""
    cdef int number, column, last = order - 1
    for number in range(order):
        for column in range(last - number):
            lines[number * order + column] = times(elements[last] ^ elements[column])[
                inverse(elements[last - number] ^ elements[column])
            ]


list_elements()
fill_cauchy(full_cauchy, all_bytes, 256)
fill_cauchy(sub_cauchy, subfield, 16)


cdef Matrix new_matrix(int order, uint32_t parity, uint32_t seed) except *:
    if order not in (2, 16, 256):
        raise ValueError("the field must have 2, 16 or 256 elements")
    cdef Matrix matrix
    matrix.order, matrix.parity, matrix.seed = order, parity, seed
    matrix.elements = &subfield[0] if order == 16 else &all_bytes[0]
    matrix.cauchy = &sub_cauchy[0] if order == 16 else &full_cauchy[0]
    return matrix


cdef void fill_line(Matrix *matrix, uint32_t id, int cover, uint8_t *line) noexcept nogil:
    """The coefficients of one coded symbol.

    A line does not depend on the block's final size, so it is valid while the block still grows.
    """
    cdef uint32_t number = id - FIRST_CODED
    cdef int column, last = matrix.order - 1
    cdef uint64_t word = 0, state = seeded(matrix.seed, id)
    cdef Row elements = matrix.elements
    if number == 0 and matrix.parity:
        memset(line, 1, cover)
    elif number < matrix.parity and cover + <uint64_t>number <= <uint64_t>last:
        memcpy(line, matrix.cauchy + number * matrix.order, cover)
    else:
        for column in range(cover):
            word = draw(&state) if column % 8 == 0 else word >> 8
            line[column] = elements[word & last]


cdef class LinearEncoder:
    cdef Block block
    cdef Matrix matrix

    def __cinit__(self, Block block not None, int order, uint32_t parity, uint32_t seed):
        self.block = block
        self.matrix = new_matrix(order, parity, seed)

    def coded(self, uint32_t first, int count, int cover=0):
        """`count` coded symbols, from the `first`th on, over `cover` sources or all so far."""
        cdef int n, size = self.block.symbol_size
        cover = cover or self.block.count
        self.block.require_known(0, cover)
        cdef Symbols symbols = blank_symbols(FIRST_CODED + first, count, size, cover)
        cdef Memory scratch = Memory((<size_t>cover + count) * sizeof(Row) + <size_t>cover * count)
        cdef Row *sources = <Row *>scratch.data
        cdef uint8_t **targets = <uint8_t **>(sources + cover)
        cdef uint8_t *lines = <uint8_t *>(targets + count)
        with nogil:
            for n in range(cover):
                sources[n] = self.block.row(n)
            for n in range(count):
                targets[n] = <uint8_t *>symbols.entries[n].data
                memset(targets[n], 0, size)
                fill_line(&self.matrix, symbols.entries[n].id, cover, lines + <size_t>n * cover)
            multiply_add(targets, count, sources, cover, lines, cover, size)
        return symbols


cdef class LinearDecoder(Eliminator):
    cdef Matrix matrix

    def __cinit__(self, Block block not None, int order, uint32_t parity, uint32_t seed):
        self.matrix = new_matrix(order, parity, seed)

    def absorb(self, Symbols symbols not None):
        cdef int n
        if not 0 < symbols.cover <= self.block.count:
            return
        with nogil:
            for n in range(symbols.count):
                self.add_source(symbols, n)
            self.add_coded(symbols)
            self.harvest()

    cdef void add_coded(self, Symbols symbols) noexcept nogil:
        cdef int n = 0, gathered, wanted, cover = symbols.cover, capacity = self.block.capacity
        cdef uint8_t *row
        while n < symbols.count and self.block.prefix < cover:
            wanted = min(<int>GROUP, self.block.count - self.block.known_count - self.rank)
            gathered = 0
            while n < symbols.count and gathered < wanted:
                if symbols.entries[n].id >= FIRST_CODED:
                    row = self.spare(gathered)
                    if row is NULL:
                        break  # with no memory for it, the symbol is as good as lost
                    fill_line(&self.matrix, symbols.entries[n].id, cover, row)
                    memset(row + cover, 0, capacity - cover)
                    symbols.read(n, 0, row + capacity, self.block.symbol_size)
                    gathered += 1
                n += 1
            if not gathered:
                return
            self.add_equations(gathered, cover)

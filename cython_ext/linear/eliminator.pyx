"""Gauss-Jordan elimination over GF(256), an equation at a time, on the unknown sources alone.

`rows[:rank]` are in reduced echelon form, with a zero in every known source's column. So the rank
is always exact, each equation costs a bounded amount of work, and a source is recovered the moment
that it is determined. Rows are not scaled to a pivot of 1: `scales` has each pivot's inverse.
"""

cimport cython
from libc.stdint cimport uint8_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from netfec._native.block cimport Block, Memory, Symbols
from netfec._native.field cimport Row, inverse, multiply_add, times


@cython.no_gc_clear  # `__dealloc__` finds the rows in `memory`
cdef class Eliminator:
    def __cinit__(self, Block block not None, *parameters):
        cdef size_t slots = block.capacity + GROUP + 1
        self.block = block
        self.width = block.capacity + block.symbol_size
        self.memory = Memory(slots * (2 * sizeof(Row) + sizeof(int) + 1 + GROUP))
        self.rows = <uint8_t **>self.memory.data
        self.operands = <Row *>(self.rows + slots)
        self.pivots = <int *>(self.operands + slots)
        self.scales = <uint8_t *>(self.pivots + slots)
        self.factors = self.scales + slots

    def __dealloc__(self):
        cdef int index
        for index in range(self.allocated):
            free(self.rows[index])

    @property
    def missing(self):
        return self.block.count - self.block.known_count - self.rank

    @property
    def claimed(self):
        return self.memory.size + <size_t>self.allocated * self.width

    cdef uint8_t *spare(self, int n) noexcept nogil:
        while self.allocated <= self.rank + n:
            self.rows[self.allocated] = <uint8_t *>malloc(self.width)
            if self.rows[self.allocated] is NULL:
                return NULL
            self.allocated += 1
        return self.rows[self.rank + n]

    cdef void add_equations(self, int count, int cover) noexcept nogil:
        cdef uint8_t *payloads[GROUP]
        cdef int capacity = self.block.capacity, first = self.rank
        cdef int n, column, known = 0
        cdef uint8_t *row
        for column in range(cover):
            if self.block.known[column]:
                self.operands[known] = self.block.row(column)
                for n in range(count):
                    row = self.rows[first + n]
                    self.factors[n * cover + known] = row[column]
                    row[column] = 0
                known += 1
        for n in range(count):
            payloads[n] = self.rows[first + n] + capacity
        multiply_add(
            payloads, count, self.operands, known, self.factors, cover, self.block.symbol_size
        )
        for n in range(count):
            self.insert(first + n)

    cdef void insert(self, int index) noexcept nogil:
        """Bring the spare equation `rows[index]` into the echelon form, unless it adds nothing."""
        cdef uint8_t *row = self.rows[index]
        cdef int other, pivot = 0
        for other in range(self.rank):
            self.factors[other] = times(row[self.pivots[other]])[self.scales[other]]
        multiply_add(&row, 1, <Row *>self.rows, self.rank, self.factors, 0, self.width)
        while pivot < self.block.count and not row[pivot]:
            pivot += 1
        if pivot == self.block.count:
            return
        cdef uint8_t scale = inverse(row[pivot])
        for other in range(self.rank):
            self.factors[other] = times(self.rows[other][pivot])[scale]
        multiply_add(self.rows, self.rank, <Row *>&row, 1, self.factors, 1, self.width)
        self.rows[index], self.rows[self.rank] = self.rows[self.rank], row
        self.pivots[self.rank], self.scales[self.rank] = pivot, scale
        self.rank += 1

    cdef void retire(self, int index) noexcept nogil:
        """Make the equation `rows[index]` the first spare one."""
        self.rank -= 1
        self.rows[index], self.rows[self.rank] = self.rows[self.rank], self.rows[index]
        self.pivots[index], self.scales[index] = self.pivots[self.rank], self.scales[self.rank]

    cdef void add_source(self, Symbols symbols, int n) noexcept nogil:
        if not self.block.store(symbols, n):
            return
        cdef int column = symbols.entries[n].id, index, led = -1
        cdef Row source = self.block.row(column)
        cdef uint8_t *row
        cdef uint8_t *payload
        for index in range(self.rank):
            row = self.rows[index]
            if row[column]:
                payload = row + self.block.capacity
                multiply_add(&payload, 1, &source, 1, row + column, 0, self.block.symbol_size)
                row[column] = 0
                if self.pivots[index] == column:
                    led = index
        if led >= 0:
            self.retire(led)
            self.insert(self.rank)

    cdef void harvest(self) noexcept nogil:
        cdef int index, column, pivot, terms, size = self.block.symbol_size
        cdef Row row, payload
        cdef uint8_t *source
        for index in range(self.rank - 1, -1, -1):
            row, pivot, terms = self.rows[index], self.pivots[index], 0
            for column in range(self.block.count):
                terms += row[column] != 0
            if terms == 1:
                source, payload = self.block.row(pivot), row + self.block.capacity
                memset(source, 0, size)
                multiply_add(&source, 1, &payload, 1, self.scales + index, 0, size)
                self.block.mark(pivot)
                self.retire(index)

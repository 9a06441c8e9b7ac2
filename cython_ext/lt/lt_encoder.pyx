"""Degree distributions, and the LT encoder that the feedback encoders build on."""

cimport cython
from libc.math cimport ceil, fmax, fmin, log, sqrt
from libc.stdint cimport UINT32_MAX, int64_t, uint8_t, uint32_t

from netfec._native.block cimport FIRST_CODED, Block, Symbols, blank_symbols
from netfec._native.field cimport Row, xor_rows
from netfec._native.generator cimport draw_fraction, seeded
from netfec._native.lt_sets cimport Word, claim, list_without, words_for
from netfec._native.lt_wire cimport DEGREE_SIZE, derive_neighbours

DEGREE_TAG_SIZE = DEGREE_SIZE

cdef int64_t CODED_IDS = <int64_t>UINT32_MAX + 1 - FIRST_CODED


@cython.final
cdef class Degrees:
    """The Robust Soliton distribution, or the `given` weights of degrees 1, 2 and so on.

    Either is rescaled to any number of sources.
    """

    def __cinit__(self, double c, double delta, tuple given not None):
        cdef int index
        self.c, self.delta, self.given_count, self.memory = c, delta, len(given), []
        self.given = <double *>claim(self.memory, self.given_count, sizeof(double))
        for index in range(self.given_count):
            self.given[index] = given[index]

    def probabilities(self, int count):
        """The chance of each degree from 1 to `count`."""
        if count < 1:
            raise ValueError("there must be a source")
        cdef list memory = []
        cdef double *weights = <double *>claim(memory, count, sizeof(double))
        cdef double total = self.fill(weights, count)
        return [weights[index] / total for index in range(count)]

    cdef double fill(self, double *weights, int count) noexcept nogil:
        """Weigh the degrees from 1 to `count`, and return the sum."""
        cdef int index
        cdef double total = 0
        if self.given_count:
            for index in range(count):
                weights[index] = self.given[index] if index < self.given_count else 0
        else:
            fill_robust_soliton(weights, count, self.c, self.delta)
        for index in range(count):
            total += weights[index]
        return total


cdef void fill_robust_soliton(double *weights, int count, double c, double delta) noexcept nogil:
    cdef double ripple = c * log(count / delta) * sqrt(count)
    # A small ripple would put the spike past the block's end. Half the block tells the most, and
    # an odd degree because symbols of even degree alone never reach full rank.
    cdef int spike = <int>fmax(1, fmin(ceil(count / ripple), count // 2 | 1))
    cdef int degree
    weights[0] = 1.0 / count
    for degree in range(2, count + 1):
        weights[degree - 1] = 1.0 / degree / (degree - 1)
    for degree in range(1, spike):
        weights[degree - 1] += ripple / degree / count
    weights[spike - 1] += ripple * fmax(0, log(ripple / delta)) / count


cdef class LtEncoder:
    """The sources if they go first, then without end the XOR of sources drawn uniformly."""

    def __cinit__(
        self, Block block not None, uint32_t seed, Degrees degrees not None, bint sources_first,
        **_options,
    ):
        if not block.complete:
            raise ValueError("an LT encoder needs a sealed block whose sources are known")
        self.block, self.seed, self.degrees, self.memory = block, seed, degrees, []
        self.words = words_for(block.count)
        self.tag_size = DEGREE_SIZE
        self.sources_due = block.count if sources_first else 0
        self.weights = <double *>claim(self.memory, block.count, sizeof(double))
        self.neighbours = <Word *>claim(self.memory, self.words, sizeof(Word))
        self.listed = <int *>claim(self.memory, block.count, sizeof(int))
        self.rows = <Row *>claim(self.memory, block.count, sizeof(Row))

    @property
    def sent(self):
        return self.sources_sent + self.coded_sent

    def emit(self, int limit):
        """The next 1 to `limit` symbols."""
        if limit < 1:
            raise ValueError("a batch needs room for a symbol")
        cdef int n, count = min(limit, self.sources_due - self.sources_sent)
        if count:
            self.sources_sent += count
            return self.block.sources(self.sources_sent - count, count)
        cdef int64_t number = self.coded_sent % CODED_IDS
        count = min(limit, CODED_IDS - number)
        cdef Symbols symbols = blank_symbols(
            FIRST_CODED + number, count, self.tag_size + self.block.symbol_size, self.block.count
        )
        with nogil:
            for n in range(count):
                encode(self, symbols.entries[n].id, <uint8_t *>symbols.entries[n].data)
        return symbols

    def skip(self, uint32_t count):
        """Pass over symbols without making them."""
        cdef int sources = min(<int64_t>count, self.sources_due - self.sources_sent)
        self.sources_sent += sources
        self.coded_sent += count - sources

    cdef int draw_degree(self, int count) noexcept nogil:
        """A degree from the distribution over `count` sources."""
        if count != self.weighed_count:
            self.total_weight, self.weighed_count = self.degrees.fill(self.weights, count), count
        cdef double rest = draw_fraction(&self.generator) * self.total_weight
        cdef int degree
        for degree in range(1, count):
            rest -= self.weights[degree - 1]
            if rest < 0:
                return degree
        return count

    cdef void choose(self, uint32_t symbol_id, uint8_t *tag) noexcept nogil:
        cdef int count = self.block.count, degree = self.draw_degree(count)
        derive_neighbours(self.seed, symbol_id, degree, count, self.neighbours, self.words)
        tag[0], tag[1] = degree >> 8, degree & 0xFF


cdef void encode(LtEncoder encoder, uint32_t symbol_id, uint8_t *symbol) noexcept nogil:
    # Half the seeds away from the draws that receivers repeat, and the same after a `skip`.
    encoder.generator = seeded(encoder.seed ^ 0x80000000U, symbol_id)
    encoder.choose(symbol_id, symbol)
    cdef int n, degree = list_without(encoder.neighbours, NULL, encoder.words, encoder.listed)
    for n in range(degree):
        encoder.rows[n] = encoder.block.row(encoder.listed[n])
    xor_rows(symbol + encoder.tag_size, encoder.rows, degree, encoder.block.symbol_size)
    encoder.coded_sent += 1

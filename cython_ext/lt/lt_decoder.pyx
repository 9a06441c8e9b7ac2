"""The LT decoder: peels as each symbol arrives and, if asked, finishes by elimination."""

from libc.stdint cimport INT64_MAX, uint8_t, uint32_t

from netfec._native.block cimport FIRST_CODED, Block, Memory, Symbols
from netfec._native.lt_elimination cimport Span, eliminate
from netfec._native.lt_peeling cimport Peeler
from netfec._native.lt_sets cimport Word, claim, size_without
from netfec._native.lt_wire cimport DEGREE_SIZE, derive_neighbours

cdef enum:
    # Paused elimination goes on with each batch, so it asks for symbols: about one a pause, at the
    # densest. That they get fewer also shows the sender that the block is not stuck.
    MOVES_PER_SYMBOL = 128


cdef class LtDecoder:
    """Fills in a block from source symbols and LT symbols, in any order."""

    def __cinit__(self, Block block not None, uint32_t seed, bint elimination, **_options):
        self.block, self.seed, self.elimination, self.memory = block, seed, elimination, []
        self.tag_size, self.allowance = DEGREE_SIZE, INT64_MAX

    @property
    def missing(self):
        """The fewest further symbols that could complete the block."""
        cdef int unknown = self.block.count - self.block.known_count
        if self.peeler is None or not unknown:
            return unknown
        if self.solution is not None:
            return 1 + self.solution.left // MOVES_PER_SYMBOL
        if self.span is not None:
            return max(1, self.block.count - self.span.rank)
        return max(1, unknown - self.peeler.waiting)

    @property
    def claimed(self):
        cdef size_t size = total(self.memory)
        if self.peeler is not None:
            size += total(self.peeler.memory) + self.peeler.slot_sets.size
        if self.solution is not None:
            size += total(self.solution.memory)
        return size if self.span is None else size + total(self.span.memory)

    @property
    def paused(self):
        return self.solution is not None or (self.peeler is not None and self.peeler.paused())

    def absorb(self, Symbols symbols not None):
        self.skipped = 0
        if self.block.known_count == self.block.count:
            return
        cdef bint covered = self.block.sealed and symbols.cover == self.block.count
        cdef int coded = symbols.count - symbols.source_count
        if covered and coded:
            if self.peeler is None:
                self.prepare()
            self.peeler.reserve(coded)
        if self.peeler is not None:
            self.peeler.credit = self.allowance
        if self.solution is None:
            with nogil:
                take(self, symbols, covered)
            if self.span is None or self.peeler.paused():
                return
            if not self.block.known_count < self.block.count <= self.span.rank:
                return
            self.solution = eliminate(self.peeler)
        with nogil:
            self.solution.advance()
        if not self.solution.left:
            self.solution = None

    cdef int prepare(self) except -1:
        cdef Peeler peeler = Peeler(self.block)
        self.neighbours = <Word *>claim(self.memory, peeler.words, sizeof(Word))
        self.span = Span(self.block.count) if self.elimination else None
        self.peeler = peeler
        return 0

    cdef bint read_tag(self, Symbols symbols, int n) noexcept nogil:
        cdef uint8_t tag[DEGREE_SIZE]
        symbols.read(n, 0, tag, DEGREE_SIZE)
        cdef int degree = tag[0] << 8 | tag[1]
        if not 1 <= degree <= self.block.count:
            return False
        derive_neighbours(
            self.seed, symbols.entries[n].id, degree, self.block.count,
            self.neighbours, self.peeler.words,
        )
        return True

    cdef void note(self, uint32_t symbol_id, int distance) noexcept nogil:
        pass


cdef size_t total(list claims):
    cdef Memory memory
    cdef size_t size = 0
    for memory in claims:
        size += memory.size
    return size


cdef void take(LtDecoder decoder, Symbols symbols, bint covered) noexcept nogil:
    """The symbols that find the peeling paused are skipped."""
    cdef int n
    if decoder.peeler is not None:
        if decoder.peeler.paused():
            decoder.peeler.peel()
        else:
            follow_sources(decoder)
    for n in range(symbols.count):
        if decoder.block.known_count == decoder.block.count:
            return
        if decoder.peeler is not None and decoder.peeler.paused():
            decoder.skipped = symbols.count - n
            return
        if symbols.entries[n].id < FIRST_CODED:
            take_source(decoder, symbols, n)
        elif covered:
            take_coded(decoder, symbols, n)


cdef void follow_sources(LtDecoder decoder) noexcept nogil:
    """Peel the sources that arrived as they are."""
    cdef int n
    if decoder.span is not None:
        for n in range(decoder.peeler.peeled_count, decoder.block.known_count):
            decoder.span.add_source(decoder.block.order[n])
    decoder.peeler.peel()


cdef void take_source(LtDecoder decoder, Symbols symbols, int n) noexcept nogil:
    if symbols.entries[n].id >= <uint32_t>decoder.block.count:
        return
    decoder.note(symbols.entries[n].id, decoder.block.store(symbols, n))
    if decoder.peeler is not None:
        follow_sources(decoder)


cdef void take_coded(LtDecoder decoder, Symbols symbols, int n) noexcept nogil:
    cdef int size = decoder.block.symbol_size
    if symbols.entries[n].length - decoder.tag_size > size or not decoder.read_tag(symbols, n):
        return
    cdef int distance = size_without(
        decoder.neighbours, decoder.peeler.peeled, decoder.peeler.words
    )
    decoder.note(symbols.entries[n].id, distance)
    cdef bint useful = distance and (decoder.span is None or decoder.span.add(decoder.neighbours))
    decoder.useless = 0 if useful else min(decoder.useless + 1, decoder.block.count)
    if not distance:
        return
    # A dependent symbol may still help the peeling, but must never evict one that counts towards
    # the rank. Those take at most half of the slots.
    if not useful and distance > 1 and decoder.peeler.waiting >= decoder.block.count:
        return
    cdef int slot = decoder.peeler.keep(decoder.neighbours)
    symbols.read(n, decoder.tag_size, decoder.peeler.payload(slot), size)
    if distance == 1:
        decoder.peeler.resolve(slot)
        decoder.peeler.peel()

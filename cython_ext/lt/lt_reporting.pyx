"""The receivers of the feedback schemes: LT decoders that tell what each symbol meant to them.

Symbols are named by position: the sources first, then the coded symbols in sending order.
"""

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from netfec._native.bits cimport Bits, put_bits
from netfec._native.block cimport FIRST_CODED, Symbols
from netfec._native.generator cimport draw_fraction, seeded
from netfec._native.lt_decoder cimport LtDecoder
from netfec._native.lt_sets cimport Word, claim, claim_zeros, clear, size_without, words_for
from netfec._native.lt_wire cimport (
    DISTANCE, ECHO_SIZE, MAJORITY, NOTHING, Detail, bitmap_size, gamma_width, history_for,
    put_gamma,
)


cdef class ReportingDecoder(LtDecoder):
    """Reports the symbols that the sender has not heard of, as runs of positions."""

    cdef Detail detail
    cdef int interval
    cdef bint cumulative
    cdef int64_t unreported  # symbols that arrived after the latest report was made
    cdef bytes latest
    cdef int64_t first  # the sender needs no positions before this one
    cdef int64_t end
    cdef uint8_t *named_sources
    cdef int history
    cdef uint32_t *named_ids  # a ring over the coded symbols, as is the next
    cdef Word *neighbour_sets
    cdef uint8_t *tag

    def __cinit__(self, *_decoding, int interval, bint cumulative, **_options):
        self.interval, self.cumulative, self.latest = interval, cumulative, b""
        self.named_sources = <uint8_t *>claim_zeros(self.memory, self.block.capacity, 1)

    def report(self, int room):
        """At most `room` bytes. They change only after `interval` more symbols have arrived."""
        if self.unreported >= self.interval:
            self.unreported = 0
            buffer = bytearray(room)
            self.latest = self.write(Bits(buffer, 0, 8 * <int64_t>room))
        return self.latest

    cdef int prepare(self) except -1:
        cdef int count = self.block.count
        self.tag_size, self.history = ECHO_SIZE + bitmap_size(count), history_for(count)
        self.tag = <uint8_t *>claim(self.memory, self.tag_size, 1)
        self.named_ids = <uint32_t *>claim_zeros(self.memory, self.history, sizeof(uint32_t))
        if self.detail != NOTHING:
            self.neighbour_sets = <Word *>claim(
                self.memory, self.history, words_for(count) * sizeof(Word)
            )
        return LtDecoder.prepare(self)

    cdef bint read_tag(self, Symbols symbols, int n) noexcept nogil:
        cdef int index, count = self.block.count
        cdef int64_t echo = 0
        cdef uint8_t *bitmap = self.tag + ECHO_SIZE
        symbols.read(n, 0, self.tag, self.tag_size)
        for index in range(ECHO_SIZE):
            echo = echo << 8 | self.tag[index]
        if echo > self.position(symbols.entries[n].id):
            return False
        if count % 8 and bitmap[count // 8] >> count % 8:
            return False
        clear(self.neighbours, self.peeler.words)
        for index in range(bitmap_size(count)):
            self.neighbours[index // 8] |= <Word>bitmap[index] << index % 8 * 8
        if not size_without(self.neighbours, NULL, self.peeler.words):
            return False
        self.first = max(self.first, echo)
        return True

    cdef void note(self, uint32_t symbol_id, int distance) noexcept nogil:
        cdef int slot
        self.unreported += 1
        if not self.deserves_naming(symbol_id, distance):
            return
        self.end = max(self.end, self.position(symbol_id) + 1)
        if symbol_id < FIRST_CODED:
            self.named_sources[symbol_id] = True
            return
        slot = symbol_id % <uint32_t>self.history
        if symbol_id > self.named_ids[slot]:
            self.named_ids[slot] = symbol_id
            if self.detail != NOTHING:
                memcpy(
                    self.neighbours_of(symbol_id), self.neighbours, self.peeler.words * sizeof(Word)
                )

    cdef bint deserves_naming(self, uint32_t symbol_id, int distance) noexcept nogil:
        return True

    cdef uint64_t value(self, const Word *neighbours) noexcept nogil:
        """The detail of a coded symbol, as the report holds it."""
        return 0

    @cython.final
    cdef int64_t position(self, int64_t symbol_id) noexcept nogil:
        return symbol_id if symbol_id < FIRST_CODED else symbol_id - FIRST_CODED + self.block.count

    @cython.final
    cdef uint32_t coded_id(self, int64_t position) noexcept nogil:
        return position - self.block.count + FIRST_CODED

    @cython.final
    cdef Word *neighbours_of(self, uint32_t symbol_id) noexcept nogil:
        cdef size_t slot = symbol_id % <uint32_t>self.history
        return self.neighbour_sets + slot * self.peeler.words

    @cython.final
    cdef bint is_named(self, int64_t position) noexcept:
        if position < self.block.count:
            return self.named_sources[position]
        cdef uint32_t symbol_id = self.coded_id(position)
        return (
            self.end - self.history <= position < self.end
            and self.named_ids[symbol_id % <uint32_t>self.history] == symbol_id
        )

    @cython.final
    cdef int64_t next_named(self, int64_t position) noexcept:
        """The first named position from this one on, or `end` at least."""
        while position < self.end and not self.is_named(position):
            position += 1
            if position >= self.block.count:
                position = max(position, self.end - self.history)
        return position

    @cython.final
    cdef int detail_width(self, int64_t position) noexcept:
        if position < self.block.count or self.detail == NOTHING:
            return 0
        if self.detail == MAJORITY:
            return 1
        return gamma_width(self.value(self.neighbours_of(self.coded_id(position))))

    @cython.final
    cdef int fitting_run(self, int64_t start, int64_t room) noexcept:
        """How many named positions in a row from `start` fit in `room` bits."""
        cdef int length = 0
        while start + length < self.end and self.is_named(start + length):
            room -= self.detail_width(start + length)
            if room < gamma_width(length + 1):
                break
            length += 1
        return length

    @cython.final
    cdef bytes write(self, Bits bits):
        cdef int64_t position, written = -1, start = self.next_named(self.first)
        cdef int length, width
        while start < self.end:
            length = self.fitting_run(start, bits.end - bits.at - gamma_width(start - written))
            if not length:
                break
            put_gamma(&bits, start - written)
            put_gamma(&bits, length)
            written = start + length
            for position in range(start, written):
                width = self.detail_width(position)
                if width:
                    put_bits(&bits, self.value(self.neighbours_of(self.coded_id(position))), width)
            start = self.next_named(written)
            if start == written:  # the run was cut short for want of room
                break
        if not self.cumulative:
            self.first = max(self.first, written)
        return bits.data[:(bits.at + 7) // 8]


@cython.final
cdef class AcknowledgingDecoder(ReportingDecoder):
    """Names, with probability `theta`, each symbol that arrived at distance 0 or 1."""

    cdef double theta

    def __cinit__(self, *_decoding, double theta, **_options):
        self.detail, self.theta = NOTHING, theta

    cdef bint deserves_naming(self, uint32_t symbol_id, int distance) noexcept nogil:
        # Inverted, so that the draw is independent of those that made the symbol.
        cdef uint64_t generator = ~seeded(self.seed, symbol_id)
        return distance <= 1 and draw_fraction(&generator) < self.theta


@cython.final
cdef class DistanceDecoder(ReportingDecoder):
    """Gives each symbol's distance as it is when the report is made."""

    def __cinit__(self, *_decoding, **_options):
        self.detail = DISTANCE

    cdef uint64_t value(self, const Word *neighbours) noexcept nogil:
        return size_without(neighbours, self.peeler.peeled, self.peeler.words) + 1


@cython.final
cdef class QuantizingDecoder(ReportingDecoder):
    """Says of each symbol whether most of its neighbours are known when the report is made."""

    def __cinit__(self, *_decoding, **_options):
        self.detail = MAJORITY

    cdef uint64_t value(self, const Word *neighbours) noexcept nogil:
        cdef int distance = size_without(neighbours, self.peeler.peeled, self.peeler.words)
        return 2 * distance < size_without(neighbours, NULL, self.peeler.words)

"""The JRC transition table and encoder, and received packets turned back into words.

Each step takes a symbol x of the message and makes a word: stir(the last word) ^ table[x]. Packet i
is bit i // phases of every word of phase i % phases, and then the whole of the last word.
"""

cimport cython
from libc.math cimport log
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memset

from netfec._native.generator cimport draw, draw_below, seeded

cdef enum:
    LAST_WORD_BYTES = 8
    # Keeps every count of steps and bits well inside an int.
    MAX_STEPS = 1 << 24

TRAILER_SIZE = LAST_WORD_BYTES


cdef inline uint64_t transpose(uint64_t square) noexcept nogil:
    """Swap the rows and columns of 8 bytes of 8 bits."""
    cdef uint64_t moved = (square ^ square >> 7) & 0x00AA00AA00AA00AAULL
    square ^= moved ^ moved << 7
    moved = (square ^ square >> 14) & 0x0000CCCC0000CCCCULL
    square ^= moved ^ moved << 14
    moved = (square ^ square >> 28) & 0x00000000F0F0F0F0ULL
    return square ^ moved ^ moved << 28


@cython.final
cdef class Trellis:
    """The code for symbols of `bits` bits, with the packets taking turns in `phases` subsets."""

    def __cinit__(self, int bits, int phases, uint32_t seed, bint permutations):
        if not (1 <= bits <= 8 and 1 <= phases <= MAX_PHASES):
            raise ValueError("there are 1 to 8 bits in a symbol, and 1 to 16 phases")
        cdef uint64_t state = seeded(seed, 0)
        cdef int symbol, run
        self.bits, self.phases, self.first = bits, phases, draw(&state)
        for symbol in range(1 << bits):
            self.table[symbol] = draw(&state)
        if permutations:
            for run in range(WORD_BITS // bits):
                self.permute(run * bits, &state)

    cdef void permute(self, int shift, uint64_t *state) noexcept:
        """Make `bits` bits of the table, from `shift` up, differ for every symbol."""
        cdef uint64_t values[MAX_SYMBOLS]
        cdef uint64_t field = ((1ULL << self.bits) - 1) << shift
        cdef int symbol, other
        for symbol in range(1 << self.bits):
            values[symbol] = symbol
            other = draw_below(state, symbol + 1)
            values[symbol], values[other] = values[other], values[symbol]
        for symbol in range(1 << self.bits):
            self.table[symbol] = self.table[symbol] & ~field | values[symbol] << shift

    def encode(self, bytes message not None, int count):
        """The first `count` packets of a message whose size is a multiple of bits * phases."""
        if len(message) % (self.bits * self.phases) or len(message) * 8 > MAX_STEPS * self.bits:
            raise ValueError("the message does not fill its packets, or is too long")
        if not 0 <= count <= WORD_BITS * self.phases:
            raise ValueError("there are 64 packets in each phase")
        cdef int size = len(message) // (self.bits * self.phases)
        cdef size_t stride = size + LAST_WORD_BYTES
        cdef bytearray packets = bytearray(count * stride)
        cdef uint8_t *target = packets
        cdef const uint8_t *source = message
        cdef uint64_t words[8 * MAX_PHASES]
        cdef uint64_t word = self.first
        cdef unsigned pending = 0
        cdef int at, step, index, pending_bits = 0
        with nogil:
            for at in range(size):
                for step in range(8 * self.phases):
                    if pending_bits < self.bits:
                        pending |= source[0] << pending_bits
                        source, pending_bits = source + 1, pending_bits + 8
                    word = stir(word, 1) ^ self.table[pending & ((1 << self.bits) - 1)]
                    pending, pending_bits = pending >> self.bits, pending_bits - self.bits
                    words[step] = word
                deal(words, self.phases, target + at, stride, count)
            for index in range(count):
                for at in range(LAST_WORD_BYTES):
                    target[index * stride + size + at] = <uint8_t>(word >> 8 * at)
        return [target[index * stride:(index + 1) * stride] for index in range(count)]

    cdef bytes join(self, const uint8_t *symbols, int steps):
        if self.bits == 8:
            return symbols[:steps]
        cdef bytearray message = bytearray(steps * self.bits // 8)
        cdef uint8_t *target = message
        cdef unsigned pending = 0
        cdef int step, pending_bits = 0
        for step in range(steps):
            pending |= symbols[step] << pending_bits
            pending_bits += self.bits
            if pending_bits >= 8:
                target[0] = <uint8_t>pending
                target, pending, pending_bits = target + 1, pending >> 8, pending_bits - 8
        return bytes(message)


cdef void deal(
    const uint64_t *words, int phases, uint8_t *target, size_t stride, int count
) noexcept nogil:
    """Write one byte of each packet, from 8 words of each phase."""
    cdef uint64_t square
    cdef int phase, lane, n, index
    for phase in range(phases):
        for lane in range((count + 8 * phases - 1) // (8 * phases)):
            square = 0
            for n in range(8):
                square |= (words[n * phases + phase] >> 8 * lane & 255) << 8 * n
            square = transpose(square)
            for n in range(8):
                index = (8 * lane + n) * phases + phase
                if index < count:
                    target[index * stride] = <uint8_t>(square >> 8 * n)


@cython.final
cdef class Received:
    """Packets by index, read across: for each step, the bits of its word that arrived."""

    def __cinit__(self, Trellis trellis not None, dict packets not None):
        cdef const uint8_t *rows[MAX_PHASES][WORD_BITS]
        cdef int index, phase, lane, phases = trellis.phases
        cdef bytes packet
        cdef list held = list(packets.items())
        cdef Py_ssize_t size = len(held[0][1]) - LAST_WORD_BYTES
        if not 0 < size <= MAX_STEPS // (8 * phases):
            raise ValueError("the packets are too short or too long")
        self.trellis, self.steps, self.indices = trellis, 8 * phases * size, tuple(packets)
        for phase in range(phases):
            for index in range(WORD_BITS):
                rows[phase][index] = NULL
        for index, packet in held:
            if not 0 <= index < WORD_BITS * phases or len(packet) != size + LAST_WORD_BYTES:
                raise ValueError("a packet has a wrong index or size")
            rows[index % phases][index // phases] = packet
            self.masks[index % phases] |= 1ULL << (index // phases)
        self.columns = <uint64_t *>calloc(self.steps + 1, sizeof(uint64_t))
        if self.columns is NULL:
            raise MemoryError
        self.columns[0] = trellis.first
        with nogil:
            for phase in range(phases):
                for lane in range(8):
                    if self.masks[phase] >> 8 * lane & 255:
                        self.file(phase, lane, &rows[phase][8 * lane])

    def __dealloc__(self):
        free(self.columns)

    cdef void file(self, int phase, int lane, const uint8_t **rows) noexcept nogil:
        """Fill one byte of the columns of a phase from 8 packets, of which some are NULL."""
        cdef int at, n, phases = self.trellis.phases
        cdef uint64_t *columns = self.columns + 1 + phase
        cdef uint64_t square
        for at in range(self.steps // (8 * phases)):
            square = 0
            for n in range(8):
                if rows[n] is not NULL:
                    square |= <uint64_t>rows[n][at] << 8 * n
            square = transpose(square)
            for n in range(8):
                columns[(8 * at + n) * phases] |= (square >> 8 * n & 255) << 8 * lane


def vote(list copies not None, list error_rates not None):
    """The likeliest word, given damaged copies and their error rates, which are above 0."""
    cdef double[WORD_BITS] odds
    cdef uint64_t copy, word = 0
    cdef double rate, trust
    cdef int bit
    memset(odds, 0, sizeof(odds))
    for copy, rate in zip(copies, error_rates):
        trust = log((1 - rate) / rate)
        for bit in range(WORD_BITS):
            odds[bit] += trust * (2 * <int>(copy >> bit & 1) - 1)
    for bit in range(WORD_BITS):
        word |= <uint64_t>(odds[bit] > 0) << bit
    return word

"""Symbols made of two checksums over the halves of a block's sources, and their decoding.

Source i has the halves 2i and 2i + 1. If its size is odd they share the middle byte, which spares
padding. A checksum is the XOR of the halves in its mask, a bit set held in 64-bit words.
"""

cimport cython
from libc.stdint cimport INT64_MAX, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from netfec._native.block cimport FIRST_CODED, Block, Memory, Symbols, blank_symbols
from netfec._native.field cimport Row, xor_rows
from netfec._native.generator cimport draw, seeded


cdef extern from * nogil:
    int lowest_bit "__builtin_ctzll"(unsigned long long word)


cdef inline uint64_t bit(int index) noexcept nogil:
    return <uint64_t>1 << (index & 63)


cdef inline bint has(const uint64_t *bits, int index) noexcept nogil:
    return bits[index >> 6] & bit(index) != 0


cdef inline int next_in(const uint64_t *bits, int words, int start) noexcept nogil:
    """The lowest member of a bit set from `start` on, or -1."""
    cdef int word
    cdef uint64_t rest
    for word in range(start >> 6, words):
        rest = bits[word] & -bit(start) if word == start >> 6 else bits[word]
        if rest:
            return 64 * word + lowest_bit(rest)
    return -1


@cython.final
cdef class Checksums:
    """The masks of a code for `count` sources: the given pairs first, then random ones."""

    cdef Memory memory
    cdef uint64_t *table
    cdef int halves, words
    cdef uint32_t fixed

    def __cinit__(self, int count, pairs):
        cdef int word, place, filled = 0
        cdef bytes packed
        cdef const uint8_t *octets
        if not 0 < count < FIRST_CODED:
            raise ValueError("a block needs 1 to 65535 symbols")
        self.halves, self.words = 2 * count, (2 * count + 63) // 64
        masks = [mask for first, second in pairs for mask in (first, second)]
        self.fixed = len(masks) // 2
        self.memory = Memory(len(masks) * self.words * sizeof(uint64_t))
        self.table = <uint64_t *>self.memory.data
        for mask in masks:
            packed = mask.to_bytes(8 * self.words, "little")
            octets = packed
            for word in range(self.words):
                self.table[filled] = 0
                for place in range(8):
                    self.table[filled] |= <uint64_t>octets[8 * word + place] << 8 * place
                filled += 1

    cdef void masks(self, uint32_t seed, uint32_t id, uint64_t *pair) noexcept nogil:
        cdef uint64_t state = seeded(seed, id)
        cdef size_t number = id - FIRST_CODED
        cdef int word, words = 2 * self.words
        for word in range(words):
            pair[word] = self.table[number * words + word] if number < self.fixed else draw(&state)
        if self.halves & 63:
            pair[self.words - 1] &= bit(self.halves) - 1
            pair[words - 1] &= bit(self.halves) - 1


cdef class Halves:
    """What both ends need: a block seen as halves, and room for one symbol's masks and terms."""

    cdef Block block
    cdef Checksums checksums
    cdef uint32_t seed
    cdef int size, words
    cdef Memory scratch
    cdef uint64_t *pair
    cdef Row *terms

    def __cinit__(self, Block block not None, Checksums checksums not None, uint32_t seed):
        if checksums.halves != 2 * block.count:
            raise ValueError("the checksums are for another number of sources")
        self.block, self.checksums, self.seed = block, checksums, seed
        self.size, self.words = block.symbol_size - block.symbol_size // 2, checksums.words
        self.scratch = Memory(
            2 * self.words * sizeof(uint64_t) + 2 * checksums.halves * sizeof(Row)
        )
        self.pair = <uint64_t *>self.scratch.data
        self.terms = <Row *>(self.pair + 2 * self.words)

    cdef uint8_t *half(self, int index) noexcept nogil:
        return self.block.row(index >> 1) + (index & 1) * (self.block.symbol_size - self.size)

    cdef int list_halves(self, const uint64_t *mask) noexcept nogil:
        """Put the halves of a mask in `terms`, and return how many there are."""
        cdef int count = 0, index = next_in(mask, self.words, 0)
        while index >= 0:
            self.terms[count] = self.half(index)
            count += 1
            index = next_in(mask, self.words, index + 1)
        return count


@cython.final
cdef class HalfEncoder(Halves):
    def coded(self, uint32_t first, int count):
        """Coded symbols, numbered from 0."""
        if self.block.prefix < self.checksums.halves // 2:
            raise IndexError("the sources are not all known")
        if <long long>first + count + FIRST_CODED > 1LL << 32:
            raise IndexError("the ids have run out")
        cdef Symbols symbols = blank_symbols(
            FIRST_CODED + first, count, 2 * self.size, self.block.count
        )
        cdef int n, side, terms
        cdef uint8_t *target
        with nogil:
            for n in range(count):
                self.checksums.masks(self.seed, symbols.entries[n].id, self.pair)
                for side in range(2):
                    target = <uint8_t *>symbols.entries[n].data + side * self.size
                    terms = self.list_halves(self.pair + side * self.words)
                    xor_rows(target, self.terms, terms, self.size)
        return symbols


@cython.final
cdef class HalfDecoder(Halves):
    """Gauss-Jordan elimination on masks alone. Bytes are touched once, when a source is solved.

    An equation is a mask and a recipe: the halves in the mask sum to the same as the kept
    checksums in the recipe. Each is filed under its pivot, an unknown half that no other has.
    Only a checksum that adds to the rank is kept, so there are never more of them than halves.
    """

    cdef Memory memory, store
    cdef uint64_t *unknown
    cdef uint64_t *pivots
    cdef uint64_t *work  # the equation being added
    cdef uint64_t *equations
    cdef int rank, kept
    cdef public int64_t allowance  # bytes that one `absorb` adds up before it pauses
    cdef readonly bint paused

    def __cinit__(self, Block block not None, Checksums checksums not None, uint32_t seed):
        cdef int index
        self.memory = Memory((4 + 2 * <size_t>checksums.halves) * self.words * sizeof(uint64_t))
        self.unknown = <uint64_t *>self.memory.data
        self.pivots = self.unknown + self.words
        self.work = self.pivots + self.words
        self.equations = self.work + 2 * self.words
        self.store, self.allowance = Memory(0), INT64_MAX
        memset(self.unknown, 0, 2 * self.words * sizeof(uint64_t))
        for index in range(checksums.halves):
            if not block.known[index >> 1]:
                self.unknown[index >> 6] |= bit(index)

    @property
    def missing(self):
        cdef int unknown = self.block.count - self.block.known_count
        return max(unknown - self.rank // 2, min(unknown, 1))

    @property
    def claimed(self):
        # The table may be shared, but a peer that varies its blocks' sizes gets one for each.
        return self.memory.size + self.store.size + self.scratch.size + self.checksums.memory.size

    def absorb(self, Symbols symbols not None):
        cdef int n
        cdef uint32_t id
        self.reserve(2 * (symbols.count - symbols.source_count))
        with nogil:
            for n in range(symbols.count):
                id = symbols.entries[n].id
                if id >= FIRST_CODED:
                    self.add_checksums(symbols, n)
                elif 2 * id < <uint32_t>self.checksums.halves and self.block.store(symbols, n):
                    self.learn(2 * id)
                    self.learn(2 * id + 1)
            self.harvest()

    cdef int reserve(self, int count) except -1:
        """Make room to keep `count` more checksums."""
        cdef size_t most = <size_t>self.checksums.halves * self.size
        cdef size_t wanted = min(<size_t>(self.kept + count) * self.size, most)
        cdef Memory larger
        if wanted > self.store.size:
            larger = Memory(min(max(wanted, 2 * self.store.size), most))
            memcpy(larger.data, self.store.data, <size_t>self.kept * self.size)
            self.store = larger
        return 0

    cdef uint64_t *equation(self, int pivot) noexcept nogil:
        return self.equations + <size_t>pivot * 2 * self.words

    cdef void add_checksums(self, Symbols symbols, int n) noexcept nogil:
        cdef int side
        if self.rank == self.checksums.halves - 2 * self.block.known_count:
            return
        self.checksums.masks(self.seed, symbols.entries[n].id, self.pair)
        for side in range(2):
            if self.kept == self.checksums.halves:
                return
            memcpy(self.work, self.pair + side * self.words, self.words * sizeof(uint64_t))
            memset(self.work + self.words, 0, self.words * sizeof(uint64_t))
            self.work[self.words + (self.kept >> 6)] = bit(self.kept)
            if self.insert():
                symbols.read(n, side * self.size, self.checksum(self.kept), self.size)
                self.kept += 1

    cdef uint8_t *checksum(self, int number) noexcept nogil:
        return self.store.data + <size_t>number * self.size

    cdef void add(self, uint64_t *target, const uint64_t *equation) noexcept nogil:
        cdef int word
        for word in range(2 * self.words):
            target[word] ^= equation[word]

    cdef bint insert(self) noexcept nogil:
        """File the equation in `work`, unless the others imply it."""
        cdef int word, pivot = -1, other = next_in(self.pivots, self.words, 0)
        while other >= 0:
            if has(self.work, other):
                self.add(self.work, self.equation(other))
            other = next_in(self.pivots, self.words, other + 1)
        for word in range(self.words):
            if self.work[word] & self.unknown[word]:
                pivot = 64 * word + lowest_bit(self.work[word] & self.unknown[word])
                break
        if pivot < 0:
            return False
        other = next_in(self.pivots, self.words, 0)
        while other >= 0:
            if has(self.equation(other), pivot):
                self.add(self.equation(other), self.work)
            other = next_in(self.pivots, self.words, other + 1)
        memcpy(self.equation(pivot), self.work, 2 * self.words * sizeof(uint64_t))
        self.pivots[pivot >> 6] |= bit(pivot)
        self.rank += 1
        return True

    cdef void learn(self, int half) noexcept nogil:
        """A half is now known. If it was a pivot, its equation may still tell of another."""
        self.unknown[half >> 6] &= ~bit(half)
        if has(self.pivots, half):
            self.pivots[half >> 6] ^= bit(half)
            self.rank -= 1
            memcpy(self.work, self.equation(half), 2 * self.words * sizeof(uint64_t))
            self.insert()

    cdef bint determined(self, int half) noexcept nogil:
        cdef int word
        if not has(self.pivots, half):
            return False
        for word in range(self.words):
            if self.equation(half)[word] & self.unknown[word] & ~self.pivots[word]:
                return False
        return True

    cdef void harvest(self) noexcept nogil:
        cdef int half = next_in(self.pivots, self.words, 0)
        cdef int64_t credit = self.allowance
        while half >= 0 and credit > 0:
            if half & 1 and self.determined(half) and self.determined(half - 1):
                credit -= <int64_t>self.solve(half - 1) * self.size
                credit -= <int64_t>self.solve(half) * self.size
                self.block.mark(half >> 1)
            half = next_in(self.pivots, self.words, half + 1)
        self.paused = half >= 0

    cdef int solve(self, int half) noexcept nogil:
        """Fill in a half, and return how many terms it took."""
        cdef uint64_t *mask = self.equation(half)
        cdef uint64_t *recipe = mask + self.words
        mask[half >> 6] ^= bit(half)
        cdef int count = self.list_halves(mask), number = next_in(recipe, self.words, 0)
        while number >= 0:
            self.terms[count] = self.checksum(number)
            count += 1
            number = next_in(recipe, self.words, number + 1)
        xor_rows(self.half(half), self.terms, count, self.size)
        self.unknown[half >> 6] ^= bit(half)
        self.pivots[half >> 6] ^= bit(half)
        self.rank -= 1
        return count

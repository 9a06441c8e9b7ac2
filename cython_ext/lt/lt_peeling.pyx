"""Incremental peeling: a coded symbol waits in a slot until one neighbour alone is unknown.

A waiting payload is never touched. It is XORed with all its other neighbours in one pass when it
yields a source, so a symbol that turns out to be redundant costs no arithmetic.
"""

cimport cython
from libc.stdint cimport uint8_t
from libc.string cimport memcpy, memset

from netfec._native.block cimport Block, Memory
from netfec._native.field cimport Row, xor_rows
from netfec._native.lt_sets cimport (
    Word, claim, claim_zeros, insert, list_without, remove, words_for,
)

cdef enum:
    # Beside two slots a source, because a small block can need many times its size.
    SPARE_SLOTS = 32


@cython.final
cdef class Peeler:
    """The coded symbols that wait for a sealed block's sources."""

    def __cinit__(self, Block block not None):
        cdef int slot
        cdef size_t count = block.count
        self.block, self.memory = block, []
        self.slots = 2 * count + SPARE_SLOTS
        self.words = words_for(count)
        self.slot_size = (self.words + words_for(8 * block.symbol_size)) * sizeof(Word)
        self.peeled = <Word *>claim_zeros(self.memory, self.words, sizeof(Word))
        self.chunks = <uint8_t **>claim(self.memory, words_for(self.slots), sizeof(uint8_t *))
        self.slot_sets = Memory(0)
        self.distances = <int *>claim_zeros(self.memory, self.slots, sizeof(int))
        self.free_slots = <int *>claim(self.memory, self.slots, sizeof(int))
        self.listed = <int *>claim(self.memory, count, sizeof(int))
        self.listed_slots = <int *>claim(self.memory, self.slots, sizeof(int))
        self.rows = <Row *>claim(self.memory, count + 1, sizeof(Row))
        for slot in range(self.slots):
            self.free_slots[slot] = slot

    cdef int reserve(self, int count) except -1:
        # A freed slot is the first to be used again, so no slot's number reaches the peak in use.
        cdef int added, wanted = min(self.waiting + count, self.slots)
        while self.room < wanted:
            added = min(<int>CHUNK, self.slots - self.room)
            self.chunks[self.room // CHUNK] = <uint8_t *>claim(self.memory, added, self.slot_size)
            self.room += added
        if self.slot_words < words_for(self.room):
            widen(self, min(words_for(self.room + self.room // 2), words_for(self.slots)))
        return 0

    cdef int keep(self, const Word *neighbours) noexcept nogil:
        if self.waiting == self.slots:
            release(self, self.next_evicted)
            self.next_evicted = (self.next_evicted + 1) % self.slots
        cdef int n, slot = self.free_slots[self.waiting]
        self.waiting += 1
        memcpy(self.neighbours(slot), neighbours, self.words * sizeof(Word))
        self.distances[slot] = list_without(neighbours, self.peeled, self.words, self.listed)
        for n in range(self.distances[slot]):
            insert(self.slots_of(self.listed[n]), slot)
        return slot

    cdef void resolve(self, int slot) noexcept nogil:
        release(self, slot)
        if not self.block.known[self.listed[0]]:
            self.recover(self.listed[0], slot)

    cdef void recover(self, int source, int slot) noexcept nogil:
        cdef int n, degree = list_without(self.neighbours(slot), NULL, self.words, self.listed)
        for n in range(degree):
            self.rows[n] = (
                self.payload(slot) if self.listed[n] == source else self.block.row(self.listed[n])
            )
        xor_rows(self.block.row(source), self.rows, degree, self.block.symbol_size)
        self.spend(degree, self.block.symbol_size)
        self.block.mark(source)

    cdef void peel(self) noexcept nogil:
        cdef int source, slot
        while True:
            while self.visited < self.to_visit:
                slot = self.listed_slots[self.visited]
                if self.distances[slot] == 2 and self.credit <= 0:
                    return
                self.visited += 1
                self.distances[slot] -= 1
                if self.distances[slot] == 1:
                    self.resolve(slot)
            if self.peeled_count == self.block.known_count:
                return
            source = self.block.order[self.peeled_count]
            self.peeled_count += 1
            insert(self.peeled, source)
            if self.waiting:
                self.visited = 0
                self.to_visit = list_without(
                    self.slots_of(source), NULL, self.slot_words, self.listed_slots
                )


cdef int widen(Peeler peeler, int words) except -1:
    """Give each source's set of slots so many words."""
    cdef Memory wider = Memory(<size_t>peeler.block.count * words * sizeof(Word))
    cdef size_t source, size = peeler.slot_words * sizeof(Word)
    memset(wider.data, 0, wider.size)
    for source in range(<size_t>peeler.block.count if size else 0):
        memcpy(<Word *>wider.data + source * words, peeler.slots_of(source), size)
    peeler.slot_sets, peeler.slot_words = wider, words
    return 0


cdef void release(Peeler peeler, int slot) noexcept nogil:
    """Free a slot, and leave its unpeeled neighbours in `listed`."""
    cdef int n
    for n in range(
        list_without(peeler.neighbours(slot), peeler.peeled, peeler.words, peeler.listed)
    ):
        remove(peeler.slots_of(peeler.listed[n]), slot)
    peeler.distances[slot] = 0
    peeler.waiting -= 1
    peeler.free_slots[peeler.waiting] = slot

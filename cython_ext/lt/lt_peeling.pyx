"""Incremental peeling: a coded symbol waits in a slot until one neighbour alone is unknown.

A waiting payload is never touched. It is XORed with all its other neighbours in one pass when it
yields a source, so a symbol that turns out to be redundant costs no arithmetic.
"""

cimport cython
from libc.stdint cimport uint8_t
from libc.string cimport memcpy

from netfec._native.block cimport Block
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
        self.words, self.slot_words = words_for(count), words_for(self.slots)
        self.peeled = <Word *>claim_zeros(self.memory, self.words, sizeof(Word))
        self.neighbour_sets = <Word *>claim(self.memory, self.slots, self.words * sizeof(Word))
        self.slot_sets = <Word *>claim_zeros(self.memory, count * self.slot_words, sizeof(Word))
        self.payloads = <uint8_t *>claim(self.memory, self.slots, block.symbol_size)
        self.distances = <int *>claim_zeros(self.memory, self.slots, sizeof(int))
        self.free_slots = <int *>claim(self.memory, self.slots, sizeof(int))
        self.listed = <int *>claim(self.memory, count, sizeof(int))
        self.listed_slots = <int *>claim(self.memory, self.slots, sizeof(int))
        self.rows = <Row *>claim(self.memory, count + 1, sizeof(Row))
        for slot in range(self.slots):
            self.free_slots[slot] = slot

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
        self.block.mark(source)

    cdef void peel(self) noexcept nogil:
        cdef int n, source, slot
        while self.peeled_count < self.block.known_count:
            source = self.block.order[self.peeled_count]
            self.peeled_count += 1
            insert(self.peeled, source)
            if not self.waiting:
                continue
            for n in range(
                list_without(self.slots_of(source), NULL, self.slot_words, self.listed_slots)
            ):
                slot = self.listed_slots[n]
                self.distances[slot] -= 1
                if self.distances[slot] == 1:
                    self.resolve(slot)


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

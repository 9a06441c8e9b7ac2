from libc.stdint cimport int64_t, uint8_t

from netfec._native.block cimport Block, Memory
from netfec._native.field cimport Row
from netfec._native.lt_sets cimport Word

cdef enum:
    CHUNK = 64  # slots that are claimed together: a word in each of `slot_sets`
    ROW_COST = 64  # finding a row takes about as long as adding so many bytes


cdef class Peeler:
    cdef Block block
    cdef int words
    cdef int slots
    cdef int slot_words
    cdef int room  # slots that have their memory
    cdef size_t slot_size
    cdef int waiting  # slots in use
    cdef int peeled_count  # how far into the block's order of recovery the peeling has come
    cdef int next_evicted
    cdef int64_t credit  # bytes that may yet be added up before peeling or solving pauses
    cdef int visited, to_visit  # of `listed_slots`, those of the source that is being peeled
    cdef Word *peeled
    cdef uint8_t **chunks  # a slot holds its neighbours, then its payload
    cdef Memory slot_sets
    cdef int *distances  # by slot: neighbours not yet peeled, or 0 if the slot is free
    cdef int *free_slots
    cdef int *listed
    cdef int *listed_slots
    cdef Row *rows
    cdef list memory

    cdef inline Word *neighbours(self, int slot) noexcept nogil:
        return <Word *>(self.chunks[slot // CHUNK] + slot % CHUNK * self.slot_size)

    # The slots whose symbols have an unpeeled source among their neighbours.
    cdef inline Word *slots_of(self, int source) noexcept nogil:
        return <Word *>self.slot_sets.data + <size_t>source * self.slot_words

    cdef inline uint8_t *payload(self, int slot) noexcept nogil:
        return <uint8_t *>(self.neighbours(slot) + self.words)

    # Whether peeling has paused. Nothing but `peel` may then be called.
    cdef inline bint paused(self) noexcept nogil:
        return self.visited < self.to_visit

    cdef inline void spend(self, int rows, size_t size) noexcept nogil:
        self.credit -= rows * (size + ROW_COST)

    # Make room to keep `count` more symbols.
    cdef int reserve(self, int count) except -1
    # Take a symbol with unknown neighbours. The caller fills in the payload of the slot returned.
    cdef int keep(self, const Word *neighbours) noexcept nogil
    # Recover the one unpeeled neighbour of a slot, and free the slot.
    cdef void resolve(self, int slot) noexcept nogil
    # Recover a source from a slot whose other neighbours are known.
    cdef void recover(self, int source, int slot) noexcept nogil
    # Follow up every source that has become known since the last call, while credit lasts.
    cdef void peel(self) noexcept nogil

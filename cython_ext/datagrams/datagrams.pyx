"""A batch of datagrams in one buffer, each with the path that it came by or goes by."""

from libc.stdint cimport uint8_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memmove

cdef enum:
    SPILL_BYTES = 250_000  # four segmented packets, which are still in the level-2 cache


cdef class Datagrams:
    """`size` is the end of the last datagram: in a batch to send, the sum of their lengths.

    An `outlet` is called with a long batch while that is still growing, and may take from it.
    """

    def __cinit__(self):
        self.paths = []

    def __dealloc__(self):
        free(self.data)
        free(self.slots)

    def __len__(self):
        return self.count

    def __getitem__(self, int index):
        if not 0 <= index < self.count:
            raise IndexError(index)
        cdef Slot slot = self.slots[index]
        return self.data[slot.offset:slot.offset + slot.length], self.paths[slot.path]

    def __iter__(self):
        return iter([self[index] for index in range(self.count)])

    @property
    def total(self):
        """The sum of their lengths."""
        cdef size_t total = 0
        cdef int index
        for index in range(self.count):
            total += self.slots[index].length
        return total

    def waited(self, int index):
        """The seconds for which a datagram lay in the socket, or 0 if that is not known."""
        if not 0 <= index < self.count:
            raise IndexError(index)
        return self.slots[index].waited

    def append(self, bytes datagram not None, path, float waited=0):
        memcpy(self.reserve(len(datagram)), <char *>datagram, len(datagram))
        self.add(self.size, len(datagram), path)
        self.slots[self.count - 1].waited = waited

    def clear(self):
        self.drop(self.count)

    cpdef drop(self, int count):
        """Forget the first `count` datagrams."""
        if count >= self.count:
            self.count = self.size = self.offered = 0
            self.paths.clear()
        elif count > 0:
            self.count -= count
            memmove(self.slots, self.slots + count, self.count * sizeof(Slot))

    cdef int spill(self) except -1:
        if self.size >= self.offered + SPILL_BYTES and self.outlet is not None:
            self.outlet(self)
            self.offered = self.size
        return 0

    cdef uint8_t *reserve(self, size_t length) except NULL:
        cdef size_t room
        cdef uint8_t *grown
        if self.size + length >= self.room:
            room = max(2 * self.room, self.size + length + 1)
            grown = <uint8_t *>realloc(self.data, room)
            if grown is NULL:
                raise MemoryError
            self.data, self.room = grown, room
        return self.data + self.size

    cdef int add(self, size_t offset, int length, object path) except -1:
        cdef Slot *grown
        if self.count == self.slot_room:
            grown = <Slot *>realloc(self.slots, (2 * self.count + 16) * sizeof(Slot))
            if grown is NULL:
                raise MemoryError
            self.slots, self.slot_room = grown, 2 * self.count + 16
        if not self.paths or self.paths[len(self.paths) - 1] is not path:
            self.paths.append(path)
        self.slots[self.count] = Slot(offset, length, len(self.paths) - 1, 0)
        self.count += 1
        self.size = offset + length
        return 0

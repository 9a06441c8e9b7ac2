"""The two containers that every layer shares: a block of source symbols and a batch of symbols."""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport uint8_t, uint16_t, uint32_t
from libc.stdlib cimport free, malloc, realloc
from libc.string cimport memcpy, memset


cdef extern from "copying.h":
    void copy_in_turn(void *target, const void *source, size_t size) nogil

FIRST_CODED_ID = FIRST_CODED

cdef enum:
    # Fresh pages cost more than the copy that fills them, so large buffers are used again.
    POOL_SLOTS = 128
    POOL_SMALLEST = 1 << 16
    POOL_BYTES = 16 << 20

cdef uint8_t *pooled[POOL_SLOTS]
cdef size_t pooled_sizes[POOL_SLOTS]
cdef int pooled_count = 0
cdef size_t pooled_bytes = 0


cdef uint8_t *unpool(int slot) noexcept:
    global pooled_count, pooled_bytes
    cdef uint8_t *data = pooled[slot]
    pooled_bytes -= pooled_sizes[slot]
    pooled_count -= 1
    pooled[slot], pooled_sizes[slot] = pooled[pooled_count], pooled_sizes[pooled_count]
    return data


@cython.final
cdef class Memory:
    """Uninitialised bytes that live as long as the object."""

    def __cinit__(self, size_t size):
        cdef int slot
        self.size = size
        if size >= POOL_SMALLEST:
            for slot in range(pooled_count - 1, -1, -1):
                if pooled_sizes[slot] == size:
                    self.data = unpool(slot)
                    return
        self.data = <uint8_t *>malloc(size or 1)
        if self.data is NULL:
            raise MemoryError

    def __dealloc__(self):
        global pooled_count, pooled_bytes
        if self.data is NULL or not POOL_SMALLEST <= self.size <= POOL_BYTES // 4:
            free(self.data)
            return
        while pooled_count == POOL_SLOTS or pooled_bytes + self.size > POOL_BYTES:
            free(unpool(0))
        pooled[pooled_count], pooled_sizes[pooled_count] = self.data, self.size
        pooled_count += 1
        pooled_bytes += self.size


cdef class Symbols:
    """A batch of one block's symbols, made while the block had `cover` sources.

    A symbol may be shorter than its full size: the rest is zeros. A batch that came from a socket
    points into the receive buffer, so whoever wants a symbol for later copies it.
    """

    def __init__(self, pairs, int cover):
        cdef bytes payload
        self.cover = cover
        self.count = 0
        self.owner = [(id, bytes(data)) for id, data in pairs]
        for id, payload in self.owner:
            self.append(id, payload, len(payload))

    def __dealloc__(self):
        free(self.entries)

    def __len__(self):
        return self.count

    def __iter__(self):
        cdef int n
        for n in range(self.count):
            yield self.entries[n].id, self.entries[n].data[:self.entries[n].length]

    @property
    def source_count(self):
        cdef int n, sources = 0
        for n in range(self.count):
            sources += self.entries[n].id < FIRST_CODED
        return sources

    cdef int append(self, uint32_t id, const uint8_t *data, int length) except -1:
        cdef Entry *grown
        if self.count == self.room:
            grown = <Entry *>realloc(self.entries, (2 * self.room + 16) * sizeof(Entry))
            if grown is NULL:
                raise MemoryError
            self.entries, self.room = grown, 2 * self.room + 16
        self.entries[self.count] = Entry(id, length, data)
        self.count += 1
        return 0

    cdef void read(self, int n, int offset, uint8_t *target, int size) noexcept nogil:
        cdef int present = max(0, min(size, self.entries[n].length - offset))
        if present:
            copy_in_turn(target, self.entries[n].data + offset, present)
        memset(target + present, 0, size - present)


cdef Symbols new_symbols(int cover, object owner):
    cdef Symbols symbols = Symbols.__new__(Symbols)
    symbols.cover, symbols.owner = cover, owner
    return symbols


cdef Symbols blank_symbols(uint32_t first_id, int count, int width, int cover):
    if count < 0 or width < 0:
        raise ValueError("a batch cannot have a negative size")
    cdef Memory memory = Memory(<size_t>count * width)
    cdef Symbols symbols = new_symbols(cover, memory)
    cdef int n
    for n in range(count):
        symbols.append(first_id + n, memory.data + <size_t>n * width, width)
    return symbols


cdef class Block:
    """Up to `capacity` source symbols in one buffer, and which of them are known.

    `count` says how many sources the block has so far; once `sealed`, it gets no more. `prefix`
    counts the known sources before the first unknown one.
    """

    def __cinit__(self, int capacity, int symbol_size):
        if not (0 < capacity < FIRST_CODED and symbol_size > 0):
            raise ValueError("a block needs 1 to 65535 symbols of at least one byte")
        self.capacity, self.symbol_size = capacity, symbol_size
        self.memory = Memory(<size_t>capacity * (symbol_size + <size_t>3))
        self.order = <uint16_t *>self.memory.data
        self.known = self.memory.data + 2 * capacity
        self.data = self.known + capacity
        memset(self.known, 0, capacity)

    @staticmethod
    def of(bytes data not None, int symbol_size):
        """A sealed block that holds `data`, filled up with zeros to whole symbols."""
        if symbol_size < 1:
            raise ValueError("a symbol needs at least one byte")
        cdef Py_ssize_t size = len(data)
        cdef Block block = Block(max(1, (size + symbol_size - 1) // symbol_size), symbol_size)
        cdef int index
        memset(block.row(block.capacity - 1), 0, symbol_size)
        memcpy(block.data, <char *>data, size)
        block.count, block.sealed = block.capacity, True
        for index in range(block.count):
            block.mark(index)
        return block

    @staticmethod
    def expecting(int count, int symbol_size):
        """A sealed block of `count` sources, none of them known yet."""
        cdef Block block = Block(count, symbol_size)
        block.count, block.sealed = count, True
        return block

    def extend(self, int count, bint sealed):
        """Learn that the block has `count` sources, or more unless `sealed`.

        Returns False, and changes nothing, if that contradicts what is known.
        """
        if not 0 < count <= (self.count if self.sealed else self.capacity):
            return False
        if sealed and count < self.count:
            return False
        self.count = max(self.count, count)
        self.sealed |= sealed
        return True

    @property
    def complete(self):
        return self.sealed and self.known_count == self.count

    def has(self, int index):
        return 0 <= index < self.count and self.known[index] != 0

    def next_unknown(self, int index):
        """The first unknown source from `index` on, or `count` if there is none."""
        index = max(index, self.prefix)
        while index < self.count and self.known[index]:
            index += 1
        return index

    def known_runs(self, int start, int stop):
        """(first, count) for each stretch of known sources from `start` up to `stop`."""
        cdef int first, index = max(start, 0)
        runs, stop = [], min(stop, self.count)
        while index < stop:
            first = index
            while index < stop and self.known[index]:
                index += 1
            if index > first:
                runs.append((first, index - first))
            index += 1
        return runs

    def recovered(self, int start=0):
        """The known sources in the order in which they became known, from the `start`th on."""
        return [self.order[n] for n in range(max(start, 0), self.known_count)]

    def recovered_runs(self, int start, int lowest):
        """(first, count) for each stretch of those, from source `lowest` up, in ascending order."""
        cdef int n, index, first, low = self.count, high = -1
        cdef Memory memory = Memory(self.count + 1)
        cdef uint8_t *fresh = memory.data
        memset(fresh, 0, self.count + 1)
        for n in range(max(start, 0), self.known_count):
            index = self.order[n]
            fresh[index], low, high = 1, min(low, index), max(high, index)
        runs, index = [], max(low, lowest)
        while index <= high:
            first = index
            while fresh[index]:
                index += 1
            if index > first:
                runs.append((first, index - first))
            index += 1
        return runs

    def sources(self, int first, int count):
        """Known sources as a batch, without a copy."""
        cdef Symbols symbols = new_symbols(self.count, self)
        cdef int index
        self.require_known(first, count)
        for index in range(first, first + count):
            symbols.append(index, self.row(index), self.symbol_size)
        return symbols

    def read(self, int first, int count):
        """A copy of known sources."""
        self.require_known(first, count)
        return PyBytes_FromStringAndSize(<char *>self.row(first), <size_t>count * self.symbol_size)

    def require_known(self, int first, int count):
        cdef int index
        if not (0 <= first <= self.count and 0 <= count <= self.count - first):
            raise IndexError("the block has no such sources")
        for index in range(max(first, self.prefix), first + count):
            if not self.known[index]:
                raise IndexError(f"source {index} is not known")

    cdef void mark(self, int index) noexcept nogil:
        self.known[index] = 1
        self.order[self.known_count] = index
        self.known_count += 1
        while self.prefix < self.capacity and self.known[self.prefix]:
            self.prefix += 1

    cdef bint store(self, Symbols symbols, int n) noexcept nogil:
        cdef uint32_t index = symbols.entries[n].id
        if index >= <uint32_t>self.count or self.known[index]:
            return False
        symbols.read(n, 0, self.row(index), self.symbol_size)
        self.mark(index)
        return True

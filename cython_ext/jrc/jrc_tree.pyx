"""The tree of candidate messages, and the two JRC decoders for undamaged packets."""

from libc.stdint cimport uint8_t, uint64_t
from libc.stdlib cimport free, malloc, realloc
from libc.string cimport memset

from netfec._native.jrc_trellis cimport MAX_SYMBOLS, Received, stir, unstir


cdef extern from * nogil:
    int count_ones "__builtin_popcountll"(uint64_t)

cdef enum:
    # The last word is a vote among damaged copies, so a few of its bits may be wrong. A wrong
    # path ends this near to it once in 4 million times, and then the checksum rejects it.
    END_TOLERANCE = 12
    MAX_NODES = 1 << 30


cdef void index_symbols(
    Candidates *candidates, const uint64_t *table, int symbols, uint64_t mask
) noexcept nogil:
    cdef int symbol, slot
    candidates.mask = mask
    memset(candidates.heads, NONE, sizeof(candidates.heads))
    for symbol in range(symbols):
        candidates.syndromes[symbol] = table[symbol] & mask
        slot = scatter(table[symbol] & mask, SLOT_BITS)
        candidates.chain[symbol] = candidates.heads[slot]
        candidates.heads[slot] = symbol


cdef class Tree:
    """Grows from the first word, or backward from the last, in at most `memory` bytes of nodes.

    A tree is decoded once, by one method, on one thread.
    """

    def __cinit__(
        self, Received received not None, uint64_t last_word, size_t memory, bint backward=False,
        *_details, **_named_details,
    ):
        cdef int symbol, phase, symbols = 1 << received.trellis.bits
        self.received, self.last_word = received, last_word
        self.phases, self.direction = received.trellis.phases, -1 if backward else 1
        self.max_nodes = min(memory // sizeof(Node), <size_t>MAX_NODES)
        self.candidates = <Candidates *>malloc(self.phases * sizeof(Candidates))
        self.nodes = <Node *>malloc(sizeof(Node))
        if self.candidates is NULL or self.nodes is NULL:
            raise MemoryError
        for symbol in range(symbols):
            self.table[symbol] = received.trellis.table[symbol]
            if backward:
                self.table[symbol] = unstir(self.table[symbol])
        for phase in range(self.phases):
            index_symbols(&self.candidates[phase], self.table, symbols, received.masks[phase])
        if backward:
            self.nodes[0] = Node(last_word, 0, NONE, NONE, received.steps, 0, 0, 0)
        else:
            self.nodes[0] = Node(received.trellis.first, 0, NONE, NONE, 0, 0, 0, 0)
        self.count = self.room = 1

    def __dealloc__(self):
        free(self.candidates)
        free(self.nodes)

    cdef bint reserve(self) noexcept nogil:
        if self.count + MAX_SYMBOLS <= self.room:
            return True
        cdef size_t wanted = 2 * <size_t>max(self.room, self.received.steps) + MAX_SYMBOLS
        cdef int room = min(wanted, <size_t>self.max_nodes)
        if self.count + MAX_SYMBOLS > room:
            return False
        cdef Node *grown = <Node *>realloc(self.nodes, room * sizeof(Node))
        if grown is NULL:
            return False
        self.nodes, self.room = grown, room
        return True

    cdef bint ends_well(self, uint64_t word) noexcept nogil:
        return count_ones(word ^ self.last_word) <= END_TOLERANCE

    cdef void trace(self, int index, uint8_t *symbols) noexcept nogil:
        while index:
            symbols[self.nodes[index].position - (self.direction > 0)] = self.nodes[index].symbol
            index = self.nodes[index].parent

    cdef bytes message(self, int index, Tree other, int other_index):
        cdef bytearray symbols = bytearray(self.received.steps)
        self.trace(index, symbols)
        if other is not None:
            other.trace(other_index, symbols)
        return self.received.trellis.join(symbols, self.received.steps)


cdef class CleanTree(Tree):
    """Keeps only the candidates that agree with every received bit."""

    def __cinit__(self, *_details):
        if self.direction < 0:
            raise ValueError("undamaged packets are decoded forward")

    @property
    def straightforward(self):
        """Whether the received bits of a step always tell its symbol."""
        cdef int phase, symbol
        for phase in range(self.phases):
            for symbol in range(1 << self.received.trellis.bits):
                if next_match(&self.candidates[phase], symbol) != NONE:
                    return False
        return True

    def follow(self, bint any_end=False):
        """Straightforward decoding (Method 4): the message, or None if a packet is damaged."""
        cdef bytearray buffer = bytearray(self.received.steps)
        cdef uint8_t *symbols = buffer
        cdef const uint64_t *columns = self.received.columns
        cdef const Candidates *candidates
        cdef uint64_t word = self.nodes[0].word
        cdef int step, symbol = NONE
        with nogil:
            for step in range(self.received.steps):
                candidates = &self.candidates[self.phase_at(step + 1)]
                word = stir(word, 1)
                symbol = first_match(candidates, (word ^ columns[step + 1]) & candidates.mask)
                if symbol == NONE:
                    break
                symbols[step] = symbol
                word ^= self.table[symbol]
        if symbol == NONE or not (any_end or self.ends_well(word)):
            return None
        return self.received.trellis.join(symbols, self.received.steps)

    def sweep(self, long long budget):
        """List decoding (Method 2): the message, or None if damage or the budget ends the list."""
        cdef const Candidates *candidates
        cdef uint64_t carried, syndrome
        cdef int symbol, position, index = 0, found = NONE
        self.count = 1
        with nogil:
            while index < self.count and index < budget and found == NONE and self.reserve():
                position = self.nodes[index].position + 1
                if position <= self.received.steps:
                    candidates = &self.candidates[self.phase_at(position)]
                    carried = stir(self.nodes[index].word, 1)
                    syndrome = (carried ^ self.received.columns[position]) & candidates.mask
                    symbol = first_match(candidates, syndrome)
                    while symbol != NONE:
                        self.nodes[self.count] = Node(
                            carried ^ self.table[symbol], 0, index, NONE, position, 0, 0, symbol
                        )
                        self.count += 1
                        symbol = next_match(candidates, symbol)
                elif self.nodes[index].word == self.last_word:
                    found = index
                index += 1
        return None if found == NONE else self.message(found, None, 0)

    def list_sizes(self):
        """How many candidates `sweep` kept after each step."""
        cdef list sizes = [0] * self.received.steps
        cdef int index
        for index in range(1, self.count):
            sizes[self.nodes[index].position - 1] += 1
        return sizes

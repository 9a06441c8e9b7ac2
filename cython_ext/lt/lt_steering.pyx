"""What the senders of the feedback schemes share: tags, reports, and repair that no report steers.

A steered symbol suits a loss that a report has shown, and is mostly wasted on any other. So with
`dense`, each such loss gets one, and every further symbol is a random half of the sources in
doubt. That helps whichever of them are lost, as long as the receiver eliminates.
"""

from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.string cimport memcpy

from netfec._native.bits cimport Bits, take_bit
from netfec._native.block cimport FIRST_CODED
from netfec._native.generator cimport draw, draw_below
from netfec._native.lt_encoder cimport LtEncoder
from netfec._native.lt_sets cimport (
    Word, claim, claim_zeros, clear, contains, insert, list_without, size_without,
)
from netfec._native.lt_wire cimport (
    ECHO_SIZE, MAJORITY, NOTHING, bitmap_size, history_for, take_gamma,
)

cdef enum:
    # Half of a default block. Longer ones get sparser symbols, which cost no more than these.
    MOST_DENSE_DEGREE = 256
    # Beyond two for each source in doubt: chance alone does not make so many dense symbols fail.
    DENSE_PATIENCE = 16


def bitmap_tag_size(int count):
    return ECHO_SIZE + bitmap_size(count)


cdef class SteeredEncoder(LtEncoder):
    """Tags each symbol with its neighbours, and remembers them until a report names it."""

    def __cinit__(self, *_encoding, bint dense, **_options):
        cdef int count = self.block.count
        self.tag_size, self.history = bitmap_tag_size(count), history_for(count)
        self.pool = <int *>claim(self.memory, count, sizeof(int))
        self.neighbour_sets = <Word *>claim(self.memory, self.history, self.words * sizeof(Word))
        self.named = <uint8_t *>claim_zeros(self.memory, self.history, 1)
        self.proven = <Word *>claim_zeros(self.memory, self.words, sizeof(Word))
        self.dense, self.outdated = dense, True

    def hear(self, int receiver, bytes report not None):
        """Learn from a report. Returns False, and changes nothing, if the report is bad."""
        cdef int64_t end = self.read(report, receiver, False)
        if end > 0:
            self.read(report, receiver, True)
            self.heard_up_to(receiver, end)
            self.outdated = True
        return end >= 0

    def release(self, int receiver):
        """Stop waiting for a receiver's reports."""

    cdef void learn(self, int receiver, int degree, int value) noexcept:
        pass

    cdef void heard_up_to(self, int receiver, int64_t end) noexcept:
        self.echo = max(self.echo, end)

    cdef void regroup(self) noexcept nogil:
        pass

    cdef void select(self) noexcept nogil:
        pass

    cdef void aim_at(self, int source) noexcept nogil:
        pass

    cdef void select_uniformly(self, int degree, int size) noexcept nogil:
        cdef int last, pick
        for last in range(size - degree, size):
            pick = self.pool[draw_below(&self.generator, last + 1)]
            insert(self.neighbours, self.pool[last] if contains(self.neighbours, pick) else pick)

    cdef void choose(self, uint32_t symbol_id, uint8_t *tag) noexcept nogil:
        cdef int index
        if self.outdated:
            self.regroup()
            self.outdated = False
        clear(self.neighbours, self.words)
        if not self.dense:
            self.select()
        elif find_loss(self):
            self.aim_at(self.turn)
            self.turn += 1
        else:
            select_densely(self)
        memcpy(self.remembered(self.coded_sent), self.neighbours, self.words * sizeof(Word))
        self.named[self.coded_sent % self.history] = False
        # An echo never points past its own symbol, even once every receiver is released.
        cdef uint32_t echo = min(self.echo, <int64_t>symbol_id - FIRST_CODED + self.block.count)
        for index in range(ECHO_SIZE):
            tag[index] = echo >> 8 * (ECHO_SIZE - 1 - index) & 0xFF
        for index in range(self.tag_size - ECHO_SIZE):
            tag[ECHO_SIZE + index] = self.neighbours[index // 8] >> index % 8 * 8 & 0xFF

    cdef Word *remembered(self, int64_t number) noexcept nogil:
        return self.neighbour_sets + number % self.history * self.words

    cdef int64_t read(self, bytes report, int receiver, bint learning) noexcept:
        """The position after a report's last symbol, or -1 if the report is bad."""
        cdef Bits bits = Bits(<uint8_t *>report, 0, 8 * len(report))
        cdef int64_t length, position, end = -1, allowance = self.block.count + self.history
        cdef int64_t step = take_gamma(&bits)
        while step > 0:
            length = take_gamma(&bits)
            if not 0 < length <= allowance:
                return -1
            allowance -= length
            end += step + length
            for position in range(end - length, end):
                if not self.read_symbol(&bits, position, receiver, learning):
                    return -1
            step = take_gamma(&bits)
        return -1 if step < 0 or (report and end < 0) else max(end, 0)

    cdef bint read_symbol(self, Bits *bits, int64_t position, int receiver, bint learning) noexcept:
        cdef int64_t value = 0, number = position - self.block.count
        cdef int degree = 1
        if number < 0:
            if position >= self.sources_sent:
                return False
            # A source that arrived is known: its distance is 0, and its bit is 1.
            self.listed[0], value = position, self.detail == MAJORITY
        else:
            if self.detail != NOTHING:
                value = take_bit(bits) if self.detail == MAJORITY else take_gamma(bits) - 1
            if number >= self.coded_sent or value < 0:
                return False
            if number < self.coded_sent - self.history:
                return True
            degree = list_without(self.remembered(number), NULL, self.words, self.listed)
            self.named[number % self.history] |= learning
        if value > degree:
            return False
        if learning:
            self.learn(receiver, degree, value)
        return True


cdef bint find_loss(SteeredEncoder encoder) noexcept nogil:
    """Move `turn` on to a source that the reports have passed over, if there is one."""
    while encoder.turn < min(encoder.echo, encoder.block.count):
        if not contains(encoder.proven, encoder.turn):
            return True
        encoder.turn += 1
    return False


cdef void select_densely(SteeredEncoder encoder) noexcept nogil:
    cdef int word, halvings, count = encoder.block.count, words = encoder.words
    cdef int doubtful = count - size_without(encoder.proven, NULL, words)
    # A proof from details may rest on symbols that a receiver short of memory has dropped.
    cdef bint patient = encoder.dense_sent < 2 * doubtful + DENSE_PATIENCE
    cdef bint trusting = doubtful and (patient or encoder.detail == NOTHING)
    cdef int size = doubtful if trusting else count
    # The first is their parity, which is sure to mend a single loss.
    halvings = encoder.dense_sent > 0
    while size >> halvings > MOST_DENSE_DEGREE:
        halvings += 1
    encoder.dense_sent += 1
    while not size_without(encoder.neighbours, NULL, words):
        for word in range(words):
            encoder.neighbours[word] = ~encoder.proven[word] if trusting else ~(<Word>0)
            for _ in range(halvings):
                encoder.neighbours[word] &= draw(&encoder.generator)
        encoder.neighbours[words - 1] &= ~(<Word>0) >> (64 * words - count)

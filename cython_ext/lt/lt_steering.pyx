"""The senders of the feedback schemes: LT encoders whose choice of neighbours follows reports."""

cimport cython
from libc.stdint cimport INT64_MAX, int64_t, uint8_t, uint32_t
from libc.string cimport memcpy, memset

from netfec._native.block cimport FIRST_CODED
from netfec._native.generator cimport draw_below, draw_fraction
from netfec._native.lt_encoder cimport LtEncoder
from netfec._native.lt_sets cimport (
    Word, claim, claim_zeros, clear, contains, insert, list_without, size_without,
)
from netfec._native.lt_wire cimport (
    DISTANCE, ECHO_SIZE, MAJORITY, NOTHING, Bits, Detail, bitmap_size, history_for, take_bit,
    take_gamma,
)


def bitmap_tag_size(int count):
    return ECHO_SIZE + bitmap_size(count)


cdef class SteeredEncoder(LtEncoder):
    """Tags each symbol with its neighbours, and remembers them until a report names it."""

    cdef Detail detail
    cdef int64_t echo  # reports may leave out the positions before this one
    cdef bint outdated  # feedback has come since `regroup`
    cdef int *pool  # sources, as `regroup` sorts them
    cdef int history
    cdef Word *neighbour_sets  # a ring over the coded symbols, as is the next
    cdef uint8_t *named

    def __cinit__(self, *_encoding, **_options):
        cdef int count = self.block.count
        self.tag_size, self.history = bitmap_tag_size(count), history_for(count)
        self.pool = <int *>claim(self.memory, count, sizeof(int))
        self.neighbour_sets = <Word *>claim(self.memory, self.history, self.words * sizeof(Word))
        self.named = <uint8_t *>claim_zeros(self.memory, self.history, 1)
        self.outdated = True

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
        """Take what a report says of a symbol whose neighbours are the first `degree` listed."""

    cdef void heard_up_to(self, int receiver, int64_t end) noexcept:
        self.echo = max(self.echo, end)

    cdef void regroup(self) noexcept nogil:
        """Sort the pool by what has been learnt."""

    cdef void select(self) noexcept nogil:
        """Fill in `neighbours`, which is empty."""

    @cython.final
    cdef void select_uniformly(self, int degree, int size) noexcept nogil:
        """Select `degree` of the first `size` sources in the pool."""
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
        self.select()
        memcpy(self.remembered(self.coded_sent), self.neighbours, self.words * sizeof(Word))
        self.named[self.coded_sent % self.history] = False
        # An echo never points past its own symbol, even once every receiver is released.
        cdef uint32_t echo = min(self.echo, <int64_t>symbol_id - FIRST_CODED + self.block.count)
        for index in range(ECHO_SIZE):
            tag[index] = echo >> 8 * (ECHO_SIZE - 1 - index) & 0xFF
        for index in range(self.tag_size - ECHO_SIZE):
            tag[ECHO_SIZE + index] = self.neighbours[index // 8] >> index % 8 * 8 & 0xFF

    @cython.final
    cdef Word *remembered(self, int64_t number) noexcept nogil:
        return self.neighbour_sets + number % self.history * self.words

    @cython.final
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

    @cython.final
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


@cython.final
cdef class DeletingEncoder(SteeredEncoder):
    """Delete-and-Conquer: an LT code over the sources that some receiver has not acknowledged."""

    cdef bint shifted
    cdef int receivers
    cdef Word *acknowledged  # a set of sources for each receiver
    cdef int64_t *heard  # by receiver: how far its reports have come
    cdef Word *deleted
    cdef int remaining
    cdef int most_lacked

    def __cinit__(self, *_encoding, int receivers, bint shifted):
        if receivers < 1:
            raise ValueError("there must be a receiver")
        self.detail, self.receivers, self.shifted = NOTHING, receivers, shifted
        self.acknowledged = <Word *>claim_zeros(self.memory, receivers, self.words * sizeof(Word))
        self.heard = <int64_t *>claim_zeros(self.memory, receivers, sizeof(int64_t))
        self.deleted = <Word *>claim(self.memory, self.words, sizeof(Word))

    def hear(self, int receiver, bytes report not None):
        self.require_receiver(receiver)
        return SteeredEncoder.hear(self, receiver, report)

    def release(self, int receiver):
        cdef int source
        self.require_receiver(receiver)
        for source in range(self.block.count):
            insert(self.acknowledged_by(receiver), source)
        self.heard[receiver], self.outdated = INT64_MAX, True

    cdef int require_receiver(self, int receiver) except -1:
        if not 0 <= receiver < self.receivers:
            raise IndexError(f"there is no receiver {receiver}")
        return 0

    cdef Word *acknowledged_by(self, int receiver) noexcept nogil:
        return self.acknowledged + <size_t>receiver * self.words

    cdef void learn(self, int receiver, int degree, int value) noexcept:
        cdef int n
        for n in range(degree):
            insert(self.acknowledged_by(receiver), self.listed[n])

    cdef void heard_up_to(self, int receiver, int64_t end) noexcept:
        self.heard[receiver] = max(self.heard[receiver], end)

    cdef void regroup(self) noexcept nogil:
        cdef int receiver, word, source, count = self.block.count
        cdef Word *acknowledged
        memset(self.deleted, 0xFF, self.words * sizeof(Word))
        self.echo, self.most_lacked, self.remaining = INT64_MAX, 0, 0
        for receiver in range(self.receivers):
            acknowledged = self.acknowledged_by(receiver)
            for word in range(self.words):
                self.deleted[word] &= acknowledged[word]
            self.most_lacked = max(
                self.most_lacked, count - size_without(acknowledged, NULL, self.words)
            )
            self.echo = min(self.echo, self.heard[receiver])
        if not self.most_lacked:  # and yet more is wanted, so the whole block is the best guess
            clear(self.deleted, self.words)
            self.most_lacked = count
        for source in range(count):
            if not contains(self.deleted, source):
                self.pool[self.remaining] = source
                self.remaining += 1

    cdef void select(self) noexcept nogil:
        cdef int scale = self.most_lacked if self.shifted else self.remaining
        cdef int degree = self.draw_degree(scale) * <int64_t>self.remaining // scale
        self.select_uniformly(degree, self.remaining)


@cython.final
cdef class LabellingEncoder(SteeredEncoder):
    """The distance codes: one source that seems unknown (U), and others that seem decoded (D)."""

    cdef bint cautious
    cdef double *labels  # q: for each source, the chance that it is decoded
    cdef Word *proven  # if cautious: the sources whose label is 1
    cdef int decoded_count  # the pool holds D, then U
    cdef int turn

    def __cinit__(self, *_encoding, bint quantized, bint cautious):
        self.detail, self.cautious = MAJORITY if quantized else DISTANCE, cautious
        self.labels = <double *>claim_zeros(self.memory, self.block.count, sizeof(double))
        self.proven = <Word *>claim_zeros(self.memory, self.words, sizeof(Word))

    cdef void learn(self, int receiver, int degree, int value) noexcept:
        cdef int n, doubtful = 0  # l in equation (1)
        if self.cautious:
            # Peeling leaves no symbol at distance 1, so under half of 4 neighbours means none.
            if (value and degree <= 4) if self.detail == MAJORITY else not value:
                self.prove(degree)
        elif self.detail == MAJORITY:
            for n in range(degree):
                self.labels[self.listed[n]] = value
        else:
            for n in range(degree):
                doubtful += self.labels[self.listed[n]] < 1
            for n in range(degree if doubtful else 0):
                self.labels[self.listed[n]] = max(  # equation (2)
                    self.labels[self.listed[n]], <double>(doubtful - value) / doubtful
                )

    cdef void prove(self, int count) noexcept nogil:
        """Label the first `count` sources listed as decoded for certain."""
        cdef int n
        for n in range(count):
            self.labels[self.listed[n]] = 1
            insert(self.proven, self.listed[n])

    cdef void follow_peeling(self) noexcept nogil:
        """Prove what the receiver has peeled from symbols that were reported while they waited."""
        cdef int slot, distance
        cdef bint gained = True
        while gained:
            gained = False
            for slot in range(self.history):
                if not self.named[slot]:
                    continue
                distance = list_without(self.remembered(slot), self.proven, self.words, self.listed)
                if distance <= 1:
                    self.prove(distance)
                    self.named[slot] = False
                    gained |= distance

    cdef void regroup(self) noexcept nogil:
        cdef int source, back = self.block.count
        if self.cautious:
            self.follow_peeling()
        self.decoded_count = 0
        for source in range(self.block.count):
            if self.labels[source] >= 0.5:
                self.pool[self.decoded_count] = source
                self.decoded_count += 1
            else:
                back -= 1
                self.pool[back] = source

    cdef void select(self) noexcept nogil:
        cdef int count = self.block.count, degree = self.draw_degree(count)
        if self.decoded_count == 0 or self.decoded_count == count:
            self.select_uniformly(degree, count)
            return
        insert(self.neighbours, self.next_in_turn() if self.cautious else self.draw_undecoded())
        for _ in range(min(degree - 1, self.decoded_count)):
            insert(self.neighbours, self.draw_decoded())

    cdef int next_in_turn(self) noexcept nogil:
        cdef int source
        while True:
            source, self.turn = self.turn, (self.turn + 1) % self.block.count
            if self.labels[source] < 0.5:
                return source

    # Equation (6), by rejection. Every weight is at least a half, so few draws are wasted.

    cdef int draw_undecoded(self) noexcept nogil:
        cdef int source, size = self.block.count - self.decoded_count
        while True:
            source = self.pool[self.decoded_count + draw_below(&self.generator, size)]
            if draw_fraction(&self.generator) < 1 - self.labels[source]:
                return source

    cdef int draw_decoded(self) noexcept nogil:
        cdef int source
        while True:
            source = self.pool[draw_below(&self.generator, self.decoded_count)]
            if contains(self.neighbours, source):
                continue
            if draw_fraction(&self.generator) < self.labels[source]:
                return source

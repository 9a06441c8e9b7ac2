"""Sequential decoding of JRC (Method 3): always extend the candidate of the greatest weight.

The paper sorts all the children of every syndrome ahead of time, which takes longer than decoding
a message. Here a node makes its children in stages: those that agree with every packet (one
look-up), those that disagree with one (a look-up for each packet), and then the rest, cheapest
first (a pass over the symbols). Between stages it waits in the queue under the best weight that
a child still to come could have, so nodes are taken in the paper's order.
"""

cimport cython
from libc.math cimport log2, lround
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memchr, memset

from netfec._native.jrc_tree cimport NONE, Candidates, Node, Tree, first_match, next_match, scatter
from netfec._native.jrc_trellis cimport MAX_PHASES, MAX_SYMBOLS, WORD_BITS, Received


cdef extern from * nogil:
    int lowest_one "__builtin_ctzll"(uint64_t)

cdef enum:
    # Weights count 32nds of a bit, so that 64 flips at the lowest error rate fit 15 bits.
    BIT = 32
    MAX_FLIP_COST = 511
    NEVER = 0x7FFF
    # Weights within half a bit share a bucket of the queue.
    BUCKET_SHIFT = 4
    # A node 1024 bits behind the best is forgotten: no budget would reach it.
    BUCKETS = 2048
    # A pass over the symbols makes all the children within this of the cheapest that is left.
    PASS_SPAN = 2 * BIT
    NIBBLES = 16

cdef enum Stage:
    AGREEING, ONE_FLIP, MORE_FLIPS

ctypedef short Cost


# Equation (4) for one phase: a step weighs `gain`, less the cost of each bit that disagrees.
cdef struct Weights:
    int gain
    Cost flip_costs[WORD_BITS]
    Cost cheapest
    Cost second_cheapest
    # What each symbol costs in one nibble of the syndrome, by its value. Filled when first needed.
    Cost *rows
    uint16_t filled[NIBBLES]


cdef struct Queue:
    int64_t top  # no bucket above this holds a node
    int64_t peak  # the highest bucket so far
    int32_t heads[BUCKETS]


# What the children of one node have in common.
cdef struct Family:
    int parent
    int position
    uint64_t carried
    uint64_t syndrome
    int64_t weight
    const Candidates *candidates
    Weights *weights


cdef inline void push(Queue *queue, Node *nodes, int index, int64_t weight) noexcept nogil:
    cdef int64_t bucket = weight >> BUCKET_SHIFT
    while queue.peak < bucket:
        queue.peak += 1
        queue.heads[queue.peak & BUCKETS - 1] = NONE
    if bucket > queue.peak - BUCKETS:
        nodes[index].next = queue.heads[bucket & BUCKETS - 1]
        queue.heads[bucket & BUCKETS - 1] = index
        queue.top = max(queue.top, bucket)


cdef inline int pop(Queue *queue, const Node *nodes) noexcept nogil:
    cdef int index
    while queue.top > queue.peak - BUCKETS:
        index = queue.heads[queue.top & BUCKETS - 1]
        if index != NONE:
            queue.heads[queue.top & BUCKETS - 1] = nodes[index].next
            return index
        queue.top -= 1
    return NONE


cdef const Cost *nibble_costs(const Family *family, int nibble, int symbols) noexcept nogil:
    cdef Weights *weights = family.weights
    cdef int symbol, flips, value = family.syndrome >> 4 * nibble & 15
    cdef Cost *row = weights.rows + (16 * nibble + value) * MAX_SYMBOLS
    cdef Cost[16] costs
    if not weights.filled[nibble] >> value & 1:
        weights.filled[nibble] |= 1 << value
        costs[0] = 0
        for flips in range(1, 16):
            costs[flips] = (
                costs[flips & flips - 1] + weights.flip_costs[4 * nibble + lowest_one(flips)]
            )
        for symbol in range(symbols):
            row[symbol] = costs[family.candidates.syndromes[symbol] >> 4 * nibble & 15 ^ value]
    return row


@cython.final
cdef class Search(Tree):
    """A search that can be run a little at a time. A backward one must be told whom to `meet`."""

    cdef Weights *weights
    cdef Queue queue
    cdef int symbols
    cdef int deepest
    cdef Search partner
    cdef int32_t *landmarks
    cdef int landmark_bits
    cdef int met
    # Nodes taken for the first time, which is the paper's count; and all the times one was taken.
    cdef readonly long long taken
    cdef readonly long long visits
    cdef readonly bint exhausted

    def __cinit__(
        self, Received received, _last_word, _memory, _backward, list error_rates not None
    ):
        self.symbols = 1 << received.trellis.bits
        self.weights = <Weights *>calloc(self.phases, sizeof(Weights))
        if self.weights is NULL:
            raise MemoryError
        rates = dict(zip(received.indices, error_rates, strict=True))
        for phase in range(self.phases):
            self.weigh(phase, rates)
        memset(self.queue.heads, NONE, sizeof(self.queue.heads))
        push(&self.queue, self.nodes, 0, 0)

    def __dealloc__(self):
        cdef int phase
        if self.weights is not NULL:
            for phase in range(self.phases):
                free(self.weights[phase].rows)
        free(self.weights)
        free(self.landmarks)

    cdef int weigh(self, int phase, dict rates) except -1:
        cdef Weights *weights = &self.weights[phase]
        cdef double rate, gain = -self.received.trellis.bits
        cdef Cost cost
        cdef int bit, nibbles = 1
        weights.cheapest = weights.second_cheapest = MAX_FLIP_COST
        for bit in range(WORD_BITS):
            if self.candidates[phase].mask >> bit & 1:
                rate = rates[bit * self.phases + phase]
                if not 0 < rate <= 0.5:
                    raise ValueError("an error rate is above 0 and at most 0.5")
                gain += 1 + log2(1 - rate)
                cost = lround(min(BIT * (log2(1 - rate) - log2(rate)), <double>MAX_FLIP_COST))
                weights.flip_costs[bit], nibbles = cost, bit // 4 + 1
                weights.second_cheapest = min(weights.second_cheapest, max(weights.cheapest, cost))
                weights.cheapest = min(weights.cheapest, cost)
        weights.gain = lround(BIT * gain)
        weights.rows = <Cost *>malloc(16 * nibbles * MAX_SYMBOLS * sizeof(Cost))
        if weights.rows is NULL:
            raise MemoryError
        return 0

    def meet(self, Search partner not None):
        """End at any node of a forward search, which is then over."""
        if partner.received is not self.received or not partner.direction > 0 > self.direction:
            raise ValueError("a backward search meets a forward one over the same packets")
        if self.partner is not None or partner.landmark_bits:
            raise ValueError("a search meets one other")
        cdef int index, bits = max(1, <int>log2(partner.count))
        cdef uint64_t slot
        partner.landmarks = <int32_t *>malloc(sizeof(int32_t) << bits)
        if partner.landmarks is NULL:
            raise MemoryError
        self.partner, partner.landmark_bits, partner.exhausted = partner, bits, True
        with nogil:
            memset(partner.landmarks, NONE, sizeof(int32_t) << bits)
            for index in range(partner.count):
                slot = scatter(partner.nodes[index].word + partner.nodes[index].position, bits)
                partner.nodes[index].next = partner.landmarks[slot]
                partner.landmarks[slot] = index

    cdef int find(self, const Node *node) noexcept nogil:
        cdef int index = self.landmarks[scatter(node.word + node.position, self.landmark_bits)]
        while index != NONE and (
            self.nodes[index].word != node.word or self.nodes[index].position != node.position
        ):
            index = self.nodes[index].next
        return index

    def advance(self, long long budget):
        """The next whole candidate, or None after `budget` more visits or once `exhausted`."""
        if self.direction < 0 and self.partner is None:
            raise ValueError("a backward search needs a forward one to meet")
        cdef int found
        with nogil:
            found = self.run(budget)
        return None if found == NONE else self.message(found, self.partner, self.met)

    cdef int run(self, long long budget) noexcept nogil:
        cdef int index, end = self.received.steps if self.direction > 0 else 0
        cdef Node *node
        while budget > 0 and not self.exhausted:
            index = NONE
            if self.count + MAX_SYMBOLS <= self.room or self.reserve():
                index = pop(&self.queue, self.nodes)
            if index == NONE:
                self.exhausted = True
                break
            budget -= 1
            self.visits += 1
            node = &self.nodes[index]
            if node.stage == AGREEING:
                self.taken += 1
                if (node.position - self.nodes[self.deepest].position) * self.direction > 0:
                    self.deepest = index
                if self.direction < 0:
                    self.met = self.partner.find(node)
                    if self.met != NONE:
                        return index
                elif node.position == end and self.ends_well(node.word):
                    return index
            if node.position != end:
                self.expand(index)
        return NONE

    cdef inline void expand(self, int index) noexcept nogil:
        """Make the next stage of a node's children, and queue it again if more are left."""
        cdef Node *node = &self.nodes[index]
        cdef Family family
        cdef uint64_t flips
        cdef int bit, phase = self.phase_at(node.position + self.direction)
        family.parent, family.position = index, node.position + self.direction
        family.candidates, family.weights = &self.candidates[phase], &self.weights[phase]
        family.carried, family.weight = self.carried(node.word), node.weight + family.weights.gain
        family.syndrome = family.carried ^ self.received.columns[family.position]
        family.syndrome &= family.candidates.mask
        if node.stage == AGREEING:
            node.stage = ONE_FLIP
            push(&self.queue, self.nodes, index, family.weight - family.weights.cheapest)
            self.bear_matches(&family, 0, 0)
        elif node.stage == ONE_FLIP:
            node.stage = MORE_FLIPS
            node.floor = family.weights.cheapest + family.weights.second_cheapest
            push(&self.queue, self.nodes, index, family.weight - node.floor)
            flips = family.candidates.mask
            while flips:
                bit = lowest_one(flips)
                self.bear_matches(&family, 1ULL << bit, family.weights.flip_costs[bit])
                flips &= flips - 1
        else:
            node.floor = self.bear_cheapest(&family, node.floor)
            if node.floor != NEVER:
                push(&self.queue, self.nodes, index, family.weight - node.floor)

    cdef inline void bear(self, const Family *family, int symbol, int cost) noexcept nogil:
        self.nodes[self.count] = Node(
            family.carried ^ self.table[symbol], family.weight - cost, family.parent, NONE,
            family.position, 0, AGREEING, symbol,
        )
        push(&self.queue, self.nodes, self.count, family.weight - cost)
        self.count += 1

    cdef inline void bear_matches(
        self, const Family *family, uint64_t flips, int cost
    ) noexcept nogil:
        cdef int symbol = first_match(family.candidates, family.syndrome ^ flips)
        while symbol != NONE:
            self.bear(family, symbol, cost)
            symbol = next_match(family.candidates, symbol)

    cdef Cost bear_cheapest(self, const Family *family, Cost floor) noexcept nogil:
        """Make the cheapest children from `floor` up, and return the cost of the next."""
        cdef Cost[MAX_SYMBOLS] costs
        cdef const Cost *row
        cdef uint64_t flips
        cdef int nibble, symbol, symbols = self.symbols
        memset(costs, 0, sizeof(costs))
        for nibble in range(NIBBLES):
            if family.candidates.mask >> 4 * nibble & 15:
                row = nibble_costs(family, nibble, symbols)
                for symbol in range(symbols):
                    costs[symbol] += row[symbol]
        cdef Cost cheapest = least_from(costs, symbols, floor)
        if cheapest == NEVER:
            return NEVER
        cdef Cost limit = min(cheapest + PASS_SPAN, <int>NEVER)
        cdef uint8_t[MAX_SYMBOLS] chosen
        for symbol in range(symbols):
            chosen[symbol] = (costs[symbol] >= floor) & (costs[symbol] < limit)
        cdef const uint8_t *hit = <uint8_t *>memchr(chosen, 1, symbols)
        while hit is not NULL:
            symbol = hit - &chosen[0]
            flips = family.candidates.syndromes[symbol] ^ family.syndrome
            if flips & flips - 1:  # the others were made in earlier stages
                self.bear(family, symbol, costs[symbol])
            hit = <uint8_t *>memchr(hit + 1, 1, symbols - symbol - 1)
        return least_from(costs, symbols, limit)

    @property
    def progress(self):
        """The steps on the longest path."""
        return abs(self.nodes[self.deepest].position - self.nodes[0].position)

    def disagreements(self):
        """For each packet, how many of its bits differ from the longest path.

        Not from the heaviest: when packets are trusted too far, even the true path loses weight.
        """
        cdef int[MAX_PHASES * WORD_BITS] counts
        cdef const Node *node = &self.nodes[self.deepest]
        cdef uint64_t flips
        cdef int phase
        memset(counts, 0, sizeof(counts))
        while node.parent != NONE:
            phase = self.phase_at(node.position)
            flips = (node.word ^ self.received.columns[node.position]) & self.candidates[phase].mask
            while flips:
                counts[lowest_one(flips) * self.phases + phase] += 1
                flips &= flips - 1
            node = &self.nodes[node.parent]
        return [counts[index] for index in self.received.indices]


cdef inline Cost least_from(const Cost *costs, int count, Cost floor) noexcept nogil:
    cdef Cost cost, least = NEVER
    cdef int n
    for n in range(count):
        # Without a branch, so that the compiler makes vector code of it.
        cost = costs[n] | -(costs[n] < floor) & NEVER
        least = min(least, cost)
    return least

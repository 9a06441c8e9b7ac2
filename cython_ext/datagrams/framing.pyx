"""Frames and checks datagrams a batch at a time.

A datagram is `prefix | number | body | check`. The prefix is the same for all of one sender's
datagrams, and its first seven bytes say whose they are. The check is a CRC-32C, or the tag of an
AEAD cipher that has encrypted the body. A body is a symbol, or a control frame for Python to read.

Keys come in generations. A connection's follows from the datagram's number. A broadcast's is the
last four bytes of the prefix, which its sender counts up. `KeySchedule` says which, and when.
"""

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy

from netfec._native.aead cimport TAG_SIZE, Keyring
from netfec._native.big_endian cimport get, put
from netfec._native.block cimport Entry, Symbols
from netfec._native.datagrams cimport Datagrams, Slot
from netfec._native.field cimport Row, checksum
from netfec._native.replay cimport note


cdef extern from "copying.h":
    void copy_in_turn(void *target, const void *source, size_t size) nogil

cdef enum:
    LABEL = 7  # the kind and the connection
    GENERATION_SIZE = 4
    SYMBOL_HEADER = 10  # flags and cover, block, symbol id
    KEPT_ZEROS = 256  # one byte in so many of a symbol
    CRC_SIZE = 4
    CIPHER_BLOCK = 16
    IS_SYMBOL = 0x8000
    SEALED = 0x4000
    PROMPT = 0x2000
    COVER_MASK = 0x1FFF
    MAX_DATAGRAM = 65535
    LEAST_WEAR = 2048  # bytes: RFC 9001 gives no limit for packets smaller than these
    # How far back to look for a symbol's run: as many blocks as take turns in a broadcast.
    MAX_INTERLEAVE = 64


cdef inline int without_trailing_zeros(const uint8_t *data, int length) noexcept nogil:
    """A few zeros stay: only datagrams of one length can leave as one segmented packet."""
    cdef uint64_t word
    cdef int kept = length
    while kept >= 8:
        memcpy(&word, data + kept - 8, 8)
        if word:
            break
        kept -= 8
    while kept and not data[kept - 1]:
        kept -= 1
    return length if length - kept <= length // KEPT_ZEROS else kept


cdef class Framing:
    """What both ends of one direction agree on."""

    def __cinit__(self, bytes prefix not None, int number_size, keys, first_number):
        self.check_size = CRC_SIZE
        if keys is not None:
            self.keyring, self.check_size = Keyring(keys.derive), TAG_SIZE
            self.period_bits, self.lifetime = keys.period_bits, keys.lifetime
        self.prefix, self.number_size = prefix, number_size
        self.fixed_size = len(prefix) - (GENERATION_SIZE if self.lifetime else 0)
        self.head_size = len(prefix) + number_size
        if not (LABEL <= self.fixed_size < 512 and number_size in (4, 6)):
            raise ValueError("no datagram has such a header")
        if not 0 <= self.period_bits < 64:
            raise ValueError("no key has such a period")

    @property
    def overhead(self):
        """The bytes of a datagram around its body."""
        return self.head_size + self.check_size

    cdef uint64_t generation_of(self, const uint8_t *head, uint64_t number) noexcept:
        if self.lifetime:
            return get(head + self.fixed_size, GENERATION_SIZE)
        return number >> self.period_bits


@cython.final
cdef class Sealer(Framing):
    """Numbers, frames and checks what one sender sends."""

    def __cinit__(self, prefix, number_size, keys, int64_t first_number):
        self.next_number = first_number
        self.generation = self.generation_of(self.prefix, first_number)

    def control(self, Datagrams out not None, path, bytes frame not None):
        memcpy(self.start(out, len(frame)), <uint8_t *>frame, len(frame))
        self.finish(out, path, len(frame), NULL, 0)

    def symbols(self, Datagrams out not None, path, block, bint sealed, Symbols symbols not None):
        """A datagram for each symbol."""
        cdef uint32_t number = block & 0xFFFFFFFF
        cdef int n
        for n in range(symbols.count):
            out.spill()
            self.symbol(out, path, number, symbols.cover | sealed * SEALED, symbols.entries[n])

    def interleaved(self, Datagrams out not None, path, list batches not None):
        """Datagrams for (block, symbols) pairs of sealed blocks, which take turns."""
        cdef Symbols symbols
        cdef int n
        for n in range(max([len(batch[1]) for batch in batches], default=0)):
            for block, symbols in batches:
                if symbols is not None and n < symbols.count:
                    self.symbol(
                        out, path, block & 0xFFFFFFFF, symbols.cover | SEALED, symbols.entries[n]
                    )

    cdef int symbol(self, Datagrams out, path, uint32_t block, int flags, Entry entry) except -1:
        cdef int copied, length = without_trailing_zeros(entry.data, entry.length)
        cdef uint8_t *body = self.start(out, SYMBOL_HEADER + length)
        put(body, IS_SYMBOL | self.prompt * PROMPT | flags, 2)
        put(body + 2, block, 4)
        put(body + 6, entry.id, 4)
        # The cipher reads the rest where it lies, from the start of its second block on.
        copied = length if self.keyring is None else min(length, CIPHER_BLOCK - SYMBOL_HEADER)
        copy_in_turn(body + SYMBOL_HEADER, entry.data, copied)
        return self.finish(out, path, SYMBOL_HEADER + length, entry.data + copied, length - copied)

    cdef uint8_t *start(self, Datagrams out, size_t body_size) except NULL:
        """Write the head, and give the place for the body."""
        cdef size_t size = self.head_size + body_size + self.check_size
        if size > MAX_DATAGRAM:
            raise ValueError("the body does not fit a datagram")
        cdef uint8_t *head = out.reserve(size)
        memcpy(head, <uint8_t *>self.prefix, self.fixed_size)
        if self.lifetime:
            self.wear_key(max(size, <size_t>LEAST_WEAR))
            put(head + self.fixed_size, self.generation, GENERATION_SIZE)
        put(head + self.head_size - self.number_size, self.next_number, self.number_size)
        return head + self.head_size

    cdef void wear_key(self, size_t size) noexcept:
        if self.wear + size > self.lifetime:
            self.generation += 1
            self.wear = 0
        self.wear += size

    cdef int finish(self, Datagrams out, path, int body_size, Row rest, int rest_size) except -1:
        cdef uint8_t *head = out.data + out.size
        cdef int size = self.head_size + body_size + self.check_size
        cdef uint64_t generation, number = self.next_number
        if self.keyring is None:
            put(head + size - CRC_SIZE, checksum(head, size - CRC_SIZE), CRC_SIZE)
        else:
            generation = self.generation_of(head, number)
            self.keyring.seal(generation, number, head, self.head_size, body_size, rest, rest_size)
        self.next_number += 1
        self.datagrams += 1
        self.size += size
        return out.add(out.size, size, path)


@cython.final
cdef class Run(Symbols):
    """Symbols of one block that arrived in one batch. `block` is the low 32 bits of its number."""


@cython.final
cdef class Opener(Framing):
    """Checks what one sender sent, drops repeats, and gathers the rest in `runs` and `frames`."""

    def __cinit__(self, prefix, number_size, keys, int64_t first_number):
        self.highest = first_number - 1
        self.runs, self.frames = [], []
        self.forgeries_left = 0 if keys is None else keys.forgeries

    @property
    def label(self):
        return get(self.prefix, LABEL)

    cdef int take(self, Datagrams batch, Slot slot) except -2:
        """1 if the datagram is sound and new, 0 if it is a repeat, -1 if it is not sound."""
        cdef uint8_t *head = batch.data + slot.offset
        cdef const uint8_t *body = head + self.head_size
        cdef int body_size = slot.length - self.head_size - self.check_size
        if body_size < 1 or memcmp(head, <uint8_t *>self.prefix, self.fixed_size):
            return -1
        cdef int64_t number = get(body - self.number_size, self.number_size)
        if self.number_size == 4:
            number = self.highest + <int>(<uint32_t>number - <uint32_t>self.highest)
        if not self.check(head, number, body_size) or body[0] & 0x80 and body_size < SYMBOL_HEADER:
            return -1
        if not note(self.seen, self.highest, number):
            self.duplicates += 1
            return 0
        self.highest = max(self.highest, number)
        self.reordering = max(self.reordering, self.highest - number)
        if number == self.highest:
            self.path, self.waited = batch.paths[slot.path], slot.waited
        self.datagrams += 1
        self.size += slot.length
        if body[0] & 0x80:
            self.file_symbol(batch, body, body_size)
        else:
            self.frames.append((number, body[:body_size]))
        return 1

    cdef int check(self, uint8_t *head, uint64_t number, int body_size) except -1:
        """Whether the check holds. With a key, this decrypts the body in place."""
        cdef int size = self.head_size + body_size
        if self.keyring is None:
            return checksum(head, size) == get(head + size, CRC_SIZE)
        if self.exhausted:
            return False
        cdef uint64_t generation = self.generation_of(head, number)
        if self.keyring.open(generation, number, head, self.head_size, body_size):
            return True
        self.forgeries_left -= 1
        self.exhausted = not self.forgeries_left
        return False

    cdef int file_symbol(self, Datagrams batch, const uint8_t *body, int size) except -1:
        cdef int flags = get(body, 2), cover = flags & COVER_MASK, index, count = len(self.runs)
        cdef uint32_t block = get(body + 2, 4), id = get(body + 6, 4)
        cdef bint sealed = flags & SEALED != 0
        cdef Run run
        for index in range(count - 1, max(count - 1 - MAX_INTERLEAVE, -1), -1):
            run = <Run>self.runs[index]
            if run.block == block and run.cover == cover and run.sealed == sealed:
                break
        else:
            run = Run.__new__(Run)
            run.block, run.cover, run.sealed, run.owner = block, cover, sealed, batch
            self.runs.append(run)
        self.prompt |= flags & PROMPT != 0
        self.symbols += 1
        return run.append(id, body + SYMBOL_HEADER, size - SYMBOL_HEADER)


def sort(Datagrams batch not None, dict openers not None):
    """Give each datagram to the opener with its label.

    Returns the openers that took any or became exhausted, the indices of the datagrams that none
    claims, and how many were claimed but not sound. Runs point into `batch`: use them at once.
    """
    cdef list touched = [], strangers = []
    cdef Opener opener = None
    cdef uint64_t label, last_label = 1ULL << 63
    cdef int index, outcome, unsound = 0
    cdef bint was_idle
    cdef Slot slot
    for index in range(batch.count):
        slot = batch.slots[index]
        if not LABEL <= slot.length <= MAX_DATAGRAM:
            unsound += 1
            continue
        label = get(batch.data + slot.offset, LABEL)
        if label != last_label:
            opener, last_label = openers.get(label), label
        if opener is None:
            strangers.append(index)
            continue
        was_idle = not (opener.runs or opener.frames or opener.exhausted)
        outcome = opener.take(batch, slot)
        opener.unsound += outcome < 0
        unsound += outcome < 0
        if was_idle and (outcome > 0 or opener.exhausted):
            touched.append(opener)
    return touched, strangers, unsound

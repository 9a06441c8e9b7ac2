"""Frames and checks datagrams a batch at a time.

A datagram is `prefix | number | body | check`. The prefix is the same for all of one sender's
datagrams, and its first seven bytes say whose they are. The check is a CRC-32C, or the tag of an
AEAD cipher that has encrypted the body. A body is a symbol, or a control frame for Python to read.
"""

cimport cython
from cpython.buffer cimport PyBuffer_FillInfo
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy, memset

from netfec._native.block cimport Entry, Symbols
from netfec._native.datagrams cimport Datagrams, Slot
from netfec._native.field cimport checksum

from cryptography.exceptions import InvalidTag

cdef enum:
    LABEL = 7  # the kind and the connection
    SYMBOL_HEADER = 10  # flags and cover, block, symbol id
    CRC_SIZE = 4
    TAG_SIZE = 16
    NONCE_SIZE = 12
    IS_SYMBOL = 0x8000
    SEALED = 0x4000
    PROMPT = 0x2000
    COVER_MASK = 0x1FFF
    MAX_DATAGRAM = 65535
    # How far a datagram may be overtaken: 150 ms at a gigabit a second, in 2 KiB.
    REPLAY_WINDOW = 1 << 14
    REPLAY_WORDS = REPLAY_WINDOW >> 6
    # How far back to look for a symbol's run: as many blocks as take turns in a broadcast.
    MAX_INTERLEAVE = 64


cdef inline void put(uint8_t *target, uint64_t value, int size) noexcept nogil:
    cdef int at
    for at in range(size):
        target[at] = value >> 8 * (size - 1 - at)


cdef inline uint64_t get(const uint8_t *source, int size) noexcept nogil:
    cdef uint64_t value = 0
    cdef int at
    for at in range(size):
        value = value << 8 | source[at]
    return value


@cython.final
cdef class BufferView:
    """Shows the cipher some bytes. Unlike a memoryview it can be moved, so none is made anew."""

    cdef uint8_t *data
    cdef Py_ssize_t size

    def __getbuffer__(self, Py_buffer *view, int flags):
        PyBuffer_FillInfo(view, self, self.data, self.size, False, flags)

    cdef inline BufferView on(self, const uint8_t *data, int size):
        self.data, self.size = <uint8_t *>data, size
        return self


cdef class Framing:
    """What both ends of one direction agree on."""

    cdef readonly bytes prefix
    cdef int number_size
    cdef int head_size
    cdef int check_size
    cdef object cipher
    cdef bytearray nonce
    cdef BufferView head, source, target
    cdef readonly uint64_t datagrams
    cdef readonly uint64_t size  # of those datagrams, in all

    def __cinit__(self, bytes prefix not None, int number_size, cipher, first_number):
        if not (LABEL <= len(prefix) < 512 and number_size in (4, 6)):
            raise ValueError("no datagram has such a header")
        self.prefix, self.number_size, self.cipher = prefix, number_size, cipher
        self.head_size = len(prefix) + number_size
        self.check_size = CRC_SIZE if cipher is None else TAG_SIZE
        self.nonce = bytearray(NONCE_SIZE)
        if cipher is not None:
            self.head, self.source, self.target = BufferView(), BufferView(), BufferView()

    @property
    def overhead(self):
        """The bytes of a datagram around its body."""
        return self.head_size + self.check_size

    cdef inline void set_nonce(self, uint64_t number) noexcept:
        """As Noise does for AES-GCM: four zeros, then the number."""
        put(<uint8_t *>self.nonce + 4, number, 8)


@cython.final
cdef class Sealer(Framing):
    """Numbers, frames and checks what one sender sends."""

    cdef readonly uint64_t next_number
    cdef public bint prompt  # whether the symbols that follow ask for prompt feedback
    cdef object encrypt

    def __cinit__(self, prefix, number_size, cipher, uint64_t first_number):
        self.next_number = first_number
        self.encrypt = None if cipher is None else cipher.encrypt_into

    def control(self, Datagrams out not None, path, bytes frame not None):
        memcpy(self.start(out, len(frame)), <uint8_t *>frame, len(frame))
        self.finish(out, path, len(frame))

    def symbols(self, Datagrams out not None, path, block, bint sealed, Symbols symbols not None):
        """A datagram for each symbol."""
        cdef uint32_t number = block & 0xFFFFFFFF
        cdef int n
        for n in range(symbols.count):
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
        cdef int length = entry.length
        while length and not entry.data[length - 1]:
            length -= 1
        cdef uint8_t *body = self.start(out, SYMBOL_HEADER + length)
        put(body, IS_SYMBOL | self.prompt * PROMPT | flags, 2)
        put(body + 2, block, 4)
        put(body + 6, entry.id, 4)
        memcpy(body + SYMBOL_HEADER, entry.data, length)
        return self.finish(out, path, SYMBOL_HEADER + length)

    cdef uint8_t *start(self, Datagrams out, size_t body_size) except NULL:
        """Write the head, and give the place for the body: under a key, just past the datagram."""
        cdef size_t size = self.head_size + body_size + self.check_size
        if size > MAX_DATAGRAM:
            raise ValueError("the body does not fit a datagram")
        cdef uint8_t *head = out.reserve(2 * size)
        memcpy(head, <uint8_t *>self.prefix, self.head_size - self.number_size)
        put(head + self.head_size - self.number_size, self.next_number, self.number_size)
        return head + (self.head_size if self.cipher is None else size)

    cdef int finish(self, Datagrams out, path, int body_size) except -1:
        cdef uint8_t *head = out.data + out.size
        cdef int size = self.head_size + body_size + self.check_size
        if self.cipher is None:
            put(head + size - CRC_SIZE, checksum(head, size - CRC_SIZE), CRC_SIZE)
        else:
            self.set_nonce(self.next_number)
            self.encrypt(
                self.nonce,
                self.source.on(head + size, body_size),
                self.head.on(head, self.head_size),
                self.target.on(head + self.head_size, body_size + TAG_SIZE),
            )
        self.next_number += 1
        self.datagrams += 1
        self.size += size
        return out.add(out.size, size, path)


@cython.final
cdef class Run(Symbols):
    """Symbols of one block that arrived in one batch. `block` is the low 32 bits of its number."""

    cdef readonly uint32_t block
    cdef readonly bint sealed


@cython.final
cdef class Opener(Framing):
    """Checks what one sender sent, drops repeats, and gathers the rest in `runs` and `frames`."""

    cdef readonly int64_t highest
    cdef readonly list runs
    cdef readonly list frames
    cdef readonly object path  # by which the highest number came
    cdef readonly uint64_t duplicates
    cdef readonly uint64_t unsound
    cdef readonly uint64_t symbols
    cdef public int reordering  # the most datagrams that have passed a later one
    cdef public bint prompt
    cdef object decrypt
    cdef uint64_t seen[REPLAY_WORDS]

    def __cinit__(self, prefix, number_size, cipher, int64_t first_number):
        self.highest = first_number - 1
        self.runs, self.frames = [], []
        self.decrypt = None if cipher is None else cipher.decrypt_into

    @property
    def label(self):
        return get(self.prefix, LABEL)

    cdef int take(self, Datagrams batch, Slot slot, uint8_t *spare) except -2:
        """1 if the datagram is sound and new, 0 if it is a repeat, -1 if it is not sound."""
        cdef const uint8_t *head = batch.data + slot.offset
        cdef const uint8_t *body = head + self.head_size
        cdef int prefix_size = self.head_size - self.number_size
        cdef int body_size = slot.length - self.head_size - self.check_size
        if body_size < 1 or memcmp(head, <uint8_t *>self.prefix, prefix_size):
            return -1
        cdef int64_t number = get(head + prefix_size, self.number_size)
        if self.number_size == 4:
            number = self.highest + <int>(<uint32_t>number - <uint32_t>self.highest)
        if self.cipher is None:
            if checksum(head, slot.length - CRC_SIZE) != get(body + body_size, CRC_SIZE):
                return -1
        else:
            self.set_nonce(number)
            try:
                self.decrypt(
                    self.nonce,
                    self.source.on(body, body_size + TAG_SIZE),
                    self.head.on(head, self.head_size),
                    self.target.on(spare, body_size),
                )
            except InvalidTag:
                return -1
            memcpy(<uint8_t *>body, spare, body_size)
        if body[0] & 0x80 and body_size < SYMBOL_HEADER:
            return -1
        if not self.note(number):
            self.duplicates += 1
            return 0
        if number == self.highest:
            self.path = batch.paths[slot.path]
        self.datagrams += 1
        self.size += slot.length
        if body[0] & 0x80:
            self.file_symbol(batch, body, body_size)
        else:
            self.frames.append((number, body[:body_size]))
        return 1

    cdef bint note(self, int64_t number) noexcept:
        """Record a number as seen. False if it was seen before, or is too old to tell."""
        cdef int64_t word, behind = self.highest - number
        cdef uint64_t bit = 1ULL << (number & 63)
        if number < 0 or behind >= REPLAY_WINDOW - 64:
            return False
        if behind <= -REPLAY_WINDOW:
            memset(self.seen, 0, sizeof(self.seen))
        elif behind < 0:
            for word in range((self.highest >> 6) + 1, (number >> 6) + 1):
                self.seen[word % REPLAY_WORDS] = 0
        word = (number >> 6) % REPLAY_WORDS
        if self.seen[word] & bit:
            return False
        self.seen[word] |= bit
        self.highest = max(self.highest, number)
        self.reordering = max(self.reordering, self.highest - number)
        return True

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

    Returns the openers that took any, the indices of the datagrams that no opener claims, and
    how many were claimed but not sound. Runs point into `batch`: use them before it changes.
    """
    cdef uint8_t spare[MAX_DATAGRAM]
    cdef list touched = [], strangers = []
    cdef Opener opener = None
    cdef uint64_t label, last_label = 1ULL << 63
    cdef int index, outcome, unsound = 0
    cdef bint was_empty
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
        was_empty = not opener.runs and not opener.frames
        outcome = opener.take(batch, slot, spare)
        opener.unsound += outcome < 0
        unsound += outcome < 0
        if outcome > 0 and was_empty:
            touched.append(opener)
    return touched, strangers, unsound

"""Messages to source symbols and back.

A source symbol is a row of records, an END byte and zeros. A record is a piece of a message behind
two bytes of flags and length. Each symbol can be read alone, so a message can be handed over while
earlier ones are still missing. The END byte keeps a message's own zeros from being cut on the wire,
where the length of an encrypted datagram would give them away.
"""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize, PyBytes_GET_SIZE
from cpython.ref cimport Py_XDECREF, PyObject
from libc.stdint cimport uint8_t
from libc.string cimport memset

from netfec._native.block cimport Block

from collections import deque


cdef extern from "Python.h":
    PyObject *new_bytes "PyBytes_FromStringAndSize"(const char *data, Py_ssize_t size) except NULL
    int resize_bytes "_PyBytes_Resize"(PyObject **string, Py_ssize_t size) except -1


cdef extern from "copying.h":
    void copy_in_turn(void *target, const void *source, size_t size) nogil


cdef enum:
    RECORD = 0x8000
    FIRST = 0x4000
    LAST = 0x2000
    MAX_LENGTH = 0x1FFF
    HEADER = 2
    END = 1
    # A message this short waits for the next symbol rather than depend on two.
    UNSPLIT_SHARE = 8


@cython.final
cdef class MessageQueue:
    """Messages on their way into blocks. `size` counts the bytes that wait, with a header each."""

    def __cinit__(self):
        self.waiting = deque()

    @property
    def midway(self):
        """Whether part of the first message has left."""
        return self.offset > 0

    def push(self, bytes message not None):
        if self.current is None:
            self.current = message
        else:
            self.waiting.append(message)
        self.size += HEADER + PyBytes_GET_SIZE(message)
        self.pushed += 1
        self.pushed_bytes += PyBytes_GET_SIZE(message)

    def discard(self):
        """Drop what remains of the first message."""
        if self.current is not None:
            self.size -= PyBytes_GET_SIZE(self.current) - self.offset
            self.advance()

    def fill(self, Block block not None, int limit):
        """Append up to `limit` sources to an open block, which is sealed once it is full."""
        if block.sealed or block.symbol_size <= HEADER + 1:
            raise ValueError("the block has no room for records")
        cdef int stop = block.count + min(limit, block.capacity - block.count)
        while self.current is not None and block.count < stop:
            self.fill_symbol(block.row(block.count), block.symbol_size)
            block.mark(block.count)
            block.count += 1
        block.sealed = block.count == block.capacity

    cdef int fill_symbol(self, uint8_t *symbol, int size) except -1:
        cdef int at = 0, room, length, header
        cdef Py_ssize_t rest
        cdef const char *piece
        while self.current is not None:
            room = size - 1 - HEADER - at
            rest = PyBytes_GET_SIZE(self.current) - self.offset
            if room < min(rest, 1) or (at and room < rest <= size // UNSPLIT_SHARE):
                break
            length = min(rest, room, <int>MAX_LENGTH)
            header = RECORD | (self.offset == 0) * FIRST | (length == rest) * LAST | length
            symbol[at], symbol[at + 1] = header >> 8, header & 0xFF
            piece = PyBytes_AS_STRING(self.current) + self.offset
            copy_in_turn(symbol + at + HEADER, piece, length)
            at += HEADER + length
            self.offset += length
            self.size -= length
            self.taken_bytes += length
            if length == rest:
                self.advance()
        symbol[at] = END
        memset(symbol + at + 1, 0, size - at - 1)
        return 0

    cdef int advance(self) except -1:
        self.current = self.waiting.popleft() if self.waiting else None
        self.offset = 0
        self.size -= HEADER
        self.taken += 1
        return 0


@cython.final
cdef class Growing:
    """The beginning of a message. Further pieces are copied straight into place."""

    cdef PyObject *string
    cdef Py_ssize_t size

    def __cinit__(self, Py_ssize_t expected):
        self.string = new_bytes(NULL, max(expected, 1))

    def __dealloc__(self):
        Py_XDECREF(self.string)

    def __len__(self):
        return self.size

    def finish(self):
        """Its bytes. It takes no more after that."""
        self.reserve(0)
        resize_bytes(&self.string, self.size)
        message = <bytes>self.string
        Py_XDECREF(self.string)
        self.string = NULL
        return message

    cdef char *reserve(self, Py_ssize_t size) except NULL:
        if self.string is NULL:
            raise ValueError("the message is finished")
        if self.size + size > PyBytes_GET_SIZE(<bytes>self.string):
            resize_bytes(&self.string, 2 * (self.size + size))
        self.size += size
        return PyBytes_AS_STRING(<bytes>self.string) + self.size - size


cdef struct RecordCursor:
    const uint8_t *at
    const uint8_t *symbol_end
    const uint8_t *end
    int symbol_size


cdef inline int next_record(RecordCursor *cursor, const uint8_t **payload) noexcept nogil:
    """The next record's header; 0 at the end, and -1 if a record overruns its symbol."""
    while cursor.symbol_end - cursor.at < HEADER or not cursor.at[0] & 0x80:
        if cursor.symbol_end == cursor.end:
            return 0
        cursor.at = cursor.symbol_end
        cursor.symbol_end += cursor.symbol_size
    cdef int header = cursor.at[0] << 8 | cursor.at[1]
    if header & MAX_LENGTH > cursor.symbol_end - cursor.at - HEADER:
        return -1
    payload[0] = cursor.at + HEADER
    cursor.at += HEADER + (header & MAX_LENGTH)
    return header


def unpack(Block block not None, int first, int count, Growing onto=None, Py_ssize_t expected=0):
    """Read consecutive sources as (head, whole messages, tail, ended).

    `head` is None, or continues a message from before; `ended` says that it completes it. `tail` is
    None, or begins a message that goes on. Raises ValueError if the records are malformed.

    Given `onto`, the head is that with the piece added. If a message is `expected` to have some
    size, the tail is a Growing with room for it.
    """
    block.require_known(first, count)
    cdef RecordCursor cursor, ahead
    cdef const uint8_t *payload
    cdef list messages = []
    cdef int header, opening, closing
    cdef Py_ssize_t size, records, done = 0
    cdef char *target
    cdef bint ended = False
    head = tail = None
    cursor.at = cursor.symbol_end = block.row(first)
    cursor.end, cursor.symbol_size = block.row(first + count), block.symbol_size
    while True:
        ahead, size, records, closing = cursor, 0, 0, 0
        while not closing & LAST:
            header = next_record(&ahead, &payload)
            if header < 0:
                raise ValueError("a record overruns its symbol")
            if header == 0 or (records and header & FIRST):
                break
            if not records:
                opening = header
            size, records, closing = size + (header & MAX_LENGTH), records + 1, header
        if not records:
            return head, messages, tail, ended
        if opening & FIRST and not closing & LAST and header == 0 and expected:
            piece = Growing(max(expected, size))
            target = (<Growing>piece).reserve(size)
        elif onto is not None and not (opening & FIRST or done) and (closing & LAST or header == 0):
            piece, target = onto, onto.reserve(size)
        else:
            piece = PyBytes_FromStringAndSize(NULL, size)
            target = PyBytes_AS_STRING(piece)
        for _ in range(records):
            size = next_record(&cursor, &payload) & MAX_LENGTH
            copy_in_turn(target, payload, size)
            target += size
        # A piece that another message cuts short had expired at the sender, and is dropped.
        if opening & FIRST:
            if closing & LAST:
                messages.append(piece)
            elif header == 0:
                tail = piece
        elif done:
            raise ValueError("a record continues no message")
        elif closing & LAST or header == 0:
            head, ended = piece, closing & LAST != 0
        done += 1

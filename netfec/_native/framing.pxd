cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from netfec._native.aead cimport Keyring
from netfec._native.block cimport Entry, Symbols
from netfec._native.datagrams cimport Datagrams, Slot
from netfec._native.field cimport Row
from netfec._native.replay cimport REPLAY_WORDS


cdef class Framing:
    cdef readonly bytes prefix  # of the first datagram
    cdef int fixed_size  # of the prefix, without any generation
    cdef int number_size
    cdef int head_size
    cdef int check_size
    cdef Keyring keyring
    cdef int period_bits
    cdef uint64_t lifetime
    cdef readonly int64_t datagrams
    cdef readonly int64_t size  # of those datagrams, in all

    cdef uint64_t generation_of(self, const uint8_t *head, uint64_t number) noexcept


@cython.final
cdef class Sealer(Framing):
    cdef readonly int64_t next_number
    cdef public bint prompt  # whether the symbols that follow ask for prompt feedback
    cdef uint32_t generation  # in the prefix
    cdef uint64_t wear  # of that generation's key

    cdef int symbol(self, Datagrams out, path, uint32_t block, int flags, Entry entry) except -1
    cdef uint8_t *start(self, Datagrams out, size_t body_size) except NULL
    cdef void wear_key(self, size_t size) noexcept
    cdef int finish(self, Datagrams out, path, int body_size, Row rest, int rest_size) except -1


@cython.final
cdef class Run(Symbols):
    cdef readonly uint32_t block
    cdef readonly bint sealed


@cython.final
cdef class Opener(Framing):
    cdef readonly int64_t highest
    cdef readonly list runs
    cdef readonly list frames
    cdef readonly object path  # by which the highest number came
    cdef readonly float waited  # the seconds for which that lay in the socket
    cdef readonly int64_t duplicates
    cdef readonly int64_t unsound
    cdef readonly int64_t symbols
    cdef public int reordering  # the most datagrams that have passed a later one
    cdef public bint prompt
    cdef readonly bint exhausted  # so many forgeries were tried that it opens nothing more
    cdef uint64_t forgeries_left
    cdef uint64_t seen[REPLAY_WORDS]

    cdef int take(self, Datagrams batch, Slot slot) except -2
    cdef int check(self, uint8_t *head, uint64_t number, int body_size) except -1
    cdef int file_symbol(self, Datagrams batch, const uint8_t *body, int size) except -1

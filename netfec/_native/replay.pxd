"""Which of the latest datagram numbers have been seen."""

from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

cdef enum:
    # How far a datagram may be overtaken: 150 ms at a gigabit a second, in 2 KiB.
    REPLAY_WINDOW = 16384
    REPLAY_WORDS = 256


cdef inline bint note(uint64_t *seen, int64_t highest, int64_t number) noexcept nogil:
    """Record a number as seen. False if it was seen before, or is too old to tell."""
    cdef int64_t word, behind = highest - number
    cdef uint64_t bit = 1ULL << (number & 63)
    if number < 0 or behind >= REPLAY_WINDOW - 64:
        return False
    if behind <= -REPLAY_WINDOW:
        memset(seen, 0, REPLAY_WORDS * sizeof(uint64_t))
    elif behind < 0:
        for word in range((highest >> 6) + 1, (number >> 6) + 1):
            seen[word % REPLAY_WORDS] = 0
    word = (number >> 6) % REPLAY_WORDS
    if seen[word] & bit:
        return False
    seen[word] |= bit
    return True

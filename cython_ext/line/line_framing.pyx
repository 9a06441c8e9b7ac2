"""Finds frames in the bytes of a noisy line, and packets in a frame: see docs/wire/serial.md."""

from libc.stdint cimport int16_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc

from netfec._native.bch cimport MAX_CODE_BYTES, Bch
from netfec._native.generator cimport draw, seeded


cdef extern from * nogil:
    int count_ones "__builtin_popcount"(unsigned)

cdef enum:
    MARKER_BYTES = 2
    # At a bit error rate of 5e-2, 1 marker in 1200 has more. Junk has in 25 cases of 26.
    MARKER_ERRORS = 4
    FIELD_BITS = 44
    # Junk then passes for a header once in 2 * 10^10 bytes.
    HEADER_ERRORS = 10
    MAX_MARKERS = 64
    # How far the bytes of one frame may have moved: a radio modem drops whole packets of its own.
    MOST_LOST = 255
    MOST_ADDED = 32
    SHIFTS = MOST_LOST + 1 + MOST_ADDED
    # What a slip is worth, in wrong bits. A marker that is looked for in the wrong place has 8.
    SHORT_SLIP = 2
    SHORT_SLIP_COST = 3
    LONG_SLIP_COST = 7
    ABSENT_BYTE_COST = 4

cdef Bch header_code = Bch(FIELD_BITS, HEADER_ERRORS)
# Without a mask, a run of zeros would be a header, and a header one byte off nearly one.
cdef bytes header_mask = scramble(bytes(MARKER_BYTES + header_code.size), 1 << 16)
cdef bytes markers = scramble(bytes(MARKER_BYTES * MAX_MARKERS), 2 << 16)

HEADER_SIZE = len(header_mask)
MARKER_SIZE = MARKER_BYTES
CORRECTED = HEADER_ERRORS


cpdef bytes scramble(bytes data, uint32_t seed):
    """The data, XORed with the generator's bytes."""
    cdef bytearray result = bytearray(data)
    cdef uint8_t *target = result
    cdef uint64_t word = 0, state = seeded(seed, 0)
    cdef Py_ssize_t at
    for at in range(len(data)):
        word = word >> 8 if at & 7 else draw(&state)
        target[at] ^= <uint8_t>word
    return bytes(result)


def write_header(fields):
    return scramble(bytes(MARKER_BYTES) + header_code.encode(fields), 1 << 16)


def find_header(bytearray received not None, Py_ssize_t start):
    """The first header from `start` on: its place, its fields and its wrong bits. Or None."""
    cdef const uint8_t *data = received
    cdef const uint8_t *mask = header_mask
    cdef uint8_t[MAX_CODE_BYTES] codeword
    cdef Py_ssize_t at
    cdef int n, errors, marker_errors
    for at in range(max(start, 0), len(received) - len(header_mask) + 1):
        marker_errors = count_ones((data[at] ^ mask[0]) << 8 | data[at + 1] ^ mask[1])
        if marker_errors <= MARKER_ERRORS:
            for n in range(header_code.size):
                codeword[n] = data[at + MARKER_BYTES + n] ^ mask[MARKER_BYTES + n]
            errors = header_code.correct(codeword)
            if errors >= 0:
                return at, header_code.fields(codeword), marker_errors + errors
    return None


def mark(list stretches not None):
    """The stretches in a row, each followed by its marker."""
    if len(stretches) > MAX_MARKERS:
        raise ValueError("a frame has too many stretches")
    return b"".join([
        stretch + markers[MARKER_BYTES * n:MARKER_BYTES * (n + 1)]
        for n, stretch in enumerate(stretches)
    ])


cdef int wrong_bits(const uint8_t *body, Py_ssize_t size, Py_ssize_t at, int marker) noexcept:
    cdef const uint8_t *expected = <const uint8_t *>markers + MARKER_BYTES * marker
    cdef int n, errors = 0
    for n in range(MARKER_BYTES):
        if 0 <= at + n < size:
            errors += count_ones(body[at + n] ^ expected[n])
        else:
            errors += ABSENT_BYTE_COST
    return errors


def unmark(bytes body not None, list sizes not None):
    """The stretches of these sizes, and the wrong bits in the markers of those that are there.

    A stretch is None if bytes were lost or added in it, or a burst has reached one of its ends.
    """
    cdef int n, errors, count = len(sizes), total = 0
    if count > MAX_MARKERS or not all([0 <= size < 1 << 20 for size in sizes]):
        raise ValueError("a frame has too many stretches, or too long a one")
    cdef Py_ssize_t[MAX_MARKERS] places
    cdef int[MAX_MARKERS] shifts
    cdef Py_ssize_t end, at = 0
    cdef bint in_place = True
    for n in range(count):
        places[n], shifts[n] = at + sizes[n], 0
        at = places[n] + MARKER_BYTES
        in_place &= wrong_bits(body, len(body), places[n], n) < SHORT_SLIP_COST
    if not in_place:
        align(body, len(body), places, count, shifts)
    cdef list stretches = []
    cdef bint sound, begins_well = True
    for n in range(count):
        end = places[n] + shifts[n]
        errors = wrong_bits(body, len(body), end, n)
        sound = begins_well and errors <= MARKER_ERRORS and shifts[n] == (shifts[n - 1] if n else 0)
        sound &= sizes[n] <= end <= len(body)
        stretches.append(body[end - sizes[n]:end] if sound else None)
        total += errors * sound
        begins_well = errors <= MARKER_ERRORS
    return stretches, total


cdef int align(
    const uint8_t *body, Py_ssize_t size, const Py_ssize_t *places, int count, int *shifts
) except -1:
    """Viterbi's algorithm: how far each marker has moved, by the fewest wrong bits and slips."""
    cdef int16_t *came_from = <int16_t *>malloc(count * SHIFTS * sizeof(int16_t))
    if came_from is NULL:
        raise MemoryError
    cdef int[SHIFTS] costs, before
    cdef int n, shift, near, cost, source, best = MOST_LOST
    for shift in range(SHIFTS):
        costs[shift] = 0 if shift == best else 2 * LONG_SLIP_COST
    for n in range(count):
        before = costs
        for shift in range(SHIFTS):
            cost, source = before[shift], shift
            for near in range(max(shift - SHORT_SLIP, 0), min(shift + SHORT_SLIP + 1, SHIFTS)):
                if before[near] + SHORT_SLIP_COST < cost:
                    cost, source = before[near] + SHORT_SLIP_COST, near
            if before[best] + LONG_SLIP_COST < cost:
                cost, source = before[best] + LONG_SLIP_COST, best
            costs[shift] = cost + wrong_bits(body, size, places[n] + shift - MOST_LOST, n)
            came_from[n * SHIFTS + shift] = source
        for shift in range(SHIFTS):
            if costs[shift] < costs[best]:
                best = shift
    for n in reversed(range(count)):
        shifts[n] = best - MOST_LOST
        best = came_from[n * SHIFTS + best]
    free(came_from)
    return 0

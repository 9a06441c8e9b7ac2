"""The bits of a rectangular request: a horizon, and Rice-coded gaps between the sources below."""

from libc.stdint cimport uint8_t

from netfec._native.bits cimport Bits, put_bits, take_bit

cdef enum:
    # The header is 3 bits of Rice parameter and 13 of horizon, which reaches 4096.
    HEADER_BITS = 16
    HORIZON_BITS = 13
    MAX_SHIFT = 7


def pack_gaps(list sources not None, int horizon, int room):
    """At most `room` bytes. The sources ascend, and the lowest are left out if they do not fit."""
    cdef int source, gap, shift = 0, after = horizon
    if room < HEADER_BITS // 8 or not 0 <= horizon < 1 << HORIZON_BITS:
        raise ValueError("the header does not fit")
    cdef int mean_gap = (horizon - sources[0]) // len(sources) - 1 if sources else 0
    while shift < MAX_SHIFT and mean_gap >> shift > 1:
        shift += 1
    buffer = bytearray(room)
    cdef Bits bits = Bits(buffer, 0, 8 * <long long>room)
    put_bits(&bits, shift << HORIZON_BITS | horizon, HEADER_BITS)
    for source in reversed(sources):
        if not 0 <= source < after:
            raise ValueError("the sources must ascend, below the horizon")
        gap, after = after - source - 1, source
        if bits.at + (gap >> shift) + 1 + shift > bits.end:
            break
        bits.at += gap >> shift
        put_bits(&bits, 1 << shift | gap & (1 << shift) - 1, shift + 1)
    return bits.data[:(bits.at + 7) // 8]


def unpack_gaps(bytes packed not None):
    """The sources and the horizon. Raises ValueError if the bits make no sense."""
    if len(packed) < HEADER_BITS // 8:
        raise ValueError("the request ends in its header")
    cdef Bits bits = Bits(<uint8_t *>packed, HEADER_BITS, 8 * len(packed))
    cdef int header = bits.data[0] << 8 | bits.data[1]
    cdef int shift = header >> HORIZON_BITS, horizon = header & (1 << HORIZON_BITS) - 1
    cdef long long gap = 0, source = horizon
    cdef list sources = []
    while bits.at < bits.end:
        if not take_bit(&bits):
            gap += 1
            continue
        if bits.at + shift > bits.end:
            raise ValueError("the request ends in the middle of a source")
        for _ in range(shift):
            gap = gap << 1 | take_bit(&bits)
        source, gap = source - gap - 1, 0
        if source < 0:
            raise ValueError("the request names a source before the first")
        sources.append(source)
    sources.reverse()
    return sources, horizon

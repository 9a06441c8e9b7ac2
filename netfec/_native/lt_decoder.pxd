from libc.stdint cimport int64_t, uint32_t

from netfec._native.block cimport Block, Symbols
from netfec._native.lt_elimination cimport Solution, Span
from netfec._native.lt_peeling cimport Peeler
from netfec._native.lt_sets cimport Word


cdef class LtDecoder:
    cdef Block block
    cdef uint32_t seed
    cdef bint elimination
    cdef int tag_size
    cdef readonly int useless  # the latest coded symbols in a row that told nothing new
    cdef Peeler peeler  # None until a coded symbol arrives
    cdef Span span  # None without elimination
    cdef Solution solution  # None unless elimination has paused
    cdef public int64_t allowance  # bytes that one `absorb` adds up before it pauses
    cdef readonly int skipped  # the last symbols of the latest batch, which a pause left unread
    cdef Word *neighbours
    cdef list memory

    # Get ready for coded symbols. The block is sealed by now.
    cdef int prepare(self) except -1
    # Fill in `neighbours` for coded entry `n`, and say whether its tag made sense.
    cdef bint read_tag(self, Symbols symbols, int n) noexcept nogil
    # Learn of a symbol that had `distance` unknown neighbours when it arrived.
    cdef void note(self, uint32_t symbol_id, int distance) noexcept nogil

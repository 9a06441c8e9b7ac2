from libc.stdint cimport int64_t, uint8_t

from netfec._native.bits cimport Bits
from netfec._native.lt_encoder cimport LtEncoder
from netfec._native.lt_sets cimport Word
from netfec._native.lt_wire cimport Detail


cdef class SteeredEncoder(LtEncoder):
    cdef Detail detail
    cdef int64_t echo  # reports may leave out the positions before this one
    cdef bint outdated  # feedback has come since `regroup`
    cdef int *pool  # sources, as `regroup` sorts them
    cdef Word *proven  # the sources that every receiver is known to have
    cdef int turn  # the next source to aim at
    cdef bint dense
    cdef int64_t dense_sent
    cdef int history
    cdef Word *neighbour_sets  # a ring over the coded symbols, as is the next
    cdef uint8_t *named

    # Take what a report says of a symbol whose neighbours are the first `degree` listed.
    cdef void learn(self, int receiver, int degree, int value) noexcept
    cdef void heard_up_to(self, int receiver, int64_t end) noexcept
    # Bring the pool and `proven` up to date with what has been learnt.
    cdef void regroup(self) noexcept nogil
    # Each of these three fills in `neighbours`, which is empty: as the paper does, for a source
    # that is lost, and with `degree` of the first `size` sources in the pool.
    cdef void select(self) noexcept nogil
    cdef void aim_at(self, int source) noexcept nogil
    cdef void select_uniformly(self, int degree, int size) noexcept nogil
    cdef Word *remembered(self, int64_t number) noexcept nogil
    cdef int64_t read(self, bytes report, int receiver, bint learning) noexcept
    cdef bint read_symbol(self, Bits *bits, int64_t position, int receiver, bint learning) noexcept

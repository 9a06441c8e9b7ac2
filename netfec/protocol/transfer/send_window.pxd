cimport cython
from libc.stdint cimport int64_t

from netfec._native cimport c_math as math
from netfec._native.block cimport Block
from netfec.protocol.transfer.outbox cimport Outbox
from netfec.protocol.transfer.outgoing cimport Outgoing, RepairPolicy


@cython.final
cdef class SendWindow:
    cdef readonly int64_t end, base, horizon
    cdef readonly dict bases
    cdef readonly bint exposed
    cdef readonly int64_t messages_settled, bytes_delivered, expired, bad_reports
    cdef int64_t _confirmed, _rounds, _seats, _next_block, _cut_short, _charged
    cdef object _scheme, _spans, _charges
    cdef bint _open_blocks
    cdef Outbox _outbox
    cdef dict[object, Outgoing] _blocks, _due
    cdef Outgoing _open
    cdef dict _read
    cdef double _carried
    cdef object __weakref__

    cpdef Outgoing next_block(self, int64_t limit, int64_t timely, double now)
    cpdef served(self, Outgoing outgoing)
    cpdef expire(self, double now)

    @cython.locals(outgoing=Outgoing)
    cpdef bint hear(self, receiver, feedback, int64_t settled, RepairPolicy policy)

    cdef _slide(self)
    cdef _release(self, Outgoing outgoing, receiver)
    cdef _forget(self, number)
    cdef bint _has_room(self)
    cdef Outgoing _cut(self, int64_t limit, int64_t timely, double now)
    cdef _fill(self, Block block, int64_t number, int64_t limit, int64_t timely, double now)

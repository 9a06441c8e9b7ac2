cimport cython
from libc.stdint cimport int64_t

from netfec.protocol.wire.fields cimport FieldReader

cdef int _COMPLETE, _MISSING, _HAVE, _REPORT


@cython.locals(field=int64_t, number=int64_t)
cdef _read_track(FieldReader reader, arrivals, int64_t base, bint partial)


cdef _read_arrivals(FieldReader reader, int64_t last_datagram)


@cython.locals(complete=int64_t, passed=bytes, report=bytes, entry=bytes)
cdef tuple _pack_entries(states, int64_t room, bint at_least_one)

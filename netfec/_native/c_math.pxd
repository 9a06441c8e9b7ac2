# What compiled Python modules use of `math`. Cimported under that name, it takes its place.

from libc.stdint cimport int64_t


cdef extern from "<math.h>" nogil:
    const double inf "INFINITY"
    double exp(double)
    double hypot(double, double)
    double pow(double, double)
    double sqrt(double)
    double round_down "floor"(double)


cdef inline int64_t floor(double value) except? -1:
    if not -9e18 < value < 9e18:
        raise OverflowError(f"{value} has no whole part")
    return <int64_t>round_down(value)


cdef inline int64_t ceil(double value) except? -1:
    return -floor(-value)

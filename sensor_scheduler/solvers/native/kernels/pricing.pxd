cimport cython

from sensor_scheduler.solvers.native.kernels.memory cimport Memory, flag, index
from sensor_scheduler.solvers.native.kernels.patterns cimport Menu, Patterns


@cython.final
cdef class Pricing:
    cdef Memory memory
    cdef Patterns patterns
    cdef readonly double bound, here
    cdef double blur, softness, damping, enough
    cdef readonly index rows
    cdef double* prices
    cdef double* trial
    cdef double* excess
    cdef double* curvature
    cdef double* step
    cdef double* residual
    cdef double* direction
    cdef double* bent
    cdef double* local
    cdef flag* mixed

    cdef double typical_price(self) noexcept nogil
    cdef int climb(self) except -1 nogil
    cdef double evaluate(self, const double* prices) noexcept nogil
    cdef bint balanced(self) noexcept nogil
    cdef double find_step(self) noexcept nogil
    cdef void bend(self, const double* direction, double* out) noexcept nogil

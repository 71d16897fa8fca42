cimport cython

from sensor_scheduler.solvers.native.kernels.memory cimport Memory, flag, index
from sensor_scheduler.solvers.native.kernels.projection cimport Projection
from sensor_scheduler.solvers.native.kernels.workspace cimport Workspace

cdef enum:
    RECENT = 4  # a step may raise the cost, but not above the worst of this many before it


@cython.final
cdef class Relaxation:
    cdef Memory memory
    cdef Workspace work
    cdef Projection projection
    cdef readonly double bound, cost
    cdef double length
    cdef index taken
    cdef double* x
    cdef double* prices
    cdef double* reduced
    cdef double* recent_x[RECENT]
    cdef double recent_cost[RECENT]
    cdef double* slope
    cdef double* last_slope
    cdef double* curvature
    cdef double* stride
    cdef double* priced
    cdef double* tilt
    cdef flag* wanted
    cdef flag* waiting
    cdef index* twins
    cdef index pairs

    cdef void begin(self) noexcept nogil
    cdef bint descend(self) noexcept nogil
    cdef int pair_twins(self, twins) except -1
    cdef void queue_twins(self) noexcept nogil
    cdef double evaluate(self) noexcept nogil
    cdef bint too_dear(self, double cost) noexcept nogil
    cdef double spectral_length(self, const double* before) noexcept nogil

cimport cython

from sensor_scheduler.solvers.native.kernels.domain cimport Domain
from sensor_scheduler.solvers.native.kernels.memory cimport Memory, index
from sensor_scheduler.solvers.native.kernels.rows cimport Rows


@cython.final
cdef class Projection:
    cdef Memory memory
    cdef Domain domain
    cdef Rows rows
    cdef double* point
    cdef double* reach

    cdef double project(self, const double* x, const double* slope, const double* stride, double* prices,
                        double* target, double* reduced, int sweeps) noexcept nogil
    cdef void price(self, const double* slope, const double* prices, double* reduced) noexcept nogil
    cdef bint settle(self, index row, double* price) noexcept nogil
    cdef double next_piece(self, index row, double change, double direction) noexcept nogil

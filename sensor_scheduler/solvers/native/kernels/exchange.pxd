cimport cython

from sensor_scheduler.solvers.native.kernels.blas cimport vectorised
from sensor_scheduler.solvers.native.kernels.memory cimport Memory, flag, index
from sensor_scheduler.solvers.native.kernels.workspace cimport Workspace


@cython.final
cdef class Exchange:
    cdef Memory memory
    cdef Workspace work
    cdef double** arrays
    cdef double* small
    cdef double* benefit
    cdef flag* switched
    cdef index* block_of

    cdef void begin(self, index b, int k, const double* weight) noexcept nogil
    cdef void follow(self, index b, int k, const flag* state) noexcept nogil
    cdef vectorised sweep(self, index b, index p, double sign) noexcept nogil
    cdef vectorised find_benefits(self, index b) noexcept nogil


cdef double joint_gain(index size, double* S, double* G) noexcept nogil

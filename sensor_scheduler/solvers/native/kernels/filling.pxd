cimport cython

from sensor_scheduler.solvers.native.kernels.domain cimport Domain
from sensor_scheduler.solvers.native.kernels.memory cimport Heap, Memory, flag, index
from sensor_scheduler.solvers.native.kernels.rows cimport Rows


@cython.final
cdef class Filling:
    cdef Memory memory
    cdef Domain domain
    cdef Rows rows
    cdef Heap heap
    cdef index* marks
    cdef index cursor

    cdef bint meet(self, const double* preference, index since) noexcept nogil
    cdef bint try_on(self, index item, const double* preference) noexcept nogil
    cdef int fill(self, const double* preference, flag* x) except -1 nogil
    cdef index needed(self, const double* preference, index since) noexcept nogil
    cdef void consider(self, index row, const double* preference, index* fewest, index* chosen) noexcept nogil

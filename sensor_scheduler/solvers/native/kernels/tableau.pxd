cimport cython

from sensor_scheduler.solvers.native.kernels.memory cimport Buffer, index
from sensor_scheduler.solvers.native.kernels.recursion cimport Block, Candidates
from sensor_scheduler.solvers.native.kernels.workspace cimport Workspace


@cython.final
cdef class Tableau:
    cdef Workspace work
    cdef Buffer numbers, places
    cdef int count_terms(self, const index* readings, index size, int first, int last) noexcept nogil
    cdef int write(self, const index* readings, index size, int first, int last, double* out,
                   index* lengths) except -1 nogil
    cdef int write_block(self, Block* block, Candidates* candidates, const index* place, index size, int first,
                         int last, double* out) except -1 nogil
    cdef void append(self, Block* block, int k, Candidates* candidates, double* C, double* CP) noexcept nogil

cimport cython

from sensor_scheduler.solvers.native.kernels.blas cimport vectorised
from sensor_scheduler.solvers.native.kernels.clock cimport Clock
from sensor_scheduler.solvers.native.kernels.domain cimport Domain
from sensor_scheduler.solvers.native.kernels.memory cimport Buffer, flag, index


cdef struct Group:  # the candidates before `end`, of which from `least` to `most` are picked
    index end, least, most
    index later_least, later_most  # summed over the groups after it


cdef struct Choice:  # what `Subsets` chooses among
    index count, size, terms  # candidates, their rows, and the tableau's terms
    index* items
    index* edges  # candidate i has the rows edges[i] to edges[i + 1]
    index* lengths
    flag* twin  # no better than the candidate before it, and so only tried with that one
    Group* groups
    double* tableau  # for each depth and term, S and G; only the upper triangles are kept


@cython.final
cdef class Subsets:
    cdef Domain domain
    cdef Clock clock
    cdef Buffer numbers, flags
    cdef Choice choice
    cdef index capacity, found, work
    cdef double threshold, window, best, gained
    cdef double* scratch
    cdef double* gains
    cdef flag* picked
    cdef bint overflowed, promising

    cdef int search(self, Choice* choice, double threshold, double window, index capacity) except -1 nogil
    cdef int visit(self, index depth, index first, index g, index taken, double gain) except -1 nogil
    cdef vectorised pick(self, index depth, index i, index following, index room) noexcept nogil
    cdef vectorised finish_with_two(self, index depth, index first, index g, index taken, double gain) noexcept nogil
    cdef vectorised screen(self, index depth, index i, double needed) noexcept nogil
    cdef void record(self, double gain, index first, index one, index other) noexcept nogil
    cdef void drop_outdone(self) noexcept nogil

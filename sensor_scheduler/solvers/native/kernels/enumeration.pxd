cimport cython

from sensor_scheduler.solvers.native.kernels.memory cimport Buffer, Heap, Memory, flag, index
from sensor_scheduler.solvers.native.kernels.subsets cimport Choice, Group, Subsets
from sensor_scheduler.solvers.native.kernels.tableau cimport Tableau
from sensor_scheduler.solvers.native.kernels.workspace cimport Workspace


@cython.final
cdef class Enumeration:
    cdef Memory memory
    cdef Workspace work
    cdef Tableau tableau
    cdef Subsets subsets
    cdef Heap heap
    cdef Buffer tableaus
    cdef object twins
    cdef const index* family
    cdef const index* place
    cdef Choice choice
    cdef index max_rows, capacity, groups, picks, visit, cleared
    cdef int first, last
    cdef index* readings
    cdef index* ordered
    cdef index* group_of
    cdef index* visited
    cdef double* ways
    cdef double base
    cdef readonly double seconds

    cdef double plan(self, const index* items, index count, int first, int last) except -1 nogil
    cdef double plan_all(self, const index* free, index count) except -1 nogil
    cdef int run(self, double cutoff, double ties) except -1 nogil
    cdef double bound(self, index listed) noexcept nogil
    cdef void fill_in(self, index listed, flag* state) noexcept nogil
    cdef index best(self) noexcept nogil
    cdef int partition(self, const index* items, index count) except -1 nogil
    cdef index tightest_row(self, index count, index* most) noexcept nogil
    cdef Group claim(self, index row, index most) noexcept nogil
    cdef double count_choices(self, index start, const Group* group) noexcept nogil

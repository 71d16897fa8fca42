cimport cython
from libc.stdint cimport uint64_t

from sensor_scheduler.solvers.native.kernels.distinct cimport Distinct
from sensor_scheduler.solvers.native.kernels.memory cimport Memory, flag, index
from sensor_scheduler.solvers.native.kernels.recursion cimport Block
from sensor_scheduler.solvers.native.kernels.workspace cimport Workspace


cdef struct Pattern:
    double cost  # at most the block's true cost
    uint64_t on  # a bit for each of the block's free items
    double reduced, share  # under the rows' prices: what it costs above the block's best, and its smoothed share


cdef struct Menu:  # the patterns of one block
    Block* block
    index size, width, count  # its free items, the shared rows that they meet, and its patterns
    index* items
    index* rows
    Pattern* patterns
    double* usage  # patterns x width


@cython.final
cdef class Patterns:
    cdef Memory memory
    cdef Workspace work
    cdef Distinct distinct
    cdef Menu* menus
    cdef readonly index count, shared
    cdef readonly double seconds
    cdef double settled
    cdef index* shared_number
    cdef double* room
    cdef double* unit
    cdef double* largest
    cdef index* place

    cdef int find_shared_rows(self) except -1
    cdef double count_patterns(self, const Menu* menu, index depth, double most) noexcept nogil
    cdef int list_menu(self, Menu* menu) except -1 nogil
    cdef int visit(self, const Menu* menu, index depth, uint64_t on, double* usage) except -1 nogil
    cdef void apply(self, const Menu* menu, index item, double sign, double* usage) noexcept nogil
    cdef void write(self, const Menu* menu, index pattern, flag* x) noexcept nogil

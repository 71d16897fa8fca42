cimport cython
from libc.stdint cimport uint64_t

from sensor_scheduler.solvers.native.kernels.memory cimport Memory, flag, index
from sensor_scheduler.solvers.native.kernels.recursion cimport Block
from sensor_scheduler.solvers.native.kernels.workspace cimport Workspace


cdef struct Pattern:
    double cost  # at most the block's true cost
    uint64_t on  # a bit for each of the block's free items
    bint unfinished  # it stands for all patterns that begin so, none of which costs or uses less
    double reduced, share  # under the rows' prices: what it costs above the block's best, and its softened share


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
    cdef Menu* menus
    cdef readonly index count, shared, most_items
    cdef double settled
    cdef index* shared_number
    cdef double* room
    cdef double* unit
    cdef double* largest
    cdef double* prices

    cdef int find_shared_rows(self) except -1
    cdef double usage_of(self, index entry) noexcept nogil
    cdef void write(self, const Menu* menu, index pattern, flag* x) noexcept nogil


cdef double least_cost(Workspace work, Block* block, int last) noexcept nogil

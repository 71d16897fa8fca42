cimport cython
from cpython.pythread cimport PyThread_type_lock

from sensor_scheduler.solvers.native.kernels.clock cimport Clock
from sensor_scheduler.solvers.native.kernels.domain cimport Domain
from sensor_scheduler.solvers.native.kernels.memory cimport Memory, flag, index
from sensor_scheduler.solvers.native.kernels.recursion cimport Block, Recursion
from sensor_scheduler.solvers.native.kernels.rows cimport Rows


cdef struct Reading:
    index item
    int block, step, row


@cython.final
cdef class Incumbent:
    cdef PyThread_type_lock lock
    cdef Memory memory
    cdef index size
    cdef flag* best
    cdef readonly double gap, tolerance, cost, cutoff
    cdef readonly bint found


@cython.final
cdef class Workspace:
    cdef Memory memory
    cdef readonly object instance
    cdef readonly Rows rows
    cdef readonly Domain domain
    cdef readonly Recursion recursion
    cdef readonly Clock clock
    cdef readonly Incumbent incumbent
    cdef readonly index size
    cdef Reading* readings
    cdef index* item_start
    cdef index* item_reading
    cdef flag* weighted

    cdef void spell(self, const flag* state, bint hopeful) noexcept nogil
    cdef void spell_block(self, const Block* block, const flag* state, bint hopeful) noexcept nogil
    cdef double score(self, const flag* state, double tolerance) except? -1 nogil
    cdef int submit(self, const flag* x) except -1 nogil
    cdef void estimate(self, Block* block, const flag* state, double* benefits) noexcept nogil
    cdef index list_free_in_step(self, int k, index* items) noexcept nogil
    cdef index list_items(self, const Block* block, index* items) noexcept nogil
    cdef index item_at(self, const Block* block, int k, int sensor) noexcept nogil

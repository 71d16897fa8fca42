cimport cython

from sensor_scheduler.solvers.native.kernels.memory cimport Memory, flag, index
from sensor_scheduler.solvers.native.kernels.rows cimport Rows

cpdef enum:
    OFF = 0
    ON = 1
    FREE = 2


@cython.final
cdef class Domain:
    cdef Memory memory
    cdef Rows rows
    cdef double* slack
    cdef double* saved_slack
    cdef flag* value
    cdef index* trail
    cdef index* binding
    cdef index saved
    cdef readonly index mark
    cdef readonly object state

    cdef bint start_from(self, const flag* state) noexcept nogil
    cdef bint try_fix(self, index item, flag value) noexcept nogil
    cdef bint assign(self, index item, flag value) noexcept nogil
    cdef void rewind(self, index mark) noexcept nogil
    cdef void switch_on_spare(self) noexcept nogil
    cdef bint can_bind(self, index row) noexcept nogil
    cdef index list_free(self, index* items) noexcept nogil
    cdef bint enforce(self, index row) noexcept nogil
    cdef bint propagate(self, index mark) noexcept nogil

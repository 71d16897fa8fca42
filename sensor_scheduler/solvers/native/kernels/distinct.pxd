cimport cython

from sensor_scheduler.solvers.native.kernels.memory cimport Buffer, index


@cython.final
cdef class Distinct:
    cdef Buffer records, table
    cdef index* slots
    cdef index width, stride, size, capacity

    cdef int clear(self, index width, size_t note) except -1 nogil
    cdef double* draft(self) noexcept nogil
    cdef index file(self) except -1 nogil
    cdef index find_slot(self, const double* vector) noexcept nogil
    cdef int make_room(self, index capacity) except -1 nogil
    cdef double* vector(self, index i) noexcept nogil
    cdef void* note(self, index i) noexcept nogil

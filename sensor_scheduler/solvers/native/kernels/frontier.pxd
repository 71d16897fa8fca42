cimport cython
from cpython.pythread cimport PyThread_type_lock

from sensor_scheduler.solvers.native.kernels.memory cimport Heap, Memory, flag, index


cdef struct Node:  # the schedules that agree with `state`, none of which costs less than `bound`
    double bound
    size_t size  # in bytes, arrays included
    float* start  # the parent's relaxed schedule and prices, to resume from; or NULL
    flag* state


cdef Node* new_node(double bound, index items, index start) except NULL nogil


@cython.final
cdef class Frontier:
    cdef PyThread_type_lock lock
    cdef Memory memory
    cdef Heap heap, stack
    cdef double* held
    cdef index threads, added
    cdef size_t size, most
    cdef public bint closed
    cdef readonly bint exhausted

    cdef int add(self, Node* node) except -1 nogil
    cdef Node* take(self, index thread, double cutoff) noexcept nogil
    cdef void hold(self, index thread, double bound) noexcept nogil

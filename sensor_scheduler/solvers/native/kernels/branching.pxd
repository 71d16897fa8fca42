from sensor_scheduler.solvers.native.kernels.enumeration cimport Enumeration
from sensor_scheduler.solvers.native.kernels.frontier cimport Frontier, Node
from sensor_scheduler.solvers.native.kernels.memory cimport Heap, Memory, index
from sensor_scheduler.solvers.native.kernels.workspace cimport Workspace


cdef class Brancher:
    cdef Memory memory
    cdef readonly Workspace work
    cdef Enumeration enumeration
    cdef Heap children
    cdef Node* node
    cdef index* free
    cdef index count, start_size
    cdef double node_seconds
    cdef public double longest  # seconds of any one enumeration
    cdef readonly double effort
    cdef readonly index expanded

    cdef int branch(self) except -1 nogil
    cdef void write_start(self, float* start) noexcept nogil
    cdef int hand_over(self, Frontier frontier, index thread) except -1 nogil
    cdef int settle(self) except -1 nogil
    cdef Node* add_child(self, double bound, double rank, bint resumed) except NULL nogil
    cdef double worth_enumerating(self) except -1 nogil
    cdef int finish(self, double seconds) except -1 nogil
    cdef int add_listed(self, double elsewhere) except -1 nogil
    cdef int split(self, index item) except -1 nogil
    cdef int split_by_all_on(self, index item) except -1 nogil

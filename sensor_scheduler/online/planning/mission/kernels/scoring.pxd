cimport cython

ctypedef Py_ssize_t index


cdef struct Series:
    const double* first
    index size, steps


cdef struct Block:
    index n, rows
    Series A, W, C, V
    const double* M
    const double* Pi
    const index* sensors  # of each row
    const index* moving  # the row and column of each entry in which A differs from the identity
    index entries
    double* priors  # steps + 1 of them
    double* costs  # before each step, and in all
    double effort  # of one step, in about nanoseconds


@cython.final
cdef class Scorer:
    cdef readonly index steps, period, first_scored, count
    cdef public double work, slope, fine
    cdef readonly double pass_work
    cdef readonly object levels
    cdef list arrays, priors
    cdef Block* blocks
    cdef unsigned char[:, ::1] on
    cdef const index[::1] warm_up, on_for, block_of, first_term, limit_of, first_entry, entry_place
    cdef const double[::1] entry_weight, base_level
    cdef double[:, ::1] level, trial_level, term_level
    cdef double[::1] scratch
    cdef index[::1] chosen, changed_from, changed, tried
    cdef unsigned char[::1] is_tried
    cdef index changes, largest

    cdef void touch(self, index j, index t) noexcept nogil
    cdef void forget(self) noexcept nogil
    cdef double difference(self) noexcept nogil
    cdef void commit(self) noexcept nogil
    cdef double run(self, index b, index start, bint keep) noexcept nogil
    cdef index choose_rows(self, const Block* block, index t) noexcept nogil
    cdef bint is_warm(self, index j, index t) noexcept nogil
    cdef double penalty(self, const double* level) noexcept nogil

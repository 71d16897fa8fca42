cimport cython

from sensor_scheduler.solvers.native.kernels.memory cimport Memory, flag, index


@cython.final
cdef class Rows:
    cdef Memory memory
    cdef readonly index count, items, entries, m, horizon
    cdef readonly bint linked, has_demands
    cdef index* item_at
    cdef index* first_column
    cdef index* last_step
    cdef index* row_start
    cdef index* row_item
    cdef index* column_start
    cdef index* column_row
    cdef double* row_value
    cdef double* column_value
    cdef double* ceiling
    cdef double* largest

    cdef int link_columns(self, const index* start, const index* column, const double* value,
                          const double* ceiling) except -1
    cdef int write_rows(self, const index* start, const index* column, const double* value,
                        const double* ceiling) except -1
    cdef int write_columns(self) except -1
    cdef double room(self, index row, const flag* x) noexcept nogil
    cdef bint allow(self, const flag* x) noexcept nogil

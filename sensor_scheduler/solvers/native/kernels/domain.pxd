cpdef enum:
    OFF = 0
    ON = 1
    FREE = 2


cdef class Domain:
    cdef const Py_ssize_t[::1] row_start, row_item, column_start, column_row
    cdef const double[::1] row_value, column_value, ceiling
    cdef double[::1] slack, largest, saved_slack
    cdef unsigned char[::1] value
    cdef Py_ssize_t[::1] trail, binding
    cdef Py_ssize_t rows, items, saved, cursor
    cdef readonly Py_ssize_t mark
    cdef readonly object state

    cpdef bint fix(self, Py_ssize_t item, unsigned char value)
    cpdef void undo(self, Py_ssize_t mark)
    cdef bint try_fix(self, Py_ssize_t item, unsigned char value) noexcept nogil
    cdef void rewind(self, Py_ssize_t mark) noexcept nogil
    cdef void assign(self, Py_ssize_t item, unsigned char value) noexcept nogil
    cdef bint enforce(self, Py_ssize_t row) noexcept nogil
    cdef bint propagate(self, Py_ssize_t mark) noexcept nogil
    cdef void consider(self, Py_ssize_t row, const double[::1] preference, Py_ssize_t* fewest,
                       Py_ssize_t* chosen) noexcept nogil
    cdef bint can_bind(self, Py_ssize_t row) noexcept nogil

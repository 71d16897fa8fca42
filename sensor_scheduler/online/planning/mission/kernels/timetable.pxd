cimport cython

ctypedef Py_ssize_t index


@cython.final
cdef class Timetable:
    cdef readonly index length, sensors, switches
    cdef readonly bint repeats
    cdef unsigned char[:, ::1] on, fixed
    cdef double[:, ::1] use
    cdef const double[:, ::1] room
    cdef const double[::1] capacity, charge_cost, member_cost
    cdef const index[::1] window, first_charge, charge_group, first_member, member, run, rest, on_for, off_for
    cdef index[:, ::1] journal
    cdef index[::1] faults
    cdef index first_over, last_over

    cdef index step(self, index t) noexcept nogil
    cdef bint switch(self, index j, index t) noexcept nogil
    cdef void toggle(self, index j, index t) noexcept nogil
    cdef void undo(self, index mark) noexcept nogil
    cdef bint is_over(self, index group) noexcept nogil
    cdef index group_over(self, index j) noexcept nogil
    cdef index count_faults(self, index j) noexcept nogil
    cdef index new_faults(self) noexcept nogil
    cdef void commit(self) noexcept nogil

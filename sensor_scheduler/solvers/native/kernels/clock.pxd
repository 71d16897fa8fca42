cimport cython


@cython.final
cdef class Clock:
    cdef public double deadline
    cdef double next_poll, poll_seconds
    cdef object cancel
    cdef bint cancellable, cancelled
    cdef double left(self) except -1 nogil
    cdef int over(self) except -1 nogil

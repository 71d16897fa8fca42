cimport cython

ctypedef Py_ssize_t index
ctypedef unsigned char flag


@cython.final
cdef class Memory:
    cdef void* newest
    cdef void* zeros(self, index count, size_t size) except NULL nogil
    cdef double* doubles(self, index count) except NULL
    cdef index* indices(self, index count) except NULL
    cdef flag* flags(self, index count) except NULL


@cython.final
cdef class Buffer:
    cdef void* data
    cdef size_t size
    cdef void* reserve(self, index count, size_t size) except NULL nogil


cdef struct Entry:
    double key
    index order
    index value


@cython.final
cdef class Heap:
    cdef Buffer buffer
    cdef Entry* entries
    cdef index size
    cdef int push(self, double key, index order, index value) except -1 nogil
    cdef Entry pop(self) noexcept nogil


cdef double* doubles_of(array, index count) except NULL
cdef index* indices_of(array, index count) except NULL
cdef flag* flags_of(array, index count) except NULL
cdef object as_array(const void* data, index count, dtype)

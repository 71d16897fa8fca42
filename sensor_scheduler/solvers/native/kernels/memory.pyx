"""Storage that the kernels can use without the GIL.

They work on plain pointers, since Cython's memory views take longer to make than a small problem takes to solve.
"""

cimport cython
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytearray cimport PyByteArray_FromStringAndSize
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport strchr

from numpy import dtype as numpy_type, frombuffer


@cython.final
cdef class Memory:
    """Hands out zeroed arrays, which live as long as it does."""

    def __dealloc__(self):
        cdef void* older
        while self.newest:
            older = (<void**>self.newest)[0]
            free(self.newest)
            self.newest = older

    cdef void* zeros(self, index count, size_t size) except NULL nogil:
        cdef void** chunk = <void**>calloc(1, 16 + count * size)
        if not chunk:
            with gil:
                raise MemoryError
        chunk[0], self.newest = self.newest, chunk
        return <char*>chunk + 16

    cdef double* doubles(self, index count) except NULL:
        return <double*>self.zeros(count, sizeof(double))

    cdef index* indices(self, index count) except NULL:
        return <index*>self.zeros(count, sizeof(index))

    cdef flag* flags(self, index count) except NULL:
        return <flag*>self.zeros(count, sizeof(flag))


@cython.final
cdef class Buffer:
    """One array that grows on demand. It keeps its contents, but may move."""

    def __dealloc__(self):
        free(self.data)

    cdef void* reserve(self, index count, size_t size) except NULL nogil:
        cdef size_t wanted = count * size + 1
        cdef void* grown
        if wanted > self.size:
            wanted = max(wanted, 2 * self.size, <size_t>1024)
            grown = realloc(self.data, wanted)
            if not grown:
                with gil:
                    raise MemoryError
            self.data, self.size = grown, wanted
        return self.data


cdef inline bint before(const Entry* a, const Entry* b) noexcept nogil:
    return a.key < b.key or (a.key == b.key and a.order < b.order)


@cython.final
cdef class Heap:
    """Gives back values by ascending key, and by `order` among equal keys."""

    def __cinit__(self):
        self.buffer = Buffer()

    cdef int push(self, double key, index order, index value) except -1 nogil:
        cdef Entry entry = Entry(key, order, value)
        cdef index hole = self.size
        self.entries = <Entry*>self.buffer.reserve(self.size + 1, sizeof(Entry))
        while hole and before(&entry, &self.entries[(hole - 1) // 2]):
            self.entries[hole] = self.entries[(hole - 1) // 2]
            hole = (hole - 1) // 2
        self.entries[hole] = entry
        self.size += 1
        return 0

    cdef Entry pop(self) noexcept nogil:
        self.size -= 1
        cdef Entry top = self.entries[0], last = self.entries[self.size]
        cdef index hole = 0, child = 1
        while child < self.size:
            child += child + 1 < self.size and before(&self.entries[child + 1], &self.entries[child])
            if not before(&self.entries[child], &last):
                break
            self.entries[hole] = self.entries[child]
            hole, child = child, 2 * child + 1
        self.entries[hole] = last
        return top


cdef void* address(array, index count, const char* formats, index size) except NULL:
    """Return where a contiguous NumPy array of at least `count` entries starts. The caller keeps the array alive."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef void* start = view.buf
    cdef bint fits = view.itemsize == size and view.len >= count * size and strchr(formats, view.format[0]) != NULL
    PyBuffer_Release(&view)
    if not fits:
        raise TypeError("a kernel was given an array of the wrong type or size")
    return start


cdef double* doubles_of(array, index count) except NULL:
    return <double*>address(array, count, "d", sizeof(double))


cdef index* indices_of(array, index count) except NULL:
    return <index*>address(array, count, "ilqn", sizeof(index))


cdef flag* flags_of(array, index count) except NULL:
    return <flag*>address(array, count, "?B", sizeof(flag))


cdef object as_array(const void* data, index count, dtype):
    """Return a copy, as a NumPy array."""
    return frombuffer(PyByteArray_FromStringAndSize(<const char*>data, count * numpy_type(dtype).itemsize), dtype)

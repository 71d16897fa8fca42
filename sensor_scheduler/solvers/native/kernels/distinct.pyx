"""A hash set of vectors, each with a note beside it."""

cimport cython
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy, memset


@cython.final
cdef class Distinct:
    """Write a vector into `draft`, and `file` it. It is new if `size` has grown."""

    def __cinit__(self):
        self.records, self.table = Buffer(), Buffer()

    cdef int clear(self, index width, size_t note, index capacity) except -1 nogil:
        """Make room for `capacity` vectors of `width` numbers, and notes of so many bytes."""
        self.width, self.stride, self.size, self.capacity = width, width + (note + 7) // 8, 0, capacity
        self.records.reserve((capacity + 1) * self.stride, sizeof(double))
        self.slots = <index*>self.table.reserve(2 * capacity + 1, sizeof(index))
        memset(self.slots, 0, (2 * capacity + 1) * sizeof(index))
        return 0

    cdef double* draft(self) noexcept nogil:
        return self.vector(self.size)

    cdef index file(self) noexcept nogil:
        """Return the number of the vector that equals the draft, keeping the draft if none does."""
        cdef const double* draft = self.draft()
        cdef uint64_t code = 0, bits
        cdef index i, slots = 2 * self.capacity + 1
        for i in range(self.width):
            memcpy(&bits, draft + i, sizeof(bits))
            code = (code ^ (code >> 29) ^ bits ^ (bits >> 32)) * 0x9E3779B97F4A7C15ULL
        i = ((code >> 32) * slots) >> 32
        while self.slots[i] and memcmp(self.vector(self.slots[i] - 1), draft, self.width * sizeof(double)):
            i = i + 1 if i + 1 < slots else 0
        if not self.slots[i]:
            self.size += 1
            self.slots[i] = self.size
        return self.slots[i] - 1

    cdef double* vector(self, index i) noexcept nogil:
        return <double*>self.records.data + i * self.stride

    cdef void* note(self, index i) noexcept nogil:
        return self.vector(i) + self.width

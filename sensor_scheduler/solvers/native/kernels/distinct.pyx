"""A hash set of vectors, each with a note beside it."""

cimport cython
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy, memset


@cython.final
cdef class Distinct:
    """Write a vector into `draft`, and `file` it. It is new if `size` has grown."""

    def __cinit__(self):
        self.records, self.table = Buffer(), Buffer()

    cdef int clear(self, index width, size_t note) except -1 nogil:
        """Start anew, with vectors of `width` numbers and notes of so many bytes."""
        self.width, self.stride, self.size = width, width + (note + 7) // 8, 0
        return self.make_room(16)

    cdef double* draft(self) noexcept nogil:
        return self.vector(self.size)

    cdef index file(self) except -1 nogil:
        """Return the number of the vector that equals the draft, keeping the draft if none does. All may move."""
        cdef index slot = self.find_slot(self.draft())
        if self.slots[slot]:
            return self.slots[slot] - 1
        self.size += 1
        self.slots[slot] = self.size
        if self.size == self.capacity:
            self.make_room(4 * self.capacity)
        return self.size - 1

    cdef index find_slot(self, const double* vector) noexcept nogil:
        cdef uint64_t code = 0, bits
        cdef index i, slots = 2 * self.capacity
        for i in range(self.width):
            memcpy(&bits, vector + i, sizeof(bits))
            code = (code ^ (code >> 29) ^ bits ^ (bits >> 32)) * 0x9E3779B97F4A7C15ULL
        i = ((code >> 32) * slots) >> 32
        while self.slots[i] and memcmp(self.vector(self.slots[i] - 1), vector, self.width * sizeof(double)):
            i = i + 1 if i + 1 < slots else 0
        return i

    cdef int make_room(self, index capacity) except -1 nogil:
        cdef index i
        self.records.reserve(capacity * self.stride, sizeof(double))
        self.slots, self.capacity = <index*>self.table.reserve(2 * capacity, sizeof(index)), capacity
        memset(self.slots, 0, 2 * capacity * sizeof(index))
        for i in range(self.size):
            self.slots[self.find_slot(self.vector(i))] = i + 1
        return 0

    cdef double* vector(self, index i) noexcept nogil:
        return <double*>self.records.data + i * self.stride

    cdef void* note(self, index i) noexcept nogil:
        return self.vector(i) + self.width

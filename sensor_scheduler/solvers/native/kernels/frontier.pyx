"""The open nodes of the branch and bound, in bounded memory."""

cimport cython
from cpython.pythread cimport (
    WAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_release_lock,
)
from libc.math cimport INFINITY
from libc.stdlib cimport free, malloc

from sensor_scheduler.solvers.native.kernels.memory cimport Entry

HEAP_BYTES = 48 * 2**20


cdef Node* new_node(double bound, index items, index start) except NULL nogil:
    """Return a node with room for its state and `start` numbers, for `free` to release."""
    cdef size_t size = sizeof(Node) + start * sizeof(float) + items
    cdef Node* node = <Node*>malloc(size)
    if not node:
        with gil:
            raise MemoryError
    node.bound, node.size, node.state = bound, size + sizeof(Entry), <flag*>node + size - items
    node.start = <float*>(node + 1) if start else NULL
    return node


@cython.final
cdef class Frontier:
    """Hands out the node of least bound. Once the heap is full it goes depth first, so memory stays flat.

    A thread that takes a node holds its bound, which counts until the thread holds another.
    """

    def __cinit__(self, index threads):
        self.memory, self.heap, self.stack, self.most = Memory(), Heap(), Heap(), HEAP_BYTES
        self.threads, self.held, self.lock = threads, self.memory.doubles(threads), PyThread_allocate_lock()
        if not self.lock:
            raise MemoryError
        for thread in range(threads):
            self.held[thread] = INFINITY

    def __dealloc__(self):
        if self.lock:
            PyThread_free_lock(self.lock)
            discard(self.heap)
            discard(self.stack)

    def bound(self):
        """Return the least bound of all that is open."""
        cdef index i
        cdef double least
        with nogil:
            PyThread_acquire_lock(self.lock, WAIT_LOCK)
            least = self.heap.entries[0].key if self.heap.size else INFINITY
            for i in range(self.stack.size):
                least = min(least, (<Node*>self.stack.entries[i].value).bound)
            for i in range(self.threads):
                least = min(least, self.held[i])
            PyThread_release_lock(self.lock)
        return least

    cdef int add(self, Node* node) except -1 nogil:
        """Take over a node. Among equal bounds the newest goes first, which reaches whole schedules."""
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        try:
            self.added += 1
            if self.stack.size or self.size > self.most:
                self.stack.push(0, -self.added, <index>node)
            else:
                self.heap.push(node.bound, -self.added, <index>node)
                self.size += node.size
        finally:
            PyThread_release_lock(self.lock)
        return 0

    cdef Node* take(self, index thread, double cutoff) noexcept nogil:
        """Hand over a node below the cutoff, or NULL. Set `exhausted` once no thread has any left."""
        cdef Node* node = NULL
        cdef index i
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        while not node and (self.stack.size or self.heap.size):
            if self.stack.size:
                node = <Node*>self.stack.pop().value
            else:
                node = <Node*>self.heap.pop().value
                self.size -= node.size
            if not node.bound < cutoff:
                free(node)
                node = NULL
        self.held[thread] = node.bound if node else INFINITY
        cdef bint exhausted = True
        for i in range(self.threads):
            exhausted = exhausted and self.held[i] == INFINITY
        self.exhausted = exhausted
        PyThread_release_lock(self.lock)
        return node

    cdef void hold(self, index thread, double bound) noexcept nogil:
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        self.held[thread] = bound
        PyThread_release_lock(self.lock)


cdef void discard(Heap heap) noexcept:
    cdef index i
    for i in range(heap.size):
        free(<Node*>heap.entries[i].value)

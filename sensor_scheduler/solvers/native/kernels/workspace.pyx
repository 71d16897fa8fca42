"""One thread's view of a problem, in which items meet their readings; and the best schedule, which all share."""

cimport cython
from cpython.pythread cimport (
    WAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_release_lock,
)
from libc.math cimport INFINITY, isfinite
from libc.string cimport memcpy

from sensor_scheduler.solvers.native.kernels.domain cimport FREE, OFF, ON
from sensor_scheduler.solvers.native.kernels.memory cimport as_array, doubles_of, flags_of
from sensor_scheduler.solvers.native.kernels.recursion cimport at

import numpy as np

cdef double LEAST_GAP = 2e-9  # closer than this, costs are ties


@cython.final
cdef class Incumbent:
    """The best schedule so far. A part of the search whose bound reaches `cutoff` is dropped."""

    def __cinit__(self, index size, double gap):
        self.gap = max(0.98 * min(gap, 1.0), LEAST_GAP)  # a little inside, since the result is scored once more
        self.tolerance = min(max(self.gap / 100, LEAST_GAP), 1e-6)  # relative error that a cost may have
        self.memory, self.size, self.cost, self.cutoff = Memory(), size, INFINITY, INFINITY
        self.best, self.lock = self.memory.flags(size), PyThread_allocate_lock()
        if not self.lock:
            raise MemoryError

    def __dealloc__(self):
        if self.lock:
            PyThread_free_lock(self.lock)

    @property
    def x(self):
        """A copy of its items' values, or None."""
        if not self.found:
            return None
        x = np.empty(self.size, bool)
        cdef flag* copy = flags_of(x, self.size)
        PyThread_acquire_lock(self.lock, WAIT_LOCK)  # whoever holds it never waits for the GIL
        memcpy(copy, self.best, self.size)
        PyThread_release_lock(self.lock)
        return x


@cython.final
cdef class Workspace:
    """Item i has the readings item_reading[item_start[i] : item_start[i + 1]], by step, all in one block."""

    def __init__(self, instance, Incumbent incumbent, Clock clock):
        self.instance, self.incumbent, self.clock, self.memory = instance, incumbent, clock, Memory()
        self.rows, self.size = instance.rows, incumbent.size
        self.domain, self.recursion = Domain(self.rows), Recursion(instance.stacks, instance.steps)
        cdef index count = self.recursion.readings, b, i, item
        cdef int k, j, row
        cdef Block* block
        self.readings = <Reading*>self.memory.zeros(count, sizeof(Reading))
        self.item_start, self.item_reading = self.memory.indices(self.size + 2), self.memory.indices(count)
        self.weighted = self.memory.flags(self.recursion.steps)
        for k in instance.weighted:
            self.weighted[k] = True
        for b in range(self.recursion.count):
            block = &self.recursion.blocks[b]
            for k in range(self.rows.horizon):
                for j in range(block.m):
                    item = self.item_at(block, k, j)
                    for row in range(block.edges[j], block.edges[j + 1] if k < self.recursion.steps else 0):
                        self.readings[block.first + k * block.rows + row] = Reading(item, b, k, row)
                        self.item_start[item + 2] += 1
        for item in range(self.size):
            self.item_start[item + 2] += self.item_start[item + 1]
        for i in range(count):  # item_start[item + 1] moves from the item's start to its end
            item = self.readings[i].item
            self.item_reading[self.item_start[item + 1]] = i
            self.item_start[item + 1] += 1

    @property
    def rounding(self):
        """The relative error to allow in the recursion's last result."""
        return self.recursion.rounding()

    @property
    def reading_items(self):
        """Each reading's item. Readings are numbered by block, then step, then row."""
        cdef index i
        cdef Memory scratch = Memory()
        cdef index* items = scratch.indices(self.recursion.readings)
        for i in range(self.recursion.readings):
            items[i] = self.readings[i].item
        return as_array(items, self.recursion.readings, np.intp)

    def cost(self, x, double tolerance=1e-9):
        """Return the cost of switching on the items x, to a relative tolerance."""
        cdef const flag* state = flags_of(x, self.size)
        with nogil:
            cost = self.score(state, tolerance)
        return cost

    def offer(self, x):
        """Make x the incumbent if it is cheaper and within the budget. Return whether it was."""
        cdef const flag* state = flags_of(x, self.size)
        with nogil:
            kept = self.submit(state)
        return bool(kept)

    def benefits(self, x):
        """Return about how far the cost falls when each item is added to x."""
        result = np.empty(self.size)
        cdef const flag* state = flags_of(x, self.size)
        cdef double* benefits = doubles_of(result, self.size)
        cdef index b
        with nogil:
            for b in range(self.recursion.count):
                self.estimate(&self.recursion.blocks[b], state, benefits)
        return result

    def free_items(self, int k=-1):
        """Return the items that the domain leaves free: all, or those that have a sensor at step k."""
        cdef Memory scratch = Memory()
        cdef index* items = scratch.indices(self.size)
        return as_array(items, self.domain.list_free(items) if k < 0 else self.list_free_in_step(k, items), np.intp)

    def free_readings(self, int k):
        """Return the readings that free items have at step k."""
        cdef index i
        free = [i for i in range(self.recursion.readings) if self.domain.value[self.readings[i].item] == FREE]
        return np.array([i for i in free if self.readings[i].step == k], np.intp)

    def blind_items(self):
        """Flag the items whose readings tell nothing, as those of a sensor out of view. Return None for none."""
        cdef Memory scratch = Memory()
        cdef flag* blind = scratch.flags(self.size)
        cdef index item, p, i, count = 0
        cdef Reading* reading
        cdef Block* block
        for item in range(self.size):
            blind[item] = self.item_start[item] < self.item_start[item + 1]
            for p in range(self.item_start[item], self.item_start[item + 1]):
                reading = &self.readings[self.item_reading[p]]
                block = &self.recursion.blocks[reading.block]
                for i in range(block.n if blind[item] else 0):
                    blind[item] &= at(&block.C, reading.step)[reading.row * block.n + i] == 0
                for i in range(block.rows if blind[item] and block.V.data else 0):  # it could tell of others' noise
                    blind[item] &= i == reading.row or at(&block.V, reading.step)[reading.row * block.rows + i] == 0
            count += blind[item]
        return as_array(blind, self.size, bool) if count else None

    cdef void spell(self, const flag* state, bint hopeful) noexcept nogil:
        """Give the recursion the items that are on; if `hopeful`, the free ones too."""
        cdef index b
        for b in range(self.recursion.count):
            self.spell_block(&self.recursion.blocks[b], state, hopeful)

    cdef void spell_block(self, const Block* block, const flag* state, bint hopeful) noexcept nogil:
        cdef index i
        cdef flag value
        for i in range(block.first, block.first + block.rows * self.recursion.steps):
            value = state[self.readings[i].item]
            self.recursion.gamma[i] = value == ON or (hopeful and value == FREE)

    cdef double score(self, const flag* state, double tolerance) except? -1 nogil:
        """Return the cost. Free items count as on, which no schedule that agrees with `state` betters."""
        self.spell(state, True)
        cdef double cost = self.recursion.cost(0, self.recursion.steps - 1)
        if not self.recursion.rounding() <= tolerance:
            with gil:
                cost = self.instance.careful_cost(as_array(state, self.size, np.uint8) != <int>OFF)
        return max(cost, 0.0) if isfinite(cost) else INFINITY

    cdef int submit(self, const flag* x) except -1 nogil:
        if not self.rows.allow(x):
            return False
        cdef double cost = self.score(x, self.incumbent.tolerance)
        PyThread_acquire_lock(self.incumbent.lock, WAIT_LOCK)
        cdef bint better = not self.incumbent.found or cost < self.incumbent.cost * (1 - 1e-12)
        if better:
            memcpy(self.incumbent.best, x, self.size)
            self.incumbent.found, self.incumbent.cost = True, cost
            self.incumbent.cutoff = cost * (1 - self.incumbent.gap)
        PyThread_release_lock(self.incumbent.lock)
        return better

    cdef void estimate(self, Block* block, const flag* state, double* benefits) noexcept nogil:
        """Estimate the benefits of a block's items row by row, with later gains held."""
        cdef index i
        cdef int k, j
        cdef double benefit
        self.spell_block(block, state, False)
        self.recursion.block_gradient(block, NULL)
        for k in range(self.rows.horizon):
            for j in range(block.m):
                benefits[self.item_at(block, k, j)] = 0
        for i in range(block.first, block.first + block.rows * self.recursion.steps):
            benefit = self.recursion.pull[i] / (1 + self.recursion.variance[i])
            benefits[self.readings[i].item] += min(benefit, 1e300) if benefit == benefit else 0

    cdef index list_free_in_step(self, int k, index* items) noexcept nogil:
        cdef index j, item, count = 0
        for j in range(self.rows.m):
            item = self.rows.item_at[k * self.rows.m + j]
            if self.domain.value[item] == FREE:
                items[count] = item
                count += 1
        return count

    cdef index list_items(self, const Block* block, index* items) noexcept nogil:
        """List a block's free items, by their first steps."""
        cdef index item, count = 0
        cdef int k, j
        for k in range(self.rows.horizon):
            for j in range(block.m):
                item = self.item_at(block, k, j)
                if self.domain.value[item] == FREE and self.rows.first_column[item] >= k * self.rows.m:
                    items[count] = item
                    count += 1
        return count

    cdef index item_at(self, const Block* block, int k, int sensor) noexcept nogil:
        """Return the item of a block's own sensor number at step k."""
        return self.rows.item_at[k * self.rows.m + block.sensors[sensor]]

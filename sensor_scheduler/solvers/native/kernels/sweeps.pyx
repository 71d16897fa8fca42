"""Improving a schedule by exchanging sensors within each step in turn."""

cimport cython
from libc.math cimport INFINITY

from sensor_scheduler.solvers.native.kernels.exchange cimport Exchange
from sensor_scheduler.solvers.native.kernels.memory cimport Memory, flag, flags_of, index
from sensor_scheduler.solvers.native.kernels.recursion cimport Block
from sensor_scheduler.solvers.native.kernels.rows cimport Rows
from sensor_scheduler.solvers.native.kernels.workspace cimport Workspace

cdef double PROGRESS = 1e-4  # of the cost, in one sweep

cdef enum:
    NOBODY = -1


def sweep(Workspace work, x, double share=1):
    """Return x, which keeps the budget, after rounds until one gains next to nothing.

    With the later steps' gains held, their cost is trace(Pi P_k|k) plus a constant. Lowering that cannot raise the
    true cost, since the best gains do at least as well as the held ones. Rounds after the first keep to a `share` of
    the time that is left.
    """
    x = x.copy()
    if not work.rows.linked:
        Sweeps(work).improve(x, share)
    return x


@cython.final
cdef class Sweeps:
    cdef Memory memory
    cdef Workspace work
    cdef Rows rows
    cdef Exchange exchange
    cdef flag* x
    cdef flag* no_pulls  # only the weights to go are wanted
    cdef double* room  # b - H x
    cdef index* leaving
    cdef double stop_at  # seconds left on the clock

    def __init__(self, Workspace work):
        self.memory, self.work, self.rows, self.exchange = Memory(), work, work.rows, Exchange(work)
        self.room, self.leaving = self.memory.doubles(self.rows.count), self.memory.indices(self.rows.m)
        self.no_pulls = self.memory.flags(work.recursion.readings)

    cdef int improve(self, x, double share) except -1:
        cdef double before = INFINITY, cost, left = self.work.clock.left()
        cdef index row
        cdef int k, steps = self.work.recursion.steps
        self.x = flags_of(x, self.work.size)
        with nogil:
            for row in range(self.rows.count):
                self.room[row] = self.rows.room(row, self.x)
            while not self.over():
                self.work.spell(self.x, False)
                cost = self.work.recursion.gradient(self.no_pulls)
                if not cost < before * (1 - PROGRESS) or not self.work.recursion.rounding() < 1e-4:
                    break
                before = cost
                for k in range(steps):
                    if not self.over():
                        self.sweep_step(k, (1e-3 * PROGRESS + self.work.recursion.rounding()) * cost)
                self.stop_at = (1 - share) * left if left < INFINITY else 0
        return 0

    cdef int over(self) except -1 nogil:
        return self.work.clock.left() <= self.stop_at

    cdef int sweep_step(self, int k, double least) except -1 nogil:
        """Take out each sensor that is on, and put in the best that the budget then allows. Then add what fits."""
        cdef flag* on = self.x + k * self.rows.m
        cdef const Block* block
        cdef index b, i, j, count = 0, broken, entering
        self.work.spell(self.x, False)
        for b in range(self.work.recursion.count):
            block = &self.work.recursion.blocks[b]
            self.exchange.begin(b, k, block.to_go + <index>k * block.n * block.n)
            self.exchange.follow(b, k, self.x)
        for j in range(self.rows.m):
            self.leaving[count] = j
            count += on[j]
        for i in range(count):
            if self.over():
                return 0
            j = self.leaving[i]
            broken = self.flip(k, j)
            entering = self.best_legal(k, broken, self.exchange.benefit[j] + least)
            self.flip(k, j if entering == NOBODY else entering)
        while not self.over():
            entering = self.best_legal(k, 0, least)
            if entering == NOBODY:
                break
            self.flip(k, entering)
        return 0

    cdef index best_legal(self, int k, index broken, double above) noexcept nogil:
        """Return the sensor of most benefit, past `above`, among those off that would leave no row broken."""
        cdef index j, best = NOBODY
        for j in range(self.rows.m):
            if self.exchange.benefit[j] > above and not self.x[k * self.rows.m + j]:
                if broken + self.breaks(k * self.rows.m + j, 1) == 0:
                    best, above = j, self.exchange.benefit[j]
        return best

    cdef index breaks(self, index item, double sign) noexcept nogil:
        """Return the rise in broken rows from switching an item on (+1) or off (-1)."""
        cdef index p, rise = 0
        cdef double room
        for p in range(self.rows.column_start[item], self.rows.column_start[item + 1]):
            room = self.room[self.rows.column_row[p]]
            rise += <index>(room < sign * self.rows.column_value[p]) - <index>(room < 0)
        return rise

    cdef index flip(self, int k, index sensor) noexcept nogil:
        """Switch a sensor, and return the rise in broken rows."""
        cdef index item = k * self.rows.m + sensor, p
        cdef double sign = -1 if self.x[item] else 1
        cdef index rise = self.breaks(item, sign)
        for p in range(self.rows.column_start[item], self.rows.column_start[item + 1]):
            self.room[self.rows.column_row[p]] -= sign * self.rows.column_value[p]
        self.x[item] = not self.x[item]
        self.exchange.follow(self.exchange.block_of[sensor], k, self.x)
        return rise

"""Prices for the shared rows, under which each block can choose alone.

For any prices p >= 0, a legal choice of patterns costs at least

    L(p) = sum over blocks of min over patterns of (cost + p . usage)  -  p . room,

since its usages fit the room. L is concave but has corners, and like robots put many in one place. So the minimum is
softened to -t log sum exp(-. / t), which Newton's method climbs while the `softness` t is lowered. Only L itself is
ever reported, so the bound is true wherever the climb stops.
"""

cimport cython
from libc.math cimport INFINITY, exp, fabs, log
from libc.string cimport memcpy

from sensor_scheduler.solvers.native.kernels.blas cimport dot, subtract
from sensor_scheduler.solvers.native.kernels.memory cimport doubles_of
from sensor_scheduler.solvers.native.kernels.patterns cimport Pattern

import numpy as np

cdef enum:
    STAGES = 30
    STEPS = 20  # at each softness
    CONJUGATE_STEPS = 25

cdef double BALANCE = 0.1  # a row's excess that is near enough, in units of its largest coefficient
cdef double NEGLIGIBLE = 16  # softnesses above a block's best


@cython.final
cdef class Pricing:
    """`bound` is the highest L so far, and `here` is L at `prices`, to which the patterns' reduced costs belong."""

    def __init__(self, Patterns patterns):
        cdef Memory memory = Memory()
        cdef index rows = patterns.shared
        self.memory, self.patterns, self.rows, self.mixed = memory, patterns, rows, memory.flags(patterns.count)
        self.prices, self.trial, self.excess = patterns.prices, memory.doubles(rows), memory.doubles(rows)
        self.curvature, self.step, self.residual = memory.doubles(rows), memory.doubles(rows), memory.doubles(rows)
        self.direction, self.bent, self.local = memory.doubles(rows), memory.doubles(rows), memory.doubles(rows)

    def solve(self, double precision, double enough):
        """Raise the bound until it is within a relative precision of its best, or is `enough`, or time is up."""
        cdef index b, p
        cdef const Menu* menu
        self.enough = enough
        with nogil:
            self.softness = self.damping = 1
            self.evaluate(self.prices)
            self.softness = 1e-300
            for b in range(self.patterns.count):
                menu = &self.patterns.menus[b]
                for p in range(menu.count):
                    self.softness += 0.5 * menu.patterns[p].reduced / (menu.count * self.patterns.count)
            if self.typical_price():  # they are near their best already
                self.softness = min(self.softness, 0.1 * self.typical_price())
            for _ in range(STAGES):
                if not self.climb() or self.blur <= precision * self.bound:
                    break
                self.softness /= 4

    @property
    def item_price(self):
        """The price of a dear item, by the mean of the shared rows."""
        return self.typical_price()

    def shares(self):
        """Return the share by which each item is on, in the mixture of patterns that fits the room."""
        result = np.zeros(self.patterns.work.size)
        cdef double* share = doubles_of(result, 0)
        cdef index b, p, i
        cdef const Menu* menu
        for b in range(self.patterns.count):
            menu = &self.patterns.menus[b]
            for p in range(menu.count):
                for i in range(menu.size if menu.patterns[p].share else 0):
                    share[menu.items[i]] += menu.patterns[p].share * (menu.patterns[p].on >> i & 1)
        return result

    cdef double typical_price(self) noexcept nogil:
        return dot(self.rows, self.prices, self.patterns.largest) / max(self.rows, 1)

    cdef int climb(self) except -1 nogil:
        """Take damped Newton steps at this softness. Return False where there is no more to do."""
        cdef double value = self.evaluate(self.prices), promised, reached
        for _ in range(STEPS):
            if self.bound >= self.enough or self.patterns.work.clock.over():
                return False
            if self.balanced():
                break
            promised = self.find_step()
            reached = self.evaluate(self.trial)
            if reached > value:
                self.damping = max(self.damping * (0.2 if reached - value > 0.6 * promised else 1), 1e-6)
                memcpy(self.prices, self.trial, self.rows * sizeof(double))
                value = reached
            else:
                self.damping = max(8 * self.damping, 0.05)
                self.evaluate(self.prices)
        self.damping = min(self.damping, 1.0)
        return True

    cdef double evaluate(self, const double* prices) noexcept nogil:
        """Return the softened L. Its gradient is the rows' `excess`, and `blur` is what the mixture costs above L."""
        cdef double charge = dot(self.rows, prices, self.patterns.room), total = self.patterns.settled, size = 0
        cdef double softened = 0, least, weight
        cdef index b, p, i
        cdef const Menu* menu
        cdef Pattern* pattern
        self.blur = 0
        for i in range(self.rows):
            self.excess[i], self.curvature[i] = -self.patterns.room[i], 0
            size += fabs(prices[i] * self.patterns.room[i])
        for b in range(self.patterns.count):
            menu, least, weight = &self.patterns.menus[b], INFINITY, 0
            for i in range(menu.width):
                self.local[i] = prices[menu.rows[i]]
            for p in range(menu.count):
                pattern = &menu.patterns[p]
                pattern.reduced = pattern.cost + dot(menu.width, self.local, menu.usage + p * menu.width)
                least = min(least, pattern.reduced)
            for p in range(menu.count):
                pattern = &menu.patterns[p]
                pattern.reduced -= least
                pattern.share = 0
                if pattern.reduced <= NEGLIGIBLE * self.softness:
                    pattern.share = exp(-pattern.reduced / self.softness) if pattern.reduced else 1
                    weight += pattern.share
            total, size, self.mixed[b] = total + least, size + fabs(least), weight > 1
            softened += self.softness * log(weight) if weight > 1 else 0
            for i in range(menu.width):
                self.local[i] = 0
            for p in range(menu.count):
                pattern = &menu.patterns[p]
                if pattern.share:
                    pattern.share /= weight
                    self.blur += pattern.share * pattern.reduced
                    for i in range(menu.width):
                        self.local[i] += pattern.share * menu.usage[p * menu.width + i]
                        self.curvature[menu.rows[i]] += pattern.share * menu.usage[p * menu.width + i] ** 2
            for i in range(menu.width):
                self.excess[menu.rows[i]] += self.local[i]
                self.curvature[menu.rows[i]] -= self.local[i] * self.local[i]
        self.here = total - charge - 1e-12 * size  # for the rounding of these sums
        if self.bound < self.here < INFINITY:
            self.bound = self.here
        return total - charge - softened

    cdef bint balanced(self) noexcept nogil:
        cdef index i
        for i in range(self.rows):
            if (fabs(self.excess[i]) if self.prices[i] else self.excess[i]) > BALANCE * self.patterns.largest[i]:
                return False
        return True

    cdef double find_step(self) noexcept nogil:
        """Solve (covariance of the usages + damping) step = excess by conjugate gradients, and set the `trial` prices.

        Return the rise that the quadratic model promises. A row that has room to spare and no price keeps none.
        """
        cdef index rows = self.rows, i
        cdef double* scale = self.curvature  # from here on, the preconditioner
        cdef double size = 0, first, length, following
        for i in range(rows):
            scale[i] = 1 / (max(scale[i], 0.0) + self.damping * self.patterns.largest[i] ** 2)
            if not self.prices[i] and self.excess[i] <= 0:
                scale[i] = 0
            self.step[i], self.residual[i], self.direction[i] = 0, self.excess[i], scale[i] * self.excess[i]
            size += self.direction[i] * self.residual[i]
        first = size
        for _ in range(min(rows, <index>CONJUGATE_STEPS)):
            if not size > 1e-4 * first:
                break
            self.bend(self.direction, self.bent)
            length, following = size / dot(rows, self.direction, self.bent), 0
            subtract(rows, -length, self.direction, self.step)
            subtract(rows, length, self.bent, self.residual)
            for i in range(rows):
                following += scale[i] * self.residual[i] * self.residual[i]
            for i in range(rows):
                self.direction[i] = scale[i] * self.residual[i] + following / size * self.direction[i]
            size = following
        for i in range(rows):
            length = self.prices[i] + self.softness * self.step[i]
            self.trial[i] = length if 0 < length < INFINITY else 0
        return 0.5 * self.softness * dot(rows, self.step, self.excess)

    cdef void bend(self, const double* direction, double* out) noexcept nogil:
        """out = (covariance of the usages + damping) direction. Only blocks that mix patterns have any."""
        cdef index b, p, i
        cdef const Menu* menu
        cdef const double* usage
        cdef double mean, along
        for i in range(self.rows):
            out[i] = self.damping * self.patterns.largest[i] ** 2 * direction[i]
        for b in range(self.patterns.count):
            if not self.mixed[b]:
                continue
            menu, mean = &self.patterns.menus[b], 0
            for i in range(menu.width):
                self.local[i] = direction[menu.rows[i]]
            for p in range(menu.count):
                if menu.patterns[p].share:
                    mean += menu.patterns[p].share * dot(menu.width, self.local, menu.usage + p * menu.width)
            for p in range(menu.count):
                if menu.patterns[p].share:
                    usage = menu.usage + p * menu.width
                    along = menu.patterns[p].share * (dot(menu.width, self.local, usage) - mean)
                    for i in range(menu.width):
                        out[menu.rows[i]] += along * usage[i]

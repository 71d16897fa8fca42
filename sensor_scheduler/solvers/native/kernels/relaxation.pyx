"""The convex bound: let each item be on in part.

A row that is on by the share gamma has the noise V + D (1 / gamma - 1). The cost is then convex in gamma for the D of
`noise_split`, and exact at 0 and 1. A convex function lies above its tangent, so the least that the tangent at any
point can be within the budget is a lower bound, whether or not that point is the minimum.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from sensor_scheduler.solvers.native.kernels.blas cimport dot
from sensor_scheduler.solvers.native.kernels.domain cimport FREE, OFF
from sensor_scheduler.solvers.native.kernels.memory cimport as_array, indices_of

cdef enum:
    SWEEPS = 30  # rounds over the rows in each projection


@cython.final
cdef class Relaxation:
    """Spectral projected gradient descent from `x` and the rows' `prices`, scaled by the diagonal of the Hessian.

    `bound` holds for the domain's schedules, and cannot rise much past the relaxed `cost`. Forcing a free item against
    the sign of its `reduced` cost raises the bound by that cost's size.
    """

    def __init__(self, Workspace work, D):
        cdef Memory memory = Memory()
        cdef index size = work.size, i
        self.memory, self.work, self.projection = memory, work, Projection(work.domain)
        self.x, self.reduced, self.prices = memory.doubles(size), memory.doubles(size), memory.doubles(work.rows.count)
        self.slope, self.last_slope, self.curvature = memory.doubles(size), memory.doubles(size), memory.doubles(size)
        self.stride, self.priced, self.tilt = memory.doubles(size), memory.doubles(size), memory.doubles(size)
        self.wanted, self.waiting = memory.flags(work.recursion.readings), memory.flags(size)
        for i in range(RECENT):
            self.recent_x[i] = memory.doubles(size)
        work.recursion.split_noise(D)
        if (D == 1).all():
            self.pair_twins(work.instance.twins)

    @property
    def shares(self):
        """The last iterate."""
        return as_array(self.x, self.work.size, float)

    def start(self):
        """Start from the point within the budget that is nearest to all on, and no prices."""
        cdef index i
        for i in range(self.work.size):
            self.stride[i], self.slope[i] = 1, 0
        with nogil:
            self.projection.project(self.stride, self.slope, self.stride, self.prices, self.x, self.priced, 4 * SWEEPS)
            memset(self.prices, 0, self.work.rows.count * sizeof(double))
            self.begin()

    def iterate(self):
        """Take one step. Return False where rounding has made that useless."""
        with nogil:
            sound = self.descend()
        return sound

    cdef void begin(self) noexcept nogil:
        """Start on the domain as it now stands."""
        cdef const flag* state = self.work.domain.value
        cdef index i
        for i in range(self.work.size):
            self.x[i] = self.x[i] if state[i] == FREE else state[i]
        self.bound, self.cost, self.length, self.taken = -INFINITY, INFINITY, 1, 0

    cdef bint descend(self) noexcept nogil:
        cdef index size = self.work.size, i
        cdef double* last = self.recent_x[(self.taken + RECENT - 1) % RECENT]
        cdef double* here = self.recent_x[self.taken % RECENT]
        cdef double cost = self.evaluate(), rounding = self.work.recursion.rounding(), steepness = 0, drop
        if self.taken and self.too_dear(cost):
            for i in range(size):
                self.x[i] = last[i] + 0.3 * (self.x[i] - last[i])
            self.length *= 0.3
            return True
        if not rounding < 0.01:
            return False
        if self.taken:
            self.length = self.spectral_length(last)
        for i in range(size):
            here[i], self.last_slope[i] = self.x[i], self.slope[i]
            self.stride[i] = 0 if self.waiting[i] else self.length / self.curvature[i]
            steepness -= self.slope[i]
        self.recent_cost[self.taken % RECENT] = cost
        self.taken += 1
        drop = self.projection.project(here, self.slope, self.stride, self.prices, self.x, self.priced, SWEEPS)
        for i in range(size):
            self.tilt[i] = self.priced[i] - self.slope[i]  # H' prices
        cdef double tangent = cost + drop - rounding * (cost + steepness)
        if self.bound < tangent < INFINITY:
            self.bound = tangent
            memcpy(self.reduced, self.priced, size * sizeof(double))
        cdef double allowed = dot(self.work.rows.count, self.prices, self.work.rows.ceiling)
        self.cost = cost + max(0.0, dot(size, self.tilt, here) - allowed)
        return True

    cdef int pair_twins(self, twins) except -1:
        """List each twin after the one that is just quieter, in the order of their families."""
        order = twins.place.argsort()
        cdef const index* item = indices_of(order, self.work.size)
        cdef const index* family = indices_of(twins.family, self.work.size)
        cdef index i
        self.twins = self.memory.indices(2 * self.work.size)
        for i in range(1, self.work.size):
            if family[item[i]] == family[item[i - 1]]:
                self.twins[2 * self.pairs], self.twins[2 * self.pairs + 1] = item[i - 1], item[i]
                self.pairs += 1
        return 0

    cdef void queue_twins(self) noexcept nogil:
        """Move shares to quieter twins. One that is left with none waits, unread, until the one before it is full.

        It borrows that one's slope, which is at least as steep as its own, so the tangent stays below the cost.
        """
        cdef const flag* state = self.work.domain.value
        cdef index p, quieter, louder
        cdef double moved
        for p in range(self.pairs - 1, -1, -1):
            quieter, louder, self.waiting[self.twins[2 * p + 1]] = self.twins[2 * p], self.twins[2 * p + 1], False
            if state[quieter] == state[louder] == FREE:
                moved = min(self.x[louder], 1 - self.x[quieter])
                self.x[quieter], self.x[louder] = self.x[quieter] + moved, self.x[louder] - moved
                self.waiting[louder] = self.x[louder] == 0 and self.x[quieter] < 1 - 1e-9

    cdef double evaluate(self) noexcept nogil:
        """Return the cost at x, and find its slope and curvature."""
        cdef index size = self.work.size, i, item
        cdef double slope, variance, blend, D
        self.queue_twins()
        for i in range(self.work.recursion.readings):
            item = self.work.readings[i].item
            self.work.recursion.gamma[i] = self.x[item]
            self.wanted[i] = self.work.domain.value[item] != OFF and not self.waiting[item]
        cdef double cost = self.work.recursion.gradient(self.wanted)
        for i in range(size):
            self.slope[i], self.curvature[i] = 0, 1e-4 * fabs(cost) / size + 1e-200
        for i in range(self.work.recursion.readings):
            if self.wanted[i]:
                item, D = self.work.readings[i].item, self.work.recursion.D[i]
                slope, variance = self.work.recursion.pull[i], self.work.recursion.variance[i]
                if D != 1:
                    slope, blend = slope / D, D + self.x[item] * (1 - D)
                    variance = max(variance * D / blend + 1 - D, 0.1 * variance) / blend
                self.slope[item] -= slope
                self.curvature[item] += 2 * slope * variance
        for i in range(self.pairs):
            if self.waiting[self.twins[2 * i + 1]]:
                self.slope[self.twins[2 * i + 1]] = self.slope[self.twins[2 * i]]
        return cost

    cdef bint too_dear(self, double cost) noexcept nogil:
        """Projections are inexact, so points are compared with the budget that they use priced in."""
        cdef index i
        cost += dot(self.work.size, self.tilt, self.x)
        for i in range(min(self.taken, <index>RECENT)):
            if cost <= self.recent_cost[i] + dot(self.work.size, self.tilt, self.recent_x[i]):
                return False
        return True

    cdef double spectral_length(self, const double* before) noexcept nogil:
        """Return the step length of Barzilai and Borwein, as a multiple of the diagonal Newton step."""
        cdef double bend = 0, expected = 0, moved
        cdef index i
        for i in range(self.work.size):
            moved = self.x[i] - before[i]
            bend += moved * (self.slope[i] - self.last_slope[i])
            expected += moved * moved * self.curvature[i]
        return min(max(expected / bend, 0.02), 20.0) if bend > 0 else self.length

"""The convex search, for noisy sensors on a system with a long memory."""

cimport cython
from libc.math cimport fabs, sqrt

from sensor_scheduler.solvers.native.kernels.branching cimport Brancher
from sensor_scheduler.solvers.native.kernels.domain cimport OFF, ON
from sensor_scheduler.solvers.native.kernels.enumeration cimport Enumeration
from sensor_scheduler.solvers.native.kernels.memory cimport index
from sensor_scheduler.solvers.native.kernels.relaxation cimport Relaxation
from sensor_scheduler.solvers.native.kernels.workspace cimport Workspace

cdef enum:
    ITERATIONS = 12


@cython.final
cdef class Convex(Brancher):
    """Branches on one item at a time, by the convex relaxation."""

    cdef Relaxation relaxation
    cdef double* shares  # of each family

    def __init__(self, Workspace work, Enumeration enumeration, Relaxation relaxation):
        super().__init__(work, enumeration)
        self.relaxation, self.shares = relaxation, self.memory.doubles(work.size)
        self.start_size = work.size + work.rows.count

    cdef int branch(self) except -1 nogil:
        cdef double cutoff = self.work.incumbent.cutoff
        if self.work.item_start[self.free[0]] == self.work.item_start[self.free[0] + 1]:  # no free item has a reading
            return self.split_by_all_on(self.free[0])
        self.relax(cutoff)
        if self.relaxation.bound >= cutoff:
            return 0
        if not self.relaxation.bound > 0:
            return self.finish(self.worth_enumerating()) or self.split_by_all_on(self.free[0])
        self.node.bound = max(self.node.bound, self.relaxation.bound)
        if self.fix_by_reduced_cost(cutoff) and self.settle() and not self.finish(self.worth_enumerating()):
            self.split(self.most_missed())
        return 0

    cdef int relax(self, double cutoff) except -1 nogil:
        cdef index size = self.work.size, i
        cdef double bound, cost
        for i in range(size if self.node.start else 0):
            self.relaxation.x[i] = self.node.start[i]
        for i in range(self.work.rows.count if self.node.start else 0):
            self.relaxation.prices[i] = self.node.start[size + i]
        self.relaxation.begin()
        for i in range(ITERATIONS):
            self.effort += self.work.recursion.pass_seconds
            if not self.relaxation.descend():
                break
            bound, cost = self.relaxation.bound, self.relaxation.cost
            # Where the relaxed cost is well under the cutoff, no number of iterations will prune the node.
            if bound >= cutoff or cost - bound < cutoff - cost or self.work.clock.over():
                break
        return 0

    cdef void write_start(self, float* start) noexcept nogil:
        cdef index i
        for i in range(self.work.size):
            start[i] = self.relaxation.x[i] if self.relaxation.x[i] > 1e-12 else 0
        for i in range(self.work.rows.count):
            start[self.work.size + i] = self.relaxation.prices[i] if self.relaxation.prices[i] < 1e38 else 0

    cdef bint fix_by_reduced_cost(self, double cutoff) noexcept nogil:
        cdef index i
        cdef double reduced
        for i in range(self.count):
            reduced = self.relaxation.reduced[self.free[i]]
            if fabs(reduced) >= cutoff - self.relaxation.bound:
                if not self.work.domain.try_fix(self.free[i], ON if reduced < 0 else OFF):
                    return False
        return True

    cdef index most_missed(self) noexcept nogil:
        """Return a free item whose family the relaxation would miss most: it has a large share, and bends the cost."""
        cdef const index* family = self.enumeration.family
        cdef index i, best = self.free[0]
        cdef double score, most = 0
        for i in range(self.count):
            self.shares[family[self.free[i]]] = 0
        for i in range(self.count):
            self.shares[family[self.free[i]]] += self.relaxation.x[self.free[i]]
        for i in range(self.count):
            score = sqrt(self.shares[family[self.free[i]]]) * self.relaxation.curvature[self.free[i]]
            if score > most:
                best, most = self.free[i], score
        return best

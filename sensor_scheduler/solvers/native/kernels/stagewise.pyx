"""The stagewise search, for precise sensors on a system that soon forgets.

A reading never raises a covariance, so a step costs at least what its own best choice does when all free items of
earlier steps are on. The search decides the last step first, and then works backwards: the steps already decided
are counted exactly but for that optimism, and those before by their floors.
"""

cimport cython
from libc.math cimport INFINITY

from sensor_scheduler.solvers.native.kernels.branching cimport Brancher
from sensor_scheduler.solvers.native.kernels.domain cimport ON
from sensor_scheduler.solvers.native.kernels.enumeration cimport Enumeration
from sensor_scheduler.solvers.native.kernels.memory cimport doubles_of, index
from sensor_scheduler.solvers.native.kernels.workspace cimport Workspace


def floor_seconds(Workspace work, Enumeration enumeration, int k):
    """Return about how long `find_floor` takes."""
    items = work.free_items(k)
    return enumeration.forecast(items, k, k) if len(items) else 0.0


def find_floor(Workspace work, Enumeration enumeration, int k, votes):
    """Return a lower bound on step k's cost within the domain. Its choice adds 1 to an item's `votes`, or takes 1."""
    cdef double* vote = doubles_of(votes, work.size)
    cdef double cutoff = work.incumbent.cutoff, floor
    cdef bint planned = 0 < floor_seconds(work, enumeration, k) < INFINITY
    cdef index i, best, count = enumeration.choice.count
    with nogil:
        if not (planned and enumeration.run(cutoff, INFINITY)):
            work.spell(work.domain.value, True)
            floor = work.recursion.cost(k, k) * (1 - work.recursion.rounding())
        elif enumeration.subsets.found:
            best = enumeration.best()
            floor = enumeration.bound(best)
            for i in range(count):
                vote[enumeration.choice.items[i]] += 2 * enumeration.subsets.picked[best * count + i] - 1
        else:
            floor = cutoff
    return floor if 0 < floor < INFINITY else 0.0


@cython.final
cdef class Stagewise(Brancher):
    """Branches on all choices for the latest step that is undecided."""

    cdef double* before  # for each step, the floors of those before it
    cdef index* items

    def __init__(self, Workspace work, Enumeration enumeration, floors):
        super().__init__(work, enumeration)
        self.before, self.items = self.memory.doubles(len(floors) + 1), self.memory.indices(work.rows.m)
        for k, floor in enumerate(floors):
            self.before[k + 1] = self.before[k] + floor

    cdef int branch(self) except -1 nogil:
        cdef int last = self.work.recursion.steps - 1, k = last
        cdef index count = self.work.list_free_in_step(k, self.items)
        while k and not count:
            k -= 1
            count = self.work.list_free_in_step(k, self.items)
        if not count:
            return self.split_by_all_on(self.free[0])
        cdef bint alone = self.work.rows.first_column[self.free[0]] >= k * self.work.rows.m
        if self.finish(self.longest if alone else self.worth_enumerating()):
            return 0
        if not self.enumeration.plan(self.items, count, k, last) <= self.longest:
            return self.split_by_all_on(self.items[0])
        self.effort += self.enumeration.seconds + self.work.recursion.pass_seconds
        if not self.enumeration.run(self.work.incumbent.cutoff - self.before[k], -1):
            return self.split_by_all_on(self.items[0])
        if self.enumeration.subsets.overflowed:
            return self.thin_out(self.before[k], count == self.count)
        return self.add_listed(self.before[k])

    cdef int thin_out(self, double elsewhere, bint decides_all) except -1 nogil:
        """Too many choices passed. The best alone will probably lower the cutoff, and so thin out both halves."""
        cdef index i, item = self.enumeration.choice.items[0]
        for i in range(self.enumeration.choice.count - 1, -1, -1):
            if self.enumeration.subsets.picked[i] == ON:
                item = self.enumeration.choice.items[i]
        self.node.bound = max(self.node.bound, self.enumeration.bound(0) + elsewhere)
        self.add_listed(elsewhere)
        if not (decides_all and self.finish(self.longest)):  # as under `select`
            self.split(item)
        return 0

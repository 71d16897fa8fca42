"""Filling each block's menu: with all its patterns where they are few, and otherwise with those that can matter."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from sensor_scheduler.solvers.native.kernels.blas cimport dot
from sensor_scheduler.solvers.native.kernels.distinct cimport Distinct
from sensor_scheduler.solvers.native.kernels.domain cimport ON
from sensor_scheduler.solvers.native.kernels.memory cimport Memory, flag, index
from sensor_scheduler.solvers.native.kernels.patterns cimport Menu, Pattern, Patterns, least_cost
from sensor_scheduler.solvers.native.kernels.workspace cimport Workspace

FEW_ITEMS = 5  # a block with no more always has all its patterns listed
MAX_ITEMS = 64

cdef enum:
    MAX_BYTES = 48_000_000  # of all menus
    PRICINGS = 60  # about how often each pattern will be priced


@cython.final
cdef class Listing:
    """Walks each block's items step by step, keeping the rows that are its own. Of equal usages the cheapest is kept.

    A walk stops short where the steps behind it, the steps ahead with every sensor on, and the price of its usage so
    far come to more than the block's best and a margin. It leaves an unfinished pattern, so the menus stay a relaxation
    under any prices. `effort` is about the seconds that the menus take to list and price, from counts alone.
    """

    cdef Memory memory, menus
    cdef Patterns patterns
    cdef Workspace work
    cdef Distinct distinct
    cdef const Menu* menu
    cdef index few, steps, size
    cdef index* place  # of each shared row in the menu
    cdef double* usage  # and then whether the pattern is unfinished
    cdef double* prices
    cdef double* ahead  # for each step, the least that it and the later ones can cost
    cdef double best, margin, step_seconds, next_look, most_effort, allowed
    cdef readonly double effort

    def __init__(self, Patterns patterns, double most_effort):
        cdef Memory memory = Memory()
        self.memory, self.patterns, self.work, self.distinct = memory, patterns, patterns.work, Distinct()
        self.few, self.steps, self.most_effort = FEW_ITEMS, self.work.recursion.steps, most_effort
        self.place, self.ahead = memory.indices(patterns.shared), memory.doubles(self.steps + 1)
        self.usage, self.prices = memory.doubles(patterns.shared + 1), memory.doubles(patterns.shared)

    def near_incumbent(self):
        """For a first guess at the prices, list only what is within one switch of the incumbent, in large blocks."""
        with nogil:
            listed = self.fill_menus(True)
        return listed

    def within(self, double margin):
        """List all within a margin of each block's best. Return False where time, effort or memory runs out."""
        self.margin = margin
        with nogil:
            listed = self.fill_menus(False)
        return listed

    cdef int fill_menus(self, bint guessing) except -1 nogil:
        cdef index b, i
        cdef Menu* menu
        cdef double start = self.effort
        with gil:
            self.menus, self.size = Memory(), 0
        for b in range(self.patterns.count):
            self.menu = menu = &self.patterns.menus[b]
            # Blocks that are far over their share show early that the whole will not fit.
            self.allowed = start + (self.most_effort - start) * min(1.0, 0.05 + 2.0 * (b + 1) / self.patterns.count)
            self.begin()
            if menu.size > self.few:
                self.follow_incumbent(-1)
                for i in range(menu.size if guessing else 0):
                    self.follow_incumbent(i)
            if (menu.size <= self.few or not guessing) and self.visit(0, 0, 0, 0):
                return False
            if not self.best < INFINITY or self.exhausted():
                return False
            self.keep(menu)
        return True

    cdef int begin(self) except -1 nogil:
        cdef const Menu* menu = self.menu
        cdef index n = menu.block.n, i
        cdef int k
        self.distinct.clear(menu.width + 1, sizeof(Pattern))
        self.best, self.step_seconds = INFINITY, 1e-9 * (100 + n * n * (n + 2.0 * menu.block.rows))
        for i in range(menu.width):
            self.place[menu.rows[i]], self.prices[i], self.usage[i] = i, self.patterns.prices[menu.rows[i]], 0
        if menu.size > self.few:
            self.work.spell_block(menu.block, self.work.domain.value, True)
            self.ahead[0] = least_cost(self.work, menu.block, self.steps - 1)
            for k in range(self.steps):
                self.ahead[k + 1] = max(self.ahead[k] - menu.block.costs[k], 0.0) if self.ahead[0] else 0
        self.work.spell_block(menu.block, self.work.domain.value, False)
        return 0

    cdef int follow_incumbent(self, index switched) except -1 nogil:
        """Add the incumbent's pattern, with one item switched, if the block's own rows allow it."""
        cdef index mark = self.work.domain.mark, i
        cdef uint64_t on = 0
        cdef bint legal = self.work.incumbent.found
        for i in range(self.menu.size):
            on |= <uint64_t>(self.work.incumbent.best[self.menu.items[i]] != (i == switched)) << i
            legal &= self.work.domain.assign(self.menu.items[i], on >> i & 1)
            self.apply(self.menu.items[i], on >> i & 1, 1)
        if legal:
            self.effort += self.steps * self.step_seconds
            self.add(least_cost(self.work, self.menu.block, self.steps - 1), on, False)
        for i in range(self.menu.size):
            self.apply(self.menu.items[i], on >> i & 1, -1)
        self.work.domain.rewind(mark)
        return 0

    cdef int visit(self, index depth, uint64_t on, int step, double behind) except -1 nogil:
        """Decide the items from `depth` on. The steps before `step` cost `behind`. Return 1 to stop."""
        cdef const Menu* menu = self.menu
        cdef index mark = self.work.domain.mark, item = menu.items[min(depth, menu.size - 1)]
        cdef int reached = min(self.work.rows.first_column[item] // self.work.rows.m, self.steps), stopped = 0
        cdef flag value
        if depth == menu.size:
            reached = self.steps
        if reached > step and not self.outpriced(behind + self.ahead[step]):
            self.effort += (reached - step) * self.step_seconds
            step, behind = reached, least_cost(self.work, menu.block, reached - 1)
        if depth == menu.size and step == self.steps:
            return self.add(behind, on, False)
        if self.outpriced(behind + self.ahead[step]):
            return self.add(behind + self.ahead[step], on, True)
        self.effort += 3e-8
        if self.exhausted():
            return 1
        for value in range(2):
            if not stopped and self.work.domain.assign(item, value):
                self.apply(item, value, 1)
                stopped = self.visit(depth + 1, on | <uint64_t>value << depth, step, behind)
                self.apply(item, value, -1)
            self.work.domain.rewind(mark)
        return stopped

    cdef inline bint outpriced(self, double cost) noexcept nogil:
        if self.menu.size <= self.few:
            return False
        return cost + dot(self.menu.width, self.prices, self.usage) > self.best + self.margin

    cdef int exhausted(self) except -1 nogil:
        if self.effort < self.next_look:
            return False
        self.next_look = self.effort + 2e-6
        cdef index size = self.size + self.distinct.size * self.distinct.stride * sizeof(double)
        return self.effort > self.allowed or size > MAX_BYTES or self.work.clock.over()

    cdef void apply(self, index item, flag value, double sign) noexcept nogil:
        """Give an item its value (+1) or take that back (-1), in the recursion and in the usage."""
        cdef index p, row
        for p in range(self.work.item_start[item], self.work.item_start[item + 1] if value == ON else 0):
            self.work.recursion.gamma[self.work.item_reading[p]] = sign > 0
        for p in range(self.work.rows.column_start[item], self.work.rows.column_start[item + 1]):
            row = self.patterns.shared_number[self.work.rows.column_row[p]]
            if row >= 0 and (self.work.rows.column_value[p] > 0) == (value == ON):
                self.usage[self.place[row]] += sign * self.patterns.usage_of(p)

    cdef int add(self, double cost, uint64_t on, bint unfinished) except -1 nogil:
        cdef index width = self.menu.width, before = self.distinct.size
        self.usage[width] = unfinished
        memcpy(self.distinct.draft(), self.usage, (width + 1) * sizeof(double))
        cdef index number = self.distinct.file()
        cdef Pattern* kept = <Pattern*>self.distinct.note(number)
        if number == before or cost < kept.cost:
            kept[0] = Pattern(cost, on, unfinished, 0, 0)
        self.effort += 1e-9 * (10 + width) * (PRICINGS if number == before else 2)
        if not unfinished:
            self.best = min(self.best, cost + dot(width, self.prices, self.usage))
        return 0

    cdef int keep(self, Menu* menu) except -1 nogil:
        cdef index i, size = sizeof(Pattern) + menu.width * sizeof(double)
        menu.count, self.size = self.distinct.size, self.size + self.distinct.size * size
        menu.patterns = <Pattern*>self.menus.zeros(menu.count, size)
        menu.usage = <double*>(menu.patterns + menu.count)
        for i in range(menu.count):
            menu.patterns[i] = (<Pattern*>self.distinct.note(i))[0]
            memcpy(menu.usage + i * menu.width, self.distinct.vector(i), menu.width * sizeof(double))
        return 0

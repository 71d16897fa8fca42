"""The greedy schedule: keep switching on whatever lowers the cost most, while the budget allows."""

cimport cython
from libc.math cimport INFINITY

from sensor_scheduler.solvers.native.kernels.domain cimport FREE
from sensor_scheduler.solvers.native.kernels.exchange cimport Exchange, joint_gain
from sensor_scheduler.solvers.native.kernels.filling cimport Filling
from sensor_scheduler.solvers.native.kernels.memory cimport Buffer, Heap, Memory, doubles_of, flag, flags_of, index
from sensor_scheduler.solvers.native.kernels.recursion cimport Block
from sensor_scheduler.solvers.native.kernels.tableau cimport Tableau
from sensor_scheduler.solvers.native.kernels.workspace cimport Workspace

import numpy as np

cdef enum:
    ITEMS_PER_PICK = 200  # a pass over the horizon serves one pick for each this many items of the block
    EXACT_ENTRIES = 500_000  # the largest tableau that is built to rank linked items
    HORIZON = -1  # in place of a step


@cython.final
cdef class Greedy:
    """Where each step has its own budget, the steps are filled in turn, each for its own cost.

    Where steps share one, that would spend it all on the first, so picks are ranked over the whole horizon, by their
    benefit for the share of the budget that they take. A pick changes only its own block's benefits, so the blocks
    wait in a heap.
    """

    cdef Memory memory
    cdef Workspace work
    cdef Filling filling
    cdef Exchange exchange
    cdef Tableau tableau
    cdef Heap blocks, ranked
    cdef Buffer numbers
    cdef double* preference
    cdef double* benefits
    cdef double* share
    cdef index* items
    cdef index* readings
    cdef index* lengths
    cdef index* picked_in  # for each step and then each sensor, the last pass that picked from it
    cdef index passes

    def __init__(self, Workspace work, Filling filling):
        cdef Memory memory = Memory()
        self.memory, self.work, self.filling, self.blocks, self.ranked = memory, work, filling, Heap(), Heap()
        self.items = memory.indices(work.size)
        if work.rows.steps_are_independent():
            self.exchange = Exchange(work)
        else:
            self.tableau, self.numbers = Tableau(work), Buffer()
            self.benefits, self.share = memory.doubles(work.size), memory.doubles(work.size)
            self.readings, self.lengths = memory.indices(work.recursion.readings), memory.indices(work.recursion.steps)
            self.picked_in = memory.indices(work.rows.horizon + work.rows.m)
            self.find_shares()

    def complete(self, preference):
        """Decide the domain's free items, whose demands are met. Once time is up, `preference` ranks the rest."""
        result = np.empty(self.work.size, bool)
        cdef flag* x = flags_of(result, self.work.size)
        cdef int k, steps = self.work.recursion.steps
        cdef bint step_by_step = self.exchange is not None
        self.preference = doubles_of(preference, self.work.size)
        with nogil:
            if not step_by_step:
                self.pick_all(HORIZON)
            elif self.work.weighted[steps - 1]:
                for k in range(steps):
                    if self.work.clock.over():
                        break
                    self.begin_step(k)
                    self.pick_all(k)
            self.filling.fill(self.preference, x)
        return result

    cdef void begin_step(self, int k) noexcept nogil:
        cdef index b
        cdef int weighted = k
        while not self.work.weighted[weighted]:  # a step that weighs nothing borrows the weight of the next that does
            weighted += 1
        self.work.spell(self.work.domain.value, False)
        for b in range(self.work.recursion.count):
            self.exchange.begin(b, k, self.work.recursion.blocks[b].M[weighted])

    cdef int pick_all(self, int k) except -1 nogil:
        cdef index b
        cdef double key
        self.blocks.size = 0
        for b in range(self.work.recursion.count):
            self.blocks.push(-INFINITY, b, b)
        while self.blocks.size and not self.work.clock.over():
            b, self.ranked.size = self.blocks.pop().value, 0
            if k == HORIZON:
                self.rank_over_the_horizon(&self.work.recursion.blocks[b])
            else:
                self.rank_in_step(b, k)
            if self.ranked.size:
                key = self.ranked.entries[0].key
                if not (self.blocks.size and self.blocks.entries[0].key < key):
                    self.pick(&self.work.recursion.blocks[b], k)
                    key = -INFINITY
                self.blocks.push(key, b, b)
        return 0

    cdef int pick(self, const Block* block, int k) except -1 nogil:
        """Picks that share a step or a sensor take from each other's benefit, so they wait for the next pass."""
        cdef index horizon = self.work.rows.horizon, m = self.work.rows.m, item, column
        cdef index picks = 1 if self.work.rows.linked else 1 + horizon * block.m // ITEMS_PER_PICK
        cdef double best = self.ranked.entries[0].key
        if k != HORIZON:
            self.filling.try_on(self.ranked.entries[0].value, self.preference)
            return 0
        self.passes += 1
        while picks and self.ranked.size and self.ranked.entries[0].key <= best / 2:
            item = self.ranked.pop().value
            column = self.work.rows.first_column[item]
            if self.passes in (self.picked_in[column // m], self.picked_in[horizon + column % m]):
                continue
            if self.work.domain.value[item] == FREE and self.filling.try_on(item, self.preference):
                self.picked_in[column // m] = self.picked_in[horizon + column % m] = self.passes
                picks -= 1
        return 0

    cdef int rank_in_step(self, index b, int k) except -1 nogil:
        cdef const Block* block = &self.work.recursion.blocks[b]
        cdef index item
        cdef int j
        self.exchange.follow(b, k, self.work.domain.value)
        for j in range(block.m):
            item = self.work.item_at(block, k, j)
            if self.work.domain.value[item] == FREE:
                self.ranked.push(-self.exchange.benefit[block.sensors[j]], item, item)
        return 0

    cdef int rank_over_the_horizon(self, Block* block) except -1 nogil:
        cdef index count = self.work.list_items(block, self.items), i, item
        if count and not (self.work.rows.linked and self.score_exactly(block, count)):
            self.work.estimate(block, self.work.domain.value, self.benefits)
        for i in range(count):
            item = self.items[i]
            self.preference[item] = self.benefits[item] / self.share[item]
            self.ranked.push(-max(self.preference[item], 0.0), item, item)
        return 0

    cdef int score_exactly(self, Block* block, index count) except -1 nogil:
        """An item that spans steps overlaps with itself, which the estimate misses. Return False where too dear."""
        cdef const index* start = self.work.item_start
        cdef index size = 0, first = 0, i, p, q, own, term
        cdef int last = self.work.recursion.steps - 1
        for i in range(count):
            for p in range(start[self.items[i]], start[self.items[i] + 1]):
                self.readings[size] = self.work.item_reading[p]
                size += 1
        cdef index terms = self.tableau.count_terms(self.readings, size, 0, last)
        if not 0 < terms * size * size <= EXACT_ENTRIES:
            return False
        cdef double* tableau = <double*>self.numbers.reserve(2 * (terms + 1) * size * size, sizeof(double))
        cdef double* small = tableau + 2 * terms * size * size
        cdef const double* S
        self.work.spell_block(block, self.work.domain.value, False)
        self.tableau.write(self.readings, size, 0, last, tableau, self.lengths)
        for i in range(count):
            own = start[self.items[i] + 1] - start[self.items[i]]
            self.benefits[self.items[i]] = 0
            for term in range(terms):
                S = tableau + 2 * term * size * size + first * size + first
                for p in range(own):
                    for q in range(own):
                        small[p * own + q], small[(own + p) * own + q] = S[p * size + q], S[(size + p) * size + q]
                self.benefits[self.items[i]] += joint_gain(own, small, small + own * own)
            first += own
        return True

    cdef void find_shares(self) noexcept:
        """Find the mean share that each item takes of the limits that it counts against."""
        cdef index item, p, limits
        cdef double value, ceiling, total
        for item in range(self.work.size):
            total, limits = 0, 0
            for p in range(self.work.rows.column_start[item], self.work.rows.column_start[item + 1]):
                value, ceiling = self.work.rows.column_value[p], self.work.rows.ceiling[self.work.rows.column_row[p]]
                if 0 < value <= ceiling:
                    total, limits = total + value / ceiling, limits + 1
            self.share[item] = max(total / max(limits, 1), 1e-12)

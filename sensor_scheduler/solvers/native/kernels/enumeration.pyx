"""Scoring every legal choice of some free items at once."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from sensor_scheduler.solvers.native.kernels.domain cimport FREE
from sensor_scheduler.solvers.native.kernels.memory cimport flags_of, indices_of

import numpy as np

MAX_ROWS = 500
CAPACITY = 512  # choices listed at once

cdef enum:
    MAX_ENTRIES = 6_000_000  # of the tableaus at all depths
    MAX_PICKS = 200  # `Subsets` recurses once for each
    ELSEWHERE = 0  # in `group_of`, which otherwise counts groups from 1
    UNCLAIMED = -1

cdef double MAX_ROUNDING = 1e-4  # past this, a pivot could lose its sign


@cython.final
cdef class Enumeration:
    """Plans, and then scores, the choices of some items that are free in the saturated domain.

    Only the steps `first` to `last` are counted, and each item has a sensor in one. Other free items count as on, and
    so does one of these before `first`. One instance serves one thread, and holds one plan at a time.
    """

    def __init__(self, Workspace work):
        cdef Memory memory = Memory()
        self.memory, self.work, self.heap, self.tableaus = memory, work, Heap(), Buffer()
        self.tableau, self.subsets, self.twins = Tableau(work), Subsets(work.domain, work.clock), work.instance.twins
        self.family, self.place = indices_of(self.twins.family, work.size), indices_of(self.twins.place, work.size)
        self.max_rows, self.capacity = min(MAX_ROWS, work.recursion.readings), CAPACITY
        cdef index most = self.max_rows + 1
        self.choice.items, self.choice.edges = memory.indices(most), memory.indices(most)
        self.choice.twin, self.choice.lengths = memory.flags(most), memory.indices(work.recursion.steps)
        self.choice.groups = <Group*>memory.zeros(2 * most, sizeof(Group))
        self.readings, self.ordered, self.ways = memory.indices(most), memory.indices(most), memory.doubles(most)
        self.group_of, self.visited = memory.indices(work.size), memory.indices(work.rows.count)

    def forecast(self, items, int first=0, int last=-1):
        """Plan, by default for whole schedules. Return about how many seconds it would take: infinite, if too many."""
        cdef const index* chosen = indices_of(items, len(items))
        return self.plan_all(chosen, len(items)) if last < 0 else self.plan(chosen, len(items), first, last)

    def most_picks(self, items):
        """Return a number of these free items that no legal schedule exceeds."""
        if len(items) > self.max_rows:
            return len(items)
        self.partition(indices_of(items, len(items)), len(items))
        return self.picks

    def listing(self, double cutoff, double ties=-1):
        """Carry out the plan. Return the choices' bounds and states, the best first; or None, as `run` says."""
        cdef int done
        cdef index i, size = self.work.size
        with nogil:
            done = self.run(cutoff, ties)
        if not done:
            return None
        states = np.empty((self.subsets.found, size), np.uint8)
        cdef flag* state = flags_of(states, 0)
        bounds = []
        for i in range(self.subsets.found):
            self.heap.push(self.bound(i), i, i)
        for i in range(self.subsets.found):
            bounds.append(self.heap.entries[0].key)
            self.fill_in(self.heap.pop().value, state + i * size)
        return bounds, states

    cdef double plan_all(self, const index* free, index count) except -1 nogil:
        return self.plan(free, count, 0, self.work.recursion.steps - 1)

    cdef double plan(self, const index* items, index count, int first, int last) except -1 nogil:
        """Set and return `seconds`: a rough forecast, from counts alone so that searches repeat exactly."""
        cdef Choice* choice = &self.choice
        cdef index i, p, item, start = 0, last_terms = 0
        cdef double choices = 1, share = 0, per_choice
        self.first, self.last, self.seconds, choice.size = first, last, INFINITY, 0
        if not 0 < count <= self.max_rows:
            return INFINITY
        self.partition(items, count)
        if self.picks > MAX_PICKS:
            return INFINITY
        for i in range(count):
            item, choice.edges[i] = choice.items[i], choice.size
            choice.twin[i] = i and self.family[item] == self.family[choice.items[i - 1]]
            for p in range(self.work.item_start[item], self.work.item_start[item + 1]):
                if first <= self.work.readings[self.work.item_reading[p]].step <= last:
                    if choice.size == self.max_rows:
                        return INFINITY
                    self.readings[choice.size] = self.work.item_reading[p]
                    choice.size += 1
            if choice.size == choice.edges[i]:  # it lies past the last step that weighs anything
                return INFINITY
        choice.edges[count] = choice.size
        choice.terms = self.tableau.count_terms(self.readings, choice.size, first, last)
        for i in range(self.groups):
            choices *= self.count_choices(start, &choice.groups[i])
            share = <double>choice.groups[i].most / (choice.groups[i].end - start)
            start = choice.groups[i].end
        if choices > 1e13 or 2 * (self.picks + 1) * choice.terms * choice.size * choice.size > MAX_ENTRIES:
            return INFINITY
        if choice.size > count:
            per_choice = 15.0 * choice.size * choice.size / (count * count)
        elif choice.terms == 1 and choice.groups[self.groups - 1].most >= 3:  # so `screen` does the work
            per_choice = 0.4 + share * (8 + 70 * share)
        else:  # the greater the share of the last group that is picked, the shorter the inner loops
            per_choice = 2 + share * (15 + 70 * share)
        for i in range(max(first, self.work.readings[self.readings[choice.edges[count - 1]]].step), last + 1):
            last_terms += self.work.weighted[i]
        self.seconds = 1e-9 * choices * max(last_terms, 1) * per_choice
        return self.seconds

    cdef int run(self, double cutoff, double ties) except -1 nogil:
        """Have `subsets` list the choices that may cost less than `cutoff`. Any other is dearer, or outdone.

        With `ties` of 0 or more, a cost difference too small to matter, list only those that may be the best. Return
        False where time runs out, or rounding makes the scores worthless.
        """
        cdef Choice* choice = &self.choice
        cdef index entries = 2 * (self.picks + 1) * choice.terms * choice.size * choice.size
        choice.tableau = <double*>self.tableaus.reserve(entries, sizeof(double))
        if entries > self.cleared:  # `screen` reads past the triangles, and arithmetic on junk can be slow
            memset(choice.tableau, 0, entries * sizeof(double))
            self.cleared = entries
        self.work.spell(self.work.domain.value, True)
        self.tableau.write(self.readings, choice.size, self.first, self.last, choice.tableau, choice.lengths)
        cdef double constant = self.work.recursion.cost(self.first, self.last)
        cdef double margin = self.work.recursion.rounding() * constant
        if not (self.work.recursion.rounding() < MAX_ROUNDING and margin <= 0.05 * fabs(cutoff)):
            return False
        self.base = constant - margin
        cdef double window = INFINITY if ties < 0 else 2 * margin if 2 * margin > ties else 0
        return not self.subsets.search(choice, self.base - cutoff, window, self.capacity)

    cdef double bound(self, index listed) noexcept nogil:
        """Return a number that is at most a listed choice's true cost."""
        return self.base - self.subsets.gains[listed]

    cdef void fill_in(self, index listed, flag* state) noexcept nogil:
        """Write the domain's state, with a listed choice made."""
        cdef index i
        memcpy(state, self.work.domain.value, self.work.size)
        for i in range(self.choice.count):
            state[self.choice.items[i]] = self.subsets.picked[listed * self.choice.count + i]

    cdef index best(self) noexcept nogil:
        cdef index i, best = 0
        for i in range(self.subsets.found):
            best = i if self.subsets.gains[i] > self.subsets.gains[best] else best
        return best

    cdef int partition(self, const index* items, index count) except -1 nogil:
        """Lay out the items in groups that each share a row, claiming the tightest rows first. Twins stay together."""
        cdef Group* groups = self.choice.groups
        cdef Group* claimed = groups + self.max_rows
        cdef index i, j, g, row, most, left = count, end = 0
        for i in range(count):
            self.heap.push(self.place[items[i]], 0, items[i])
        for i in range(count):
            self.ordered[i] = self.heap.pop().value
            self.group_of[self.ordered[i]] = UNCLAIMED
        self.groups, self.choice.count = 0, count
        while left:
            row = self.tightest_row(count, &most)
            if row < 0:
                claimed[0] = Group(left, 0, left, 0, 0)  # all that no row limits
                break
            self.groups += 1
            claimed[self.groups] = self.claim(row, most)
            left -= claimed[self.groups].end
        self.groups = self.picks = 0
        for i in range(count):  # each group goes where its first item stood
            g = self.group_of[self.ordered[i]]
            if g != ELSEWHERE:
                for j in range(i, count):
                    if self.group_of[self.ordered[j]] == g:
                        self.choice.items[end], self.group_of[self.ordered[j]] = self.ordered[j], ELSEWHERE
                        end += 1
                groups[self.groups] = claimed[max(g, 0)]
                groups[self.groups].end = end
                self.groups, self.picks = self.groups + 1, self.picks + claimed[max(g, 0)].most
        for g in range(self.groups - 1, 0, -1):
            groups[g - 1].later_least = groups[g].later_least + groups[g].least
            groups[g - 1].later_most = groups[g].later_most + groups[g].most
        return 0

    cdef index tightest_row(self, index count, index* best_most) noexcept nogil:
        """Return the row that fits the least share of its unclaimed items, or -1 where each fits them all."""
        cdef index i, item, c, p, row, members, most, best = -1
        cdef double room, best_share = 1
        self.visit += 1
        for i in range(count):
            item = self.ordered[i]
            for c in range(self.work.rows.column_start[item], self.work.rows.column_start[item + 1]):
                row = self.work.rows.column_row[c]
                if self.group_of[item] != UNCLAIMED or self.visited[row] == self.visit:
                    continue
                self.visited[row], members, most, room = self.visit, 0, 0, self.work.domain.slack[row]
                for p in range(self.work.rows.row_start[row], self.work.rows.row_start[row + 1]):
                    if self.work.rows.row_value[p] > 0 and self.group_of[self.work.rows.row_item[p]] == UNCLAIMED:
                        room -= self.work.rows.row_value[p]
                        members, most = members + 1, most + (room >= 0)
                if most < best_share * members:
                    best, best_share, best_most[0] = row, <double>most / members, most
        return best

    cdef Group claim(self, index row, index most) noexcept nogil:
        """Make the newest group of a row's unclaimed items, with their number as its `end`.

        With fewer than `least`, another could be switched on whatever else is chosen, so that choice need not be tried.
        """
        cdef index p, item, members = 0, least = 0
        cdef double room = self.work.domain.slack[row]
        cdef bint alone = True
        for p in range(self.work.rows.row_start[row + 1] - 1, self.work.rows.row_start[row] - 1, -1):
            item = self.work.rows.row_item[p]
            if self.work.rows.row_value[p] > 0 and self.group_of[item] == UNCLAIMED:
                self.group_of[item], room = self.groups, room - self.work.rows.row_value[p]
                members, least = members + 1, least + (room >= 0)
                alone = alone and self.work.domain.binding[item] == 1
            elif self.work.domain.value[item] == FREE:
                alone = False
        return Group(members, least if alone else 0, most, 0, 0)

    cdef double count_choices(self, index start, const Group* group) noexcept nogil:
        """Count the ways to pick from a group, where a twin comes only with the one before it."""
        cdef double* ways = self.ways  # by the number picked
        cdef index stop, picked, own
        cdef double total = 0
        for picked in range(group.most + 1):
            ways[picked] = picked == 0
        while start < group.end:
            stop = start + 1
            while stop < group.end and self.choice.twin[stop]:
                stop += 1
            for picked in range(group.most, 0, -1):
                for own in range(1, min(picked, stop - start) + 1):
                    ways[picked] += ways[picked - own]
            start = stop
        for picked in range(group.least, group.most + 1):
            total += ways[picked]
        return total

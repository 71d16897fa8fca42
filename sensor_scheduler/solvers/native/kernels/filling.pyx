"""Completing a domain to a whole schedule within the budget, by a preference for each item."""

cimport cython

from sensor_scheduler.solvers.native.kernels.domain cimport FREE, OFF, ON
from sensor_scheduler.solvers.native.kernels.memory cimport doubles_of, flags_of

import numpy as np

cdef enum:
    SETBACKS = 400
    STRETCH = 2_000  # entries of H


@cython.final
cdef class Filling:
    """Limits alone allow all off. Demands, such as `max_off`, need a search. One instance serves one thread."""

    def __init__(self, Domain domain):
        self.memory, self.domain, self.rows, self.heap = Memory(), domain, domain.rows, Heap()
        self.marks = self.memory.indices(self.rows.items + 1)

    def meet_demands(self, preference):
        """Switch on preferred items until leaving the free ones off keeps every row.

        The search soon gives up, and the domain is then as it was.
        """
        cdef const double* liking = doubles_of(preference, self.rows.items)
        with nogil:
            met = self.meet(liking, -1)
        return met

    def round_off(self, preference):
        """Return a schedule within the domain that follows some preferences, if one is found quickly."""
        result = np.empty(self.rows.items, bool)
        cdef const double* liking = doubles_of(preference, self.rows.items)
        cdef flag* x = flags_of(result, self.rows.items)
        cdef index mark = self.domain.mark
        with nogil:
            met = self.meet(liking, -1)
            if met:
                self.fill(liking, x)
            self.domain.rewind(mark)
        return result if met else None

    cdef bint meet(self, const double* preference, index since) noexcept nogil:
        """As `meet_demands`. `since` is a mark at which they were met, or -1."""
        # A failed choice can cost a pass over all of H.
        cdef index setbacks = min(SETBACKS if since < 0 else SETBACKS // 40, 3 + 3_000_000 // (1 + self.rows.entries))
        cdef index start = self.domain.mark, choices = 0, item
        while True:
            item, self.marks[choices] = self.needed(preference, since), self.domain.mark
            if item < 0:
                return True
            if self.domain.try_fix(item, ON):
                choices += 1
                continue
            setbacks -= 1
            while setbacks < 0 or not self.domain.try_fix(item, OFF):
                if not choices or setbacks < 0:
                    self.domain.rewind(start)
                    return False
                choices, setbacks = choices - 1, setbacks - 1
                item = self.domain.trail[self.marks[choices]]
                self.domain.rewind(self.marks[choices])

    cdef bint try_on(self, index item, const double* preference) noexcept nogil:
        """Switch on an item with all that it calls for, or else off. Demands must be met before, and stay met."""
        cdef index mark = self.domain.mark
        if self.domain.try_fix(item, ON) and self.meet(preference, mark):
            return True
        self.domain.rewind(mark)
        self.domain.try_fix(item, OFF)
        return False

    cdef int fill(self, const double* preference, flag* x) except -1 nogil:
        """Try every free item, the most preferred first, and write the schedule. Demands must be met before."""
        cdef index item
        for item in range(self.rows.items):
            if self.domain.value[item] == FREE:
                self.heap.push(-preference[item], item, item)
        while self.heap.size:
            item = self.heap.pop().value
            if self.domain.value[item] == FREE:
                self.try_on(item, preference)
        for item in range(self.rows.items):
            x[item] = self.domain.value[item] == ON
        return 0

    cdef index needed(self, const double* preference, index since) noexcept nogil:
        """Return an item to switch on for a row that would break were all free items off; -1 where none would.

        The row is the one with the fewest ways left, and the item its most preferred. No row was in that state at
        the mark `since`, so only those that items switched on since then weigh on are looked at. With -1 all are,
        though in a large H only a stretch at a time.
        """
        cdef index t, p, item, row, start = self.cursor, seen = 0, fewest = self.rows.items + 1, chosen = -1
        if not self.rows.has_demands:
            return -1
        if since >= 0:
            for t in range(since, self.domain.mark):
                item = self.domain.trail[t]
                for p in range(self.rows.column_start[item], self.rows.column_start[item + 1]):
                    if self.domain.value[item] == ON and self.rows.column_value[p] > 0:
                        self.consider(self.rows.column_row[p], preference, &fewest, &chosen)
            return chosen
        for t in range(self.rows.count):
            row = (start + t) % self.rows.count
            self.consider(row, preference, &fewest, &chosen)
            if chosen < 0:
                self.cursor = row
            elif seen > STRETCH:
                break
            else:
                seen += self.rows.row_start[row + 1] - self.rows.row_start[row]
        return chosen

    cdef void consider(self, index row, const double* preference, index* fewest, index* chosen) noexcept nogil:
        cdef index p, item, best = -1, ways = 0
        cdef double slack = self.domain.slack[row]
        for p in range(self.rows.row_start[row], self.rows.row_start[row + 1]):
            if self.rows.row_value[p] > 0:
                break
            item = self.rows.row_item[p]
            if self.domain.value[item] == FREE:
                slack += self.rows.row_value[p]
                ways += 1
                if best < 0 or preference[item] >= preference[best]:
                    best = item
        if slack < 0 and ways < fewest[0]:
            chosen[0], fewest[0] = best, ways

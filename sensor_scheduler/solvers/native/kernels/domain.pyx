"""Which items are on, off or still free under H x <= b, with what each choice implies."""

cimport cython
from libc.math cimport fabs
from libc.string cimport memmove, memset

from sensor_scheduler.solvers.native.kernels.memory cimport flags_of

import numpy as np


@cython.final
cdef class Domain:
    """A partial assignment that can be extended and rolled back. One instance serves one thread.

    A row's slack is b less the least that H x can still be. A free item whose coefficient exceeds the slack is forced.
    `mark` counts the items fixed since `load`, and `undo` returns to an earlier mark.
    """

    def __init__(self, Rows rows):
        self.memory, self.rows = Memory(), rows
        self.slack = self.memory.doubles(rows.count)
        self.saved_slack = self.memory.doubles(rows.entries)  # restored, not added back, so that rounding cannot drift
        self.trail, self.binding = self.memory.indices(rows.items), self.memory.indices(rows.items)
        self.state = np.empty(rows.items, np.uint8)
        self.value = flags_of(self.state, rows.items)
        memset(self.value, FREE, rows.items)

    def load(self, state):
        """Start from `state`, and fix what it implies. Return False where it breaks a row."""
        return self.start_from(flags_of(state, self.rows.items))

    def fix(self, index item, flag value):
        """Fix an item and what that implies. Where a row breaks, change nothing and return False."""
        return self.try_fix(item, value)

    def undo(self, index mark):
        """Free every item that was fixed after `mark`."""
        self.rewind(mark)

    def saturate(self):
        """Switch on each free item that no row can object to, since a reading never raises the cost."""
        self.switch_on_spare()

    def drop(self, useless):
        """Switch off those free items among the `useless` that no row can miss, whatever the others do."""
        cdef Rows rows = self.rows
        dropped = np.logical_and(useless, self.state == <int>FREE)
        cdef flag* off = flags_of(dropped, rows.items)
        cdef index row, p, item
        cdef double most
        cdef bint changed = rows.has_demands
        while changed:
            changed = False
            for row in range(rows.count):
                most = 0
                for p in range(rows.row_start[row], rows.row_start[row + 1]):
                    item = rows.row_item[p]
                    if self.value[item] == FREE and (rows.row_value[p] < 0 or not off[item]):
                        most += fabs(rows.row_value[p])
                for p in range(rows.row_start[row], rows.row_start[row + 1] if most > self.slack[row] else 0):
                    if rows.row_value[p] < 0 and off[rows.row_item[p]]:
                        off[rows.row_item[p]], changed = False, True
        for item in range(rows.items):
            if off[item]:
                self.try_fix(item, OFF)

    cdef bint start_from(self, const flag* state) noexcept nogil:
        cdef index row, p
        cdef flag value
        cdef double least
        memmove(self.value, state, self.rows.items)
        self.mark = self.saved = 0
        for row in range(self.rows.count):
            least = 0
            for p in range(self.rows.row_start[row], self.rows.row_start[row + 1]):
                value = self.value[self.rows.row_item[p]]
                if value == ON or (value == FREE and self.rows.row_value[p] < 0):
                    least += self.rows.row_value[p]
            self.slack[row] = self.rows.ceiling[row] - least
        for row in range(self.rows.count):
            if not self.enforce(row):
                return False
        return self.propagate(0)

    cdef bint try_fix(self, index item, flag value) noexcept nogil:
        cdef index mark = self.mark
        if self.value[item] != FREE:
            return self.value[item] == value
        if self.assign(item, value) and self.propagate(mark):
            return True
        self.rewind(mark)
        return False

    cdef bint assign(self, index item, flag value) noexcept nogil:
        """Fix a free item, but nothing that it implies. Return whether its rows can still be kept."""
        cdef index p, row
        cdef bint kept = True
        self.value[item] = value
        self.trail[self.mark] = item
        self.mark += 1
        for p in range(self.rows.column_start[item], self.rows.column_start[item + 1]):
            if (self.rows.column_value[p] > 0) == (value == ON):
                row = self.rows.column_row[p]
                self.saved_slack[self.saved] = self.slack[row]
                self.saved += 1
                self.slack[row] -= fabs(self.rows.column_value[p])
                kept &= self.slack[row] >= 0
        return kept

    cdef void rewind(self, index mark) noexcept nogil:
        cdef index item, p
        while self.mark > mark:
            self.mark -= 1
            item = self.trail[self.mark]
            for p in range(self.rows.column_start[item + 1] - 1, self.rows.column_start[item] - 1, -1):
                if (self.rows.column_value[p] > 0) == (self.value[item] == ON):
                    self.saved -= 1
                    self.slack[self.rows.column_row[p]] = self.saved_slack[self.saved]
            self.value[item] = FREE

    cdef void switch_on_spare(self) noexcept nogil:
        """Also count, in `binding`, the rows that can object to each item."""
        cdef index row, p, item, before = -1
        while before != self.mark:
            before = self.mark
            memset(self.binding, 0, self.rows.items * sizeof(index))
            for row in range(self.rows.count):
                if self.can_bind(row):
                    for p in range(self.rows.row_start[row], self.rows.row_start[row + 1]):
                        self.binding[self.rows.row_item[p]] += self.rows.row_value[p] > 0
            for item in range(self.rows.items):
                if self.value[item] == FREE and not self.binding[item]:
                    self.try_fix(item, ON)

    cdef bint can_bind(self, index row) noexcept nogil:
        """Say whether some choice of the free items breaks the row."""
        cdef double reach = 0
        cdef index p
        for p in range(self.rows.row_start[row], self.rows.row_start[row + 1]):
            if self.value[self.rows.row_item[p]] == FREE:
                reach += fabs(self.rows.row_value[p])
                if reach > self.slack[row]:
                    return True
        return False

    cdef index list_free(self, index* items) noexcept nogil:
        cdef index item, count = 0
        for item in range(self.rows.items):
            if self.value[item] == FREE:
                items[count] = item
                count += 1
        return count

    cdef bint enforce(self, index row) noexcept nogil:
        cdef index p
        cdef double value
        if self.slack[row] < 0:
            return False
        if self.slack[row] < self.rows.largest[row]:
            for p in range(self.rows.row_start[row], self.rows.row_start[row + 1]):
                value = self.rows.row_value[p]
                if self.value[self.rows.row_item[p]] == FREE and fabs(value) > self.slack[row]:
                    if not self.assign(self.rows.row_item[p], ON if value < 0 else OFF):
                        return False
        return True

    cdef bint propagate(self, index mark) noexcept nogil:
        """Enforce the rows that lost slack to the items fixed since `mark`, and to those that they force."""
        cdef index item, p
        while mark < self.mark:
            item = self.trail[mark]
            mark += 1
            for p in range(self.rows.column_start[item], self.rows.column_start[item + 1]):
                if (self.rows.column_value[p] > 0) == (self.value[item] == ON):
                    if not self.enforce(self.rows.column_row[p]):
                        return False
        return True

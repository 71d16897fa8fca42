"""Which items are on, off or still free under H x <= b, with what each choice implies."""

from libc.math cimport fabs

import numpy as np

cdef enum:
    STRETCH = 20_000  # entries of H


cdef class Domain:
    """A partial assignment that can be extended and rolled back. One instance serves one thread.

    A row's slack is b less the least that H x can still be. A free item whose coefficient exceeds the slack is forced.
    `mark` counts the items fixed since `load`, and `undo` returns to an earlier mark.
    """

    def __init__(self, rows):
        self.row_start, self.row_item, self.row_value = rows.row_start, rows.row_item, rows.row_value
        self.column_start, self.column_row, self.column_value = rows.column_start, rows.column_row, rows.column_value
        self.ceiling = rows.ceiling
        self.rows, self.items = len(rows.ceiling), len(rows.column_start) - 1
        self.slack, self.largest = np.zeros((2, self.rows))
        self.saved_slack = np.empty(len(rows.row_value))  # restored, not added back, so that rounding cannot drift
        self.trail, self.binding = np.zeros((2, self.items), np.intp)
        self.value = self.state = np.full(self.items, FREE, np.uint8)
        cdef Py_ssize_t row, p
        for row in range(self.rows):
            for p in range(self.row_start[row], self.row_start[row + 1]):
                self.largest[row] = max(self.largest[row], fabs(self.row_value[p]))

    def load(self, const unsigned char[::1] state):
        """Start from `state`, and fix what it implies. Return False where it breaks a row."""
        cdef Py_ssize_t row, p
        cdef unsigned char value
        cdef bint consistent = True
        self.value[:] = state
        self.mark = self.saved = self.cursor = 0
        with nogil:
            for row in range(self.rows):
                self.slack[row] = self.ceiling[row]
                for p in range(self.row_start[row], self.row_start[row + 1]):
                    value = self.value[self.row_item[p]]
                    if value == ON or (value == FREE and self.row_value[p] < 0):
                        self.slack[row] -= self.row_value[p]
            for row in range(self.rows):
                consistent = consistent and self.enforce(row)
            consistent = consistent and self.propagate(0)
        return consistent

    cpdef bint fix(self, Py_ssize_t item, unsigned char value):
        """Fix an item and what that implies. Where a row breaks, change nothing and return False."""
        return self.try_fix(item, value)

    cpdef void undo(self, Py_ssize_t mark):
        """Free every item that was fixed after `mark`."""
        self.rewind(mark)

    def saturate(self):
        """Switch on each free item that no row can object to, since a reading never raises the cost."""
        cdef Py_ssize_t row, p, item, before = -1
        with nogil:
            while before != self.mark:
                before = self.mark
                self.binding[:] = 0
                for row in range(self.rows):
                    if self.can_bind(row):
                        for p in range(self.row_start[row], self.row_start[row + 1]):
                            self.binding[self.row_item[p]] += self.row_value[p] > 0
                for item in range(self.items):
                    if self.value[item] == FREE and not self.binding[item]:
                        self.try_fix(item, ON)

    def needed(self, const double[::1] preference, Py_ssize_t since):
        """Return an item to switch on for a row that would break were all free items off; -1 where none would.

        The row is the one with the fewest ways left, and the item its most preferred. No row was in that state at
        the mark `since`, so only those that items switched on since then weigh on are looked at. With -1 all are,
        though in a large H only a stretch at a time.
        """
        cdef Py_ssize_t t, p, item, row, start = self.cursor, seen = 0, fewest = self.items + 1, chosen = -1
        with nogil:
            if since >= 0:
                for t in range(since, self.mark):
                    item = self.trail[t]
                    for p in range(self.column_start[item], self.column_start[item + 1]):
                        if self.value[item] == ON and self.column_value[p] > 0:
                            self.consider(self.column_row[p], preference, &fewest, &chosen)
            else:
                for t in range(self.rows):
                    row = (start + t) % self.rows
                    self.consider(row, preference, &fewest, &chosen)
                    if chosen < 0:
                        self.cursor = row
                    elif seen > STRETCH:
                        break
                    else:
                        seen += self.row_start[row + 1] - self.row_start[row]
        return chosen

    def partition(self, const Py_ssize_t[::1] items):
        """Split free items into groups that each share a row, the tightest rows first. Call `saturate` before.

        Return (positions in `items`, least, most) for each group. No more than `most` of a group fit its row. With
        fewer than `least`, another could be switched on whatever else is chosen, so that choice need not be tried.
        """
        cdef Py_ssize_t[::1] position = np.full(self.items, -1, np.intp)
        cdef Py_ssize_t row, best_row, best_most = 0, p, item, count, most, least, left = len(items)
        cdef double room, best_ratio
        cdef bint alone
        for p in range(left):
            position[items[p]] = p
        groups = []
        while left:
            best_row, best_ratio = -1, 1
            for row in range(self.rows):
                count, most, room = 0, 0, self.slack[row]
                for p in range(self.row_start[row], self.row_start[row + 1]):
                    if self.row_value[p] > 0 and position[self.row_item[p]] >= 0:
                        room -= self.row_value[p]
                        count += 1
                        most += room >= 0
                if most < best_ratio * count:
                    best_row, best_ratio, best_most = row, <double>most / count, most
            if best_row < 0:
                groups.append(([p for p in range(len(items)) if position[items[p]] >= 0], 0, left))
                break
            members, least, room, alone = [], 0, self.slack[best_row], True
            for p in range(self.row_start[best_row + 1] - 1, self.row_start[best_row] - 1, -1):
                item = self.row_item[p]
                if self.row_value[p] > 0 and position[item] >= 0:
                    members.append(position[item])
                    position[item] = -1
                    room -= self.row_value[p]
                    least += room >= 0
                    alone = alone and self.binding[item] == 1
                elif self.value[item] == FREE:
                    alone = False
            groups.append((sorted(members), least if alone else 0, best_most))
            left -= len(members)
        return groups

    def flip(self, double[::1] room, Py_ssize_t item, double sign):
        """Switch an item of a whole schedule on (+1) or off (-1) in room = b - H x. Return the rise in broken rows."""
        cdef Py_ssize_t p, row, broken = 0
        for p in range(self.column_start[item], self.column_start[item + 1]):
            row = self.column_row[p]
            broken -= room[row] < 0
            room[row] -= sign * self.column_value[p]
            broken += room[row] < 0
        return broken

    cdef bint try_fix(self, Py_ssize_t item, unsigned char value) noexcept nogil:
        cdef Py_ssize_t mark = self.mark
        if self.value[item] != FREE:
            return self.value[item] == value
        self.assign(item, value)
        if self.propagate(mark):
            return True
        self.rewind(mark)
        return False

    cdef void rewind(self, Py_ssize_t mark) noexcept nogil:
        cdef Py_ssize_t item, p
        while self.mark > mark:
            self.mark -= 1
            item = self.trail[self.mark]
            for p in range(self.column_start[item + 1] - 1, self.column_start[item] - 1, -1):
                if (self.column_value[p] > 0) == (self.value[item] == ON):
                    self.saved -= 1
                    self.slack[self.column_row[p]] = self.saved_slack[self.saved]
            self.value[item] = FREE

    cdef void assign(self, Py_ssize_t item, unsigned char value) noexcept nogil:
        cdef Py_ssize_t p
        self.value[item] = value
        self.trail[self.mark] = item
        self.mark += 1
        for p in range(self.column_start[item], self.column_start[item + 1]):
            if (self.column_value[p] > 0) == (value == ON):
                self.saved_slack[self.saved] = self.slack[self.column_row[p]]
                self.saved += 1
                self.slack[self.column_row[p]] -= fabs(self.column_value[p])

    cdef bint enforce(self, Py_ssize_t row) noexcept nogil:
        cdef Py_ssize_t p
        if self.slack[row] < 0:
            return False
        if self.slack[row] < self.largest[row]:
            for p in range(self.row_start[row], self.row_start[row + 1]):
                if self.value[self.row_item[p]] == FREE and fabs(self.row_value[p]) > self.slack[row]:
                    self.assign(self.row_item[p], ON if self.row_value[p] < 0 else OFF)
        return True

    cdef bint propagate(self, Py_ssize_t mark) noexcept nogil:
        """Enforce the rows that lost slack to the items fixed since `mark`, and to those that they force."""
        cdef Py_ssize_t item, p
        while mark < self.mark:
            item = self.trail[mark]
            mark += 1
            for p in range(self.column_start[item], self.column_start[item + 1]):
                if (self.column_value[p] > 0) == (self.value[item] == ON) and not self.enforce(self.column_row[p]):
                    return False
        return True

    cdef void consider(self, Py_ssize_t row, const double[::1] preference, Py_ssize_t* fewest,
                       Py_ssize_t* chosen) noexcept nogil:
        cdef Py_ssize_t p, item, best = -1, ways = 0
        cdef double slack = self.slack[row]
        for p in range(self.row_start[row], self.row_start[row + 1]):
            if self.row_value[p] > 0:
                break
            item = self.row_item[p]
            if self.value[item] == FREE:
                slack += self.row_value[p]
                ways += 1
                if best < 0 or preference[item] >= preference[best]:
                    best = item
        if slack < 0 and ways < fewest[0]:
            chosen[0], fewest[0] = best, ways

    cdef bint can_bind(self, Py_ssize_t row) noexcept nogil:
        """Say whether some choice of the free items breaks the row."""
        cdef double reach = 0
        cdef Py_ssize_t p
        for p in range(self.row_start[row], self.row_start[row + 1]):
            if self.value[self.row_item[p]] == FREE:
                reach += fabs(self.row_value[p])
        return reach > self.slack[row]

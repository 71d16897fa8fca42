"""The search's variables, and the budget over them.

An item is one sensor at one step, or at several where H forces those to be equal, as `select` does.
"""

cimport cython
from libc.math cimport fabs
from libc.stdlib cimport qsort

from sensor_scheduler.solvers.native.kernels.memory cimport as_array, doubles_of, indices_of

import numpy as np


cdef struct Term:
    double value
    index item


cdef int by_value(const void* first, const void* second) noexcept nogil:
    cdef const Term* a = <const Term*>first
    cdef const Term* b = <const Term*>second
    if a.value != b.value:
        return -1 if a.value < b.value else 1
    return -1 if a.item < b.item else 1


cdef inline index earliest(const index* equal_to, index column) noexcept:
    while equal_to[column] != column:
        column = equal_to[column]
    return column


@cython.final
cdef class Rows:
    """H x <= ceiling over the items, by row and by column. Within a row, the coefficients ascend.

    Items are numbered in the order of their first columns. `has_demands` says whether switching an item off can ever
    break a row, and `linked` whether some item stands for several columns.
    """

    def __init__(self, constraints, index horizon, index m):
        H, ceiling = constraints.H, np.ascontiguousarray(constraints.ceiling, float)
        starts, columns = np.ascontiguousarray(H.indptr, np.intp), np.ascontiguousarray(H.indices, np.intp)
        values = np.ascontiguousarray(H.data, float)
        self.memory, self.horizon, self.m, self.count = Memory(), horizon, m, len(ceiling)
        cdef const index* start = indices_of(starts, self.count + 1)
        cdef const index* column = indices_of(columns, start[self.count])
        cdef const double* value = doubles_of(values, start[self.count])
        self.link_columns(start, column, value, doubles_of(ceiling, self.count))
        self.write_rows(start, column, value, doubles_of(ceiling, self.count))
        self.write_columns()

    @property
    def item_of(self):
        """The item of each step and sensor, horizon x m."""
        return as_array(self.item_at, self.horizon * self.m, np.intp).reshape(self.horizon, self.m)

    @property
    def column_of(self):
        """Each item's first column."""
        return as_array(self.first_column, self.items, np.intp)

    def arrays(self):
        """Return the rows as a sparse matrix's (values, items, starts), and their ceilings."""
        values, items = as_array(self.row_value, self.entries, float), as_array(self.row_item, self.entries, np.intp)
        starts = as_array(self.row_start, self.count + 1, np.intp)
        return (values, items, starts), as_array(self.ceiling, self.count, float)

    def column(self, index item):
        """Return a key that is equal for items that H cannot tell apart."""
        cdef index first = self.column_start[item], size = self.column_start[item + 1] - first
        rows = (<char*>(self.column_row + first))[: size * sizeof(index)]
        return rows, (<char*>(self.column_value + first))[: size * sizeof(double)]

    def steps_are_independent(self):
        """Say whether each item and each row keeps to one step."""
        cdef index row, p
        for row in range(self.count):
            for p in range(self.row_start[row] + 1, self.row_start[row + 1]):
                if self.last_step[self.row_item[p]] != self.last_step[self.row_item[p - 1]]:
                    return False
        return not self.linked

    cdef double room(self, index row, const flag* x) noexcept nogil:
        """Return what a whole schedule leaves of a row's ceiling."""
        cdef double used = 0
        cdef index p
        for p in range(self.row_start[row], self.row_start[row + 1]):
            used += self.row_value[p] * x[self.row_item[p]]
        return self.ceiling[row] - used

    cdef bint allow(self, const flag* x) noexcept nogil:
        cdef index row
        for row in range(self.count):
            if self.room(row, x) < 0:
                return False
        return True

    cdef int link_columns(self, const index* start, const index* column, const double* value,
                          const double* ceiling) except -1:
        """Make one item of any two columns of a sensor that each say "if this is on, so is that" of the other."""
        cdef index width = self.horizon * self.m, row, cause, effect, a, b, c
        cdef index* equal_to = self.memory.indices(width)
        for c in range(width):
            equal_to[c] = c
        implications = set()
        for row in range(self.count):
            if start[row + 1] - start[row] == 2:
                cause = start[row] + (value[start[row]] < value[start[row] + 1])
                effect = 2 * start[row] + 1 - cause
                a, b = column[cause], column[effect]
                if value[cause] > ceiling[row] and value[effect] < 0 and a % self.m == b % self.m:
                    implications.add(a * width + b)
                    if b * width + a in implications:
                        a, b = earliest(equal_to, a), earliest(equal_to, b)
                        equal_to[max(a, b)] = min(a, b)
        self.item_at, self.first_column = self.memory.indices(width), self.memory.indices(width)
        self.last_step = self.memory.indices(width)
        for c in range(width):
            if equal_to[c] == c:
                self.item_at[c], self.first_column[self.items] = self.items, c
                self.items += 1
            else:
                self.item_at[c] = self.item_at[equal_to[c]]
            self.last_step[self.item_at[c]] = c // self.m
        self.linked = self.items < width
        return 0

    cdef int write_rows(self, const index* start, const index* column, const double* value,
                        const double* ceiling) except -1:
        """Linking empties some rows and makes others repeat. Keep one of each that still says something."""
        cdef Memory memory = self.memory, scratch = Memory()
        cdef index given = self.count, row, p, size, item
        cdef double* total = scratch.doubles(self.items)
        cdef Term* terms = <Term*>scratch.zeros(self.items + 1, sizeof(Term))
        cdef bint ascending
        self.row_start, self.row_item = memory.indices(given + 1), memory.indices(start[given])
        self.row_value, self.count = memory.doubles(start[given]), 0
        self.ceiling, self.largest = memory.doubles(given), memory.doubles(given)
        seen = set()
        for row in range(given):
            for p in range(start[row], start[row + 1]):
                total[self.item_at[column[p]]] += value[p]
            size, ascending = 0, True
            for p in range(start[row], start[row + 1]):
                item = self.item_at[column[p]]
                if total[item]:
                    ascending = ascending and (not size or terms[size - 1].value <= total[item])
                    terms[size], total[item] = Term(total[item], item), 0
                    size += 1
            if not size and ceiling[row] >= 0:
                continue
            if not ascending:
                qsort(terms, size, sizeof(Term), by_value)
            if self.linked:
                terms[size] = Term(ceiling[row], -1)
                key = (<char*>terms)[: (size + 1) * sizeof(Term)]
                if key in seen:
                    continue
                seen.add(key)
            for p in range(size):
                self.row_item[self.entries + p], self.row_value[self.entries + p] = terms[p].item, terms[p].value
                self.largest[self.count] = max(self.largest[self.count], fabs(terms[p].value))
                self.has_demands |= terms[p].value < 0
            self.ceiling[self.count] = ceiling[row]
            self.entries, self.count = self.entries + size, self.count + 1
            self.row_start[self.count] = self.entries
        return 0

    cdef int write_columns(self) except -1:
        cdef index row, p, item
        cdef index* start = self.memory.indices(self.items + 2)
        self.column_row, self.column_value = self.memory.indices(self.entries), self.memory.doubles(self.entries)
        for p in range(self.entries):
            start[self.row_item[p] + 2] += 1
        for item in range(self.items):
            start[item + 2] += start[item + 1]
        for row in range(self.count):  # start[item + 1] moves from the item's start to its end
            for p in range(self.row_start[row], self.row_start[row + 1]):
                item = self.row_item[p]
                self.column_row[start[item + 1]], self.column_value[start[item + 1]] = row, self.row_value[p]
                start[item + 1] += 1
        self.column_start = start
        return 0

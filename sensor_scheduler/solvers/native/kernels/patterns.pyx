"""A problem of independent blocks, as a choice of one pattern for each: its sensors' part of the schedule."""

cimport cython
from libc.math cimport fabs, floor, frexp, ldexp

from sensor_scheduler.solvers.native.kernels.domain cimport FREE


@cython.final
cdef class Patterns:
    """Each block that the domain leaves a choice has a menu, which `Listing` fills. The usages must fit the `room`.

    A row is shared if it can bind and has free items in several blocks. An item uses it by being on if its coefficient
    is positive, and by being off otherwise. Usages are rounded down to a fine grid, which excludes no schedule and
    makes their sums exact. `settled` is the cost of the other blocks, and `prices` are the shared rows'.
    """

    def __init__(self, Workspace work):
        cdef Memory memory = Memory()
        self.memory, self.work, self.menus = memory, work, <Menu*>memory.zeros(work.recursion.count, sizeof(Menu))
        cdef index* items = memory.indices(work.size)
        cdef index b
        cdef Menu* menu
        with nogil:
            for b in range(work.recursion.count):
                menu = &self.menus[self.count]
                menu.block, menu.items = &work.recursion.blocks[b], items
                menu.size = work.list_items(menu.block, items)
                items, self.most_items = items + menu.size, max(self.most_items, menu.size)
                self.count += menu.size > 0
                if not menu.size:
                    work.spell_block(menu.block, work.domain.value, False)
                    self.settled += least_cost(work, menu.block, work.recursion.steps - 1)
        self.find_shared_rows()

    cdef int find_shared_rows(self) except -1:
        cdef index rows = self.work.rows.count, b, i, p, item, row, count = 0
        cdef index* last_menu = self.memory.indices(rows)  # from 1
        cdef index* met = self.memory.indices(self.work.rows.entries)
        cdef double total
        cdef int exponent
        cdef Menu* menu
        self.shared_number, self.prices = self.memory.indices(rows), self.memory.doubles(rows)
        self.room, self.unit = self.memory.doubles(rows), self.memory.doubles(rows)
        self.largest = self.memory.doubles(rows)
        for b in range(self.count):
            menu = &self.menus[b]
            menu.rows = met + count
            for i in range(menu.size):
                item = menu.items[i]
                for p in range(self.work.rows.column_start[item], self.work.rows.column_start[item + 1]):
                    row = self.work.rows.column_row[p]
                    if last_menu[row] != b + 1:
                        last_menu[row], met[count] = b + 1, row
                        self.shared_number[row] += 1  # for now, the blocks that meet it
                        count, menu.width = count + 1, menu.width + 1
        for row in range(rows):
            if self.shared_number[row] < 2 or not self.work.domain.can_bind(row):
                self.shared_number[row] = -1
                continue
            self.shared_number[row], total = self.shared, 0
            for p in range(self.work.rows.row_start[row], self.work.rows.row_start[row + 1]):
                if self.work.domain.value[self.work.rows.row_item[p]] == FREE:
                    total += fabs(self.work.rows.row_value[p])
            frexp(total, &exponent)
            self.unit[self.shared], self.largest[self.shared] = ldexp(1, exponent - 50), self.work.rows.largest[row]
            self.room[self.shared] = on_grid(self.work.domain.slack[row], self.unit[self.shared])
            self.shared += 1
        for b in range(self.count):
            menu, count = &self.menus[b], 0
            for i in range(menu.width):
                menu.rows[count] = self.shared_number[menu.rows[i]]
                count += menu.rows[count] >= 0
            menu.width = count
        return 0

    cdef double usage_of(self, index entry) noexcept nogil:
        """Return the usage that an entry of the columns of H stands for, in a shared row."""
        cdef index row = self.shared_number[self.work.rows.column_row[entry]]
        return on_grid(fabs(self.work.rows.column_value[entry]), self.unit[row])

    cdef void write(self, const Menu* menu, index pattern, flag* x) noexcept nogil:
        """Set a block's free items to one of its patterns."""
        cdef index i
        for i in range(menu.size):
            x[menu.items[i]] = menu.patterns[pattern].on >> i & 1


cdef inline double on_grid(double value, double unit) noexcept nogil:
    return floor(value / unit) * unit


cdef double least_cost(Workspace work, Block* block, int last) noexcept nogil:
    """Return a block's cost up to step `last` under the recursion's gamma, less what rounding may have added."""
    work.recursion.spread = 0
    cdef double cost = work.recursion.block_cost(block, 0, last)
    cdef double rounding = work.recursion.rounding()
    return cost * (1 - rounding) if rounding < 0.01 and cost > 0 else 0

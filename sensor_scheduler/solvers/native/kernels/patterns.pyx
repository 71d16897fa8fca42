"""Every way to switch each block's own sensors over the horizon, with its cost and its use of the shared rows."""

cimport cython
from libc.math cimport INFINITY, fabs, floor, frexp, ldexp
from libc.string cimport memcpy

from sensor_scheduler.solvers.native.kernels.domain cimport FREE, OFF, ON

cdef enum:
    MAX_ITEMS = 64  # of one block
    MAX_ENTRIES = 6_000_000  # numbers kept about all patterns


@cython.final
cdef class Patterns:
    """The problem within the domain, as a choice of one pattern from each block's menu, whose usages fit the `room`.

    A row is shared if it can bind and has free items in several blocks; the others are kept while listing. Usages are
    rounded down to a fine grid, which excludes no schedule and makes their sums exact. Of patterns with equal usage
    only the cheapest is kept. `settled` is the cost of the blocks that have no choice.
    """

    def __init__(self, Workspace work, double seconds):
        """Forecast the `seconds` that `list_all` takes: infinite, if that is over those given."""
        cdef Memory memory = Memory()
        self.memory, self.work, self.distinct = memory, work, Distinct()
        self.menus = <Menu*>memory.zeros(work.recursion.count, sizeof(Menu))
        cdef index* items = memory.indices(work.size)
        cdef index b, n
        cdef double each, found
        cdef Menu* menu
        for b in range(work.recursion.count):
            menu = &self.menus[self.count]
            menu.block, menu.items = &work.recursion.blocks[b], items
            menu.size = work.list_items(menu.block, items)
            items, self.count = items + menu.size, self.count + (menu.size > 0)
        self.find_shared_rows()
        with nogil:
            for b in range(self.count):
                menu = &self.menus[b]
                n = menu.block.n
                each = 1e-9 * (100 + n * n * (n + 4.0 * menu.block.rows) / 2)
                found = min((seconds - self.seconds) / each, MAX_ENTRIES / (4.0 + menu.width))
                if menu.size > MAX_ITEMS or work.clock.over():
                    self.seconds = INFINITY
                    break
                menu.count = <index>self.count_patterns(menu, 0, found)
                self.seconds += each * menu.count if menu.count <= found else INFINITY
                if self.seconds > seconds:
                    break

    def list_all(self):
        """Score the patterns. Return False where time or memory runs out, or some block has none."""
        cdef index b, kept = 0
        cdef Menu* menu
        cdef Block* block
        cdef bint listed = True
        with nogil:
            self.work.spell(self.work.domain.value, False)
            menu = self.menus
            for b in range(self.work.recursion.count):
                block = &self.work.recursion.blocks[b]
                if menu == self.menus + self.count or menu.block != block:
                    self.settled += least_cost(self.work, block)
                    continue
                listed = self.list_menu(menu)
                kept, menu = kept + menu.count * (4 + menu.width), menu + 1
                if not listed or kept > MAX_ENTRIES:
                    listed = False
                    break
        return listed

    cdef int find_shared_rows(self) except -1:
        cdef index rows = self.work.rows.count, b, i, p, item, row, count = 0
        cdef index* last_menu = self.memory.indices(rows)  # from 1
        cdef index* met = self.memory.indices(self.work.rows.entries)
        cdef double total
        cdef int exponent
        cdef Menu* menu
        self.shared_number, self.place = self.memory.indices(rows), self.memory.indices(rows)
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
            self.shared_number[row], self.room[self.shared], total = self.shared, self.work.domain.slack[row], 0
            for p in range(self.work.rows.row_start[row], self.work.rows.row_start[row + 1]):
                if self.work.domain.value[self.work.rows.row_item[p]] == FREE:
                    total += fabs(self.work.rows.row_value[p])
                    self.room[self.shared] += min(self.work.rows.row_value[p], 0.0)
            frexp(total, &exponent)
            self.unit[self.shared], self.largest[self.shared] = ldexp(1, exponent - 50), self.work.rows.largest[row]
            self.room[self.shared] = on_grid(self.room[self.shared], self.unit[self.shared])
            self.shared += 1
        for b in range(self.count):
            menu, count = &self.menus[b], 0
            for i in range(menu.width):
                menu.rows[count] = self.shared_number[menu.rows[i]]
                count += menu.rows[count] >= 0
            menu.width = count
        return 0

    cdef double count_patterns(self, const Menu* menu, index depth, double most) noexcept nogil:
        """Count them from an item on, until there are over `most`. A dead end counts too, as it takes time."""
        cdef index mark = self.work.domain.mark
        cdef double found = 0
        cdef flag value
        if depth == menu.size:
            return 1
        for value in range(2):
            if found <= most and self.work.domain.assign(menu.items[depth], value):
                found += self.count_patterns(menu, depth + 1, most - found)
            self.work.domain.rewind(mark)
        return max(found, 1.0)

    cdef int list_menu(self, Menu* menu) except -1 nogil:
        cdef index i
        self.distinct.clear(menu.width, sizeof(Pattern), menu.count + 1)
        cdef double* usage = self.distinct.vector(menu.count + 1)  # past any draft
        for i in range(menu.width):
            self.place[menu.rows[i]], usage[i] = i, 0
        if self.visit(menu, 0, 0, usage) or not self.distinct.size:
            return False
        menu.count = self.distinct.size
        menu.patterns = <Pattern*>self.memory.zeros(menu.count, sizeof(Pattern) + menu.width * sizeof(double))
        menu.usage = <double*>(menu.patterns + menu.count)
        for i in range(menu.count):
            menu.patterns[i] = (<Pattern*>self.distinct.note(i))[0]
            memcpy(menu.usage + i * menu.width, self.distinct.vector(i), menu.width * sizeof(double))
        return True

    cdef int visit(self, const Menu* menu, index depth, uint64_t on, double* usage) except -1 nogil:
        """Decide the items from `depth` on. Later steps change fastest, so the filter keeps most. Return 1 to stop."""
        cdef index mark = self.work.domain.mark, before = self.distinct.size, item
        cdef Pattern* kept
        cdef double cost
        cdef int stopped = 0
        if depth == menu.size:
            cost = least_cost(self.work, menu.block)
            memcpy(self.distinct.draft(), usage, menu.width * sizeof(double))
            kept = <Pattern*>self.distinct.note(self.distinct.file())
            if self.distinct.size > before or cost < kept.cost:
                kept[0] = Pattern(cost, on, 0, 0)
            return 0
        if (menu.size - depth) % 6 == 0 or not depth:
            stopped = self.work.clock.over()
        item = menu.items[depth]
        if not stopped and self.work.domain.assign(item, OFF):
            stopped = self.visit(menu, depth + 1, on, usage)
        self.work.domain.rewind(mark)
        if not stopped and self.work.domain.assign(item, ON):
            self.apply(menu, item, 1, usage)
            stopped = self.visit(menu, depth + 1, on | <uint64_t>1 << depth, usage)
            self.apply(menu, item, -1, usage)
        self.work.domain.rewind(mark)
        return stopped

    cdef void apply(self, const Menu* menu, index item, double sign, double* usage) noexcept nogil:
        """Switch an item on (+1) or off again (-1), in the recursion and in the usage."""
        cdef index p, row
        for p in range(self.work.item_start[item], self.work.item_start[item + 1]):
            self.work.recursion.gamma[self.work.item_reading[p]] = sign > 0
        for p in range(self.work.rows.column_start[item], self.work.rows.column_start[item + 1]):
            row = self.shared_number[self.work.rows.column_row[p]]
            if row >= 0:
                usage[self.place[row]] += sign * on_grid(self.work.rows.column_value[p], self.unit[row])

    cdef void write(self, const Menu* menu, index pattern, flag* x) noexcept nogil:
        """Set a block's free items to one of its patterns."""
        cdef index i
        for i in range(menu.size):
            x[menu.items[i]] = menu.patterns[pattern].on >> i & 1


cdef inline double on_grid(double value, double unit) noexcept nogil:
    return floor(value / unit) * unit


cdef double least_cost(Workspace work, Block* block) noexcept nogil:
    """Return a block's cost under the recursion's gamma, less what rounding may have added."""
    work.recursion.spread = 0
    cdef double cost = work.recursion.block_cost(block, 0, work.recursion.steps - 1)
    cdef double rounding = work.recursion.rounding()
    return cost * (1 - rounding) if rounding < 0.01 and cost > 0 else 0

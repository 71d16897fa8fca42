"""Choosing one pattern for each block, by dynamic programming outwards from the choice that the prices suggest.

A legal choice costs L + (its patterns' reduced costs) + prices . (room left), and no term is negative. So only patterns
whose reduced cost is within the gap can matter, and few blocks have two of those.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from sensor_scheduler.solvers.native.kernels.distinct cimport Distinct
from sensor_scheduler.solvers.native.kernels.memory cimport Buffer, Heap, Memory, flag, index
from sensor_scheduler.solvers.native.kernels.patterns cimport Menu, Pattern, Patterns
from sensor_scheduler.solvers.native.kernels.pricing cimport Pricing
from sensor_scheduler.solvers.native.kernels.workspace cimport Workspace

cdef enum:
    CROWD = 4  # times the width that a layer may reach before it is narrowed
    MAX_CHANGES = 1_000_000
    NONE = -1

cdef double LIKELY = 0.02  # of the largest share in a block, for a pattern to start from
cdef double STEERING = 0.05  # of the priced imbalance, that counts in a state's rank


cdef struct Change:  # a block that leaves its starting pattern, and the change before that
    index menu, pattern, earlier


cdef struct State:  # noted beside each row's usage less its room, with the blocks not yet reached as they started
    double reduced, bound, rank  # the first sums over the blocks reached
    Change change


@cython.final
cdef class Combining:
    """Takes the blocks in turn, those nearest to a tie first. Of states with equal usage only the cheapest goes on.

    That is what keeps like robots from multiplying the work. Each state is a whole choice, so any that fits is offered.
    """

    cdef Memory memory
    cdef Workspace work
    cdef Patterns patterns
    cdef Pricing pricing
    cdef Heap heap
    cdef Buffer log
    cdef Distinct current, following, spare
    cdef index rows, width, changes, reached
    cdef index* start  # each block's pattern
    cdef index* order
    cdef double* excess  # of the starting choice
    cdef double* can_fall  # how far the blocks not yet reached can move each row
    cdef double* can_rise
    cdef double* rates  # from each place in the order on, the least reduced cost for a unit of priced movement
    cdef flag* x
    cdef double limit, dropped  # above L: what a state must stay below, and the least bound of any left out
    cdef readonly double unexplored  # the least reduced cost of an unfinished pattern

    def __init__(self, Pricing pricing):
        cdef Memory memory = Memory()
        cdef index count = pricing.patterns.count, rows = pricing.rows
        self.memory, self.pricing, self.patterns, self.work = memory, pricing, pricing.patterns, pricing.patterns.work
        self.heap, self.log, self.rows = Heap(), Buffer(), rows
        self.current, self.following, self.spare = Distinct(), Distinct(), Distinct()
        self.start, self.order, self.rates = memory.indices(count), memory.indices(count), memory.doubles(count + 1)
        self.excess, self.can_fall, self.can_rise = memory.doubles(rows), memory.doubles(rows), memory.doubles(rows)
        self.x = memory.flags(self.work.size)
        self.set_aside_unfinished()
        self.round_shares()

    def search(self, index width):
        """Offer the best choices found with at most `width` states at a time, and return a bound on all."""
        self.width, self.changes, self.dropped = width, 0, self.unexplored
        self.limit = self.work.incumbent.cutoff - self.pricing.here
        with nogil:
            finished = self.run()
        if not finished:
            return self.pricing.here
        least = min(self.limit, self.dropped)
        closed = least >= self.work.incumbent.cutoff - self.pricing.here
        return self.work.incumbent.cutoff if closed else self.pricing.here + least

    cdef void set_aside_unfinished(self) noexcept:
        """No choice can be made of these. Each block keeps a pattern with a share, to start from."""
        cdef index b, p
        cdef Pattern* pattern
        cdef Pattern* best
        self.unexplored = INFINITY
        for b in range(self.patterns.count):
            best = self.patterns.menus[b].patterns
            for p in range(self.patterns.menus[b].count):
                pattern = &self.patterns.menus[b].patterns[p]
                if pattern.unfinished:
                    self.unexplored = min(self.unexplored, pattern.reduced)
                    pattern.reduced, pattern.share = INFINITY, 0
                best = pattern if pattern.reduced < best.reduced else best
            best.share = max(best.share, 1e-300)

    cdef void round_shares(self) noexcept:
        """Start each block on a likely pattern, so that the usage so far stays nearest to the mixture's."""
        cdef double* drift = self.can_fall
        cdef index b, p, i
        cdef const Menu* menu
        cdef double most, nearest, distance
        for i in range(self.rows):
            self.excess[i] = -self.patterns.room[i]
        for b in range(self.patterns.count):
            menu, most, nearest = &self.patterns.menus[b], 0, INFINITY
            for p in range(menu.count):
                most = max(most, menu.patterns[p].share)
                for i in range(menu.width):
                    drift[menu.rows[i]] -= menu.patterns[p].share * menu.usage[p * menu.width + i]
            for p in range(menu.count):
                if menu.patterns[p].share >= LIKELY * most:
                    distance = 0
                    for i in range(menu.width):
                        distance += ((drift[menu.rows[i]] + menu.usage[p * menu.width + i])
                                     / self.patterns.largest[menu.rows[i]]) ** 2
                    if distance < nearest:
                        self.start[b], nearest = p, distance
            for i in range(menu.width):
                drift[menu.rows[i]] += menu.usage[self.start[b] * menu.width + i]
                self.excess[menu.rows[i]] += menu.usage[self.start[b] * menu.width + i]

    cdef int run(self) except -1 nogil:
        """Return False where time or memory ran out."""
        cdef index count = self.arrange(), place, b, i, p
        cdef double limit = self.limit, ahead = 0  # the reduced costs of the blocks not yet reached
        cdef const Menu* menu
        for b in range(self.patterns.count):
            ahead += self.patterns.menus[b].patterns[self.start[b]].reduced
        self.following.clear(self.rows, sizeof(State))
        memcpy(self.following.draft(), self.excess, self.rows * sizeof(double))
        self.following.file()
        (<State*>self.following.note(0))[0] = State(0, 0, 0, Change(NONE, NONE, NONE))
        for place in range(count + 1):
            self.narrow(self.following, self.current)
            self.offer_best(max(ahead, 0.0))
            if place == count or not self.current.size:
                break
            b = self.order[place]
            menu, self.reached = &self.patterns.menus[b], place + 1
            ahead -= menu.patterns[self.start[b]].reduced
            self.count_reach(b, limit, -1)
            self.following.clear(self.rows, sizeof(State))
            for i in range(self.current.size):
                if i % 64 == 0 and (self.changes > MAX_CHANGES or self.work.clock.over()):
                    return False
                for p in range(menu.count):
                    if (<State*>self.current.note(i)).reduced + menu.patterns[p].reduced < self.limit:
                        self.extend(i, b, p)
        return True

    cdef index arrange(self) except -1 nogil:
        """Order the blocks that have another pattern within the limit, and return their number."""
        cdef index b, p, i, count
        cdef const Menu* menu
        cdef double nearest, moved
        for i in range(self.rows):
            self.can_fall[i] = self.can_rise[i] = 0
        for b in range(self.patterns.count):
            menu, nearest = &self.patterns.menus[b], INFINITY
            for p in range(menu.count):
                nearest = nearest if p == self.start[b] else min(nearest, menu.patterns[p].reduced)
            if nearest < self.limit:
                self.heap.push(nearest, b, b)
                self.count_reach(b, self.limit, 1)
        count = self.heap.size
        for i in range(count):
            self.order[i] = self.heap.pop().value
        self.rates[count] = 1e100
        for i in range(count - 1, -1, -1):
            menu, self.rates[i] = &self.patterns.menus[self.order[i]], self.rates[i + 1]
            for p in range(menu.count):
                moved = self.priced_movement(menu, p, self.start[self.order[i]])
                if menu.patterns[p].reduced < min(self.rates[i] * moved, self.limit):
                    self.rates[i] = menu.patterns[p].reduced / moved
        return count

    cdef double priced_movement(self, const Menu* menu, index one, index other) noexcept nogil:
        cdef double moved = 0
        cdef index i
        for i in range(menu.width):
            moved += self.pricing.prices[menu.rows[i]] * fabs(
                menu.usage[one * menu.width + i] - menu.usage[other * menu.width + i]
            )
        return moved

    cdef void count_reach(self, index b, double limit, double sign) noexcept nogil:
        """Add (+1) or take out (-1) how far a block's patterns within the limit can move each row."""
        cdef const Menu* menu = &self.patterns.menus[b]
        cdef index i, p
        cdef double start, least, most
        for i in range(menu.width):
            start = least = most = menu.usage[self.start[b] * menu.width + i]
            for p in range(menu.count):
                if menu.patterns[p].reduced < limit:
                    least, most = min(least, menu.usage[p * menu.width + i]), max(most, menu.usage[p * menu.width + i])
            self.can_fall[menu.rows[i]] += sign * (start - least)
            self.can_rise[menu.rows[i]] += sign * (most - start)

    cdef int extend(self, index parent, index b, index p) except -1 nogil:
        """Give block b the pattern p in a current state. An excess must be moved away; room, moved or paid for."""
        cdef const Menu* menu = &self.patterns.menus[b]
        cdef State state = (<State*>self.current.note(parent))[0]
        cdef double* excess = self.following.draft()
        cdef double rate = self.rates[self.reached], over = 0, under = 0, lost = 0
        cdef index i, before = self.following.size
        memcpy(excess, self.current.vector(parent), self.rows * sizeof(double))
        for i in range(menu.width):
            excess[menu.rows[i]] += menu.usage[p * menu.width + i] - menu.usage[self.start[b] * menu.width + i]
        for i in range(self.rows):
            if excess[i] > self.can_fall[i]:
                return 0
            over += self.pricing.prices[i] * max(excess[i], 0.0)
            under += self.pricing.prices[i] * min(max(-excess[i], 0.0), self.can_rise[i])
            lost += self.pricing.prices[i] * max(-excess[i] - self.can_rise[i], 0.0)
        state.reduced += menu.patterns[p].reduced
        state.bound = state.reduced + rate * over + min(rate, 1.0) * under + lost
        state.rank = state.bound + STEERING * (over + under)
        if not state.bound < self.limit:
            return 0
        if p != self.start[b]:
            state.change = Change(b, p, self.log_change(&(<State*>self.current.note(parent)).change))
        i = self.following.file()
        cdef State* kept = <State*>self.following.note(i)
        if self.following.size > before or state.reduced < kept.reduced:
            kept[0] = state
        if self.following.size > CROWD * self.width:
            self.narrow(self.following, self.spare)
            self.following.clear(self.rows, sizeof(State))
            copy_states(self.spare, self.following)
        return 0

    cdef index log_change(self, Change* change) except -2 nogil:
        """Move a state's latest change to the log, once, and return its place there."""
        if change.menu != NONE:
            (<Change*>self.log.reserve(self.changes + 1, sizeof(Change)))[self.changes] = change[0]
            change[0] = Change(NONE, NONE, self.changes)
            self.changes += 1
        return change.earlier

    cdef int narrow(self, Distinct source, Distinct target) except -1 nogil:
        """Keep the `width` states of least rank."""
        cdef index i
        target.clear(self.rows, sizeof(State))
        if source.size <= self.width:
            copy_states(source, target)
            return 0
        for i in range(source.size):
            self.heap.push((<State*>source.note(i)).rank, i, i)
        while target.size < self.width:
            copy_state(source, self.heap.pop().value, target)
        for i in range(self.heap.size):
            self.dropped = min(self.dropped, (<State*>source.note(self.heap.entries[i].value)).bound)
        self.heap.size = 0
        return 0

    cdef int offer_best(self, double ahead) except -1 nogil:
        """Offer the cheapest current state that fits, if it is within the limit, which it then lowers."""
        cdef index i, row, best = NONE
        cdef double total
        cdef const double* excess
        for i in range(self.current.size):
            total, excess = (<State*>self.current.note(i)).reduced + ahead, self.current.vector(i)
            for row in range(self.rows):
                total += -self.pricing.prices[row] * excess[row] if excess[row] <= 0 else INFINITY
            if total < self.limit:
                best, self.limit = i, total
        if best == NONE:
            return 0
        memcpy(self.x, self.work.domain.value, self.work.size)
        for i in range(self.patterns.count):
            self.patterns.write(&self.patterns.menus[i], self.start[i], self.x)
        i = self.log_change(&(<State*>self.current.note(best)).change)
        cdef const Change* log = <Change*>self.log.data
        while i != NONE:
            self.patterns.write(&self.patterns.menus[log[i].menu], log[i].pattern, self.x)
            i = log[i].earlier
        self.work.submit(self.x)
        self.limit = min(self.limit, self.work.incumbent.cutoff - self.pricing.here)
        return 0


cdef inline int copy_state(Distinct source, index i, Distinct target) except -1 nogil:
    memcpy(target.draft(), source.vector(i), source.stride * sizeof(double))
    return target.file()


cdef int copy_states(Distinct source, Distinct target) except -1 nogil:
    cdef index i
    for i in range(source.size):
        copy_state(source, i, target)
    return 0

"""Simulated annealing on a long schedule. Every move keeps the limits, and none adds to a demand's faults."""

cimport cython

import numpy as np

from libc.math cimport INFINITY, fabs, log
from libc.stdint cimport uint64_t

from sensor_scheduler.online.planning.mission.kernels.scoring cimport Scorer, index
from sensor_scheduler.online.planning.mission.kernels.timetable cimport Timetable

cdef index FEW_SENSORS = 64  # up to which whole masks are moved
cdef double MOVE_WORK = 300  # nanoseconds, beside the scoring


@cython.final
cdef class Annealer:
    """Lowers the scorer's cost plus each activation's price, by changing the first `movable` steps."""

    cdef readonly Timetable table
    cdef readonly Scorer scorer
    cdef public index movable
    cdef const double[::1] prices
    cdef bint fills  # whether spare room is worth using up
    cdef uint64_t state
    cdef index slot_sensor, slot_step, evicted

    def __init__(self, Timetable table, Scorer scorer, prices, uint64_t seed):
        self.table, self.scorer, self.prices, self.movable = table, scorer, prices, table.length
        self.fills, self.state = not prices.any(), seed

    def anneal(self, index moves, double work, double temperature):
        """Try so many moves, or as many as some work allows. Return how many that was, and what they saved."""
        cdef double end = self.scorer.work + work, saved = 0
        cdef index tried = 0
        with nogil:
            while tried < moves and self.scorer.work < end:
                tried += 1
                self.scorer.work += MOVE_WORK
                if self.move() and (self.below(5) or self.move()):
                    saved -= self.judge(-temperature * log(self.uniform()))
                self.table.undo(0)
        return tried, saved

    def removals(self, index count):
        """Return what it would cost to drop each of some activations, drawn at random."""
        cdef double[::1] costs = np.empty(count)
        cdef index i, found = 0
        with nogil:
            for i in range(count):
                if self.pick_active() and self.table.switch(self.slot_sensor, self.slot_step):
                    costs[found] = self.difference()
                    found += 1
                    self.scorer.forget()
                    self.table.undo(0)
        return np.asarray(costs)[:found]

    def mend(self, index t, const index[::1] sensors):
        """Make the best addition of one of some sensors shortly before step t or at it. Say whether any helped."""
        cdef index i, start, best_sensor = -1, best_start = 0
        cdef uint64_t state, best_state = 0
        cdef double change, best = 0
        with nogil:
            for i in range(sensors.shape[0]):
                for start in range(max(0, t - self.table.run[sensors[i]]), t + 1):
                    state = self.state
                    if self.insert(sensors[i], start) and self.table.new_faults() <= 0:
                        change = self.difference()
                        self.scorer.forget()
                        if change < best:
                            best, best_sensor, best_start, best_state = change, sensors[i], start, state
                    self.table.undo(0)
            if best_sensor >= 0:
                self.state = best_state  # so that it evicts the same
                self.insert(best_sensor, best_start)
                self.judge(INFINITY)
                self.table.undo(0)
        return best_sensor >= 0

    def offer(self, const index[::1] sensors, const index[::1] steps, double threshold, bint within_rules=True):
        """Switch some slots over, and keep that if it adds less than a threshold. Return what it adds, or infinity."""
        cdef index i
        cdef double change = INFINITY
        cdef bint allowed = True
        with nogil:
            for i in range(sensors.shape[0]):
                allowed &= self.table.switch(sensors[i], steps[i])
            if allowed and (not within_rules or (self.fits(0) and self.table.new_faults() <= 0)):
                change = self.difference()
                if change < threshold:
                    self.scorer.commit()
                    self.table.commit()
                self.scorer.forget()
            self.table.undo(0)
        return change

    def enforce(self):
        """Drop activations until every limit holds, the fixed ones last. The scorer must then be refreshed."""
        cdef index group
        with nogil:
            for group in range(self.table.window.shape[0]):
                while self.table.is_over(group):
                    if self.pick_victim(group):
                        self.stop_run(self.slot_sensor, self.slot_step, True)
                    if not (self.table.switches or self.drop_last(group)):
                        break
                    self.table.commit()

    cdef bint drop_last(self, index group) noexcept nogil:
        """Drop the latest activation, fixed or not, of those that put a group over its limit."""
        cdef index t, i, j
        for t in range(self.table.last_over, self.table.first_over - 1, -1):
            for i in range(self.table.first_member[group], self.table.first_member[group + 1]):
                j = self.table.member[i]
                if self.table.member_cost[i] > 0 and self.table.on[j, self.table.step(t)]:
                    self.table.toggle(j, self.table.step(t))
                    self.table.faults[j] = self.table.count_faults(j)
                    return True
        return False

    cdef double judge(self, double threshold) noexcept nogil:
        """Keep the switches if they mend a demand, or add less than a threshold. Return what was added."""
        cdef index faults = self.table.new_faults()
        cdef double change
        if faults > 0 or not self.table.switches:
            return 0
        change = self.difference()
        if not (change < threshold or (faults < 0 and change < INFINITY)):
            self.scorer.forget()
            return 0
        self.scorer.commit()
        self.table.commit()
        return change

    cdef double difference(self) noexcept nogil:
        cdef index i, j, t
        cdef double paid = 0
        for i in range(self.table.switches - 1, -1, -1):  # a slot may have been switched twice
            j, t = self.table.journal[i, 0], self.table.journal[i, 1]
            paid += self.prices[j] if self.table.on[j, t] else -self.prices[j]
            self.table.on[j, t] ^= 1
            self.scorer.touch(j, t)
        for i in range(self.table.switches):
            self.table.on[self.table.journal[i, 0], self.table.journal[i, 1]] ^= 1
        return paid + self.scorer.difference()

    cdef bint move(self) noexcept nogil:
        """Make a random change within the limits, or say that it failed."""
        cdef index kind = self.below(100), j, t, to
        if kind < 20 or not self.pick_active():
            j, t = self.below(self.table.sensors), self.below(self.movable)
            if not self.insert(j, t):
                return False
            if self.evicted >= 0:
                if self.below(2):
                    self.add(self.evicted, self.near(t))
                self.refill(j, t, 0)
            return True
        j, t = self.slot_sensor, self.slot_step
        if kind < 55:  # to a step nearby, or to another activation's, as some sensors only help together
            to = self.slot_step if kind < 25 and self.pick_active() else self.near(self.run_start(j, t))
            if to < 0 or not (self.stop_run(j, t, True) and self.insert(j, to)):
                return False
            if self.evicted >= 0:
                self.add(self.evicted, t)
            return True
        if kind < 70:
            return self.replace(j, t, kind < 60)
        if kind < 85:
            if not self.stop_run(j, t, self.below(2)):
                return False
            if self.fills or self.below(3):
                self.refill(j, t, 1)
            return True
        if kind < 92 or self.table.sensors > FEW_SENSORS:
            return self.slide(j, j + 1, t)
        return self.slide(0, self.table.sensors, t)

    cdef bint replace(self, index j, index t, bint everywhere) noexcept nogil:
        """Give sensor j's slot at step t to another, of a like cost if one comes up; or all of its slots."""
        cdef index other = self.partner(j), rival = self.partner(j), step
        if fabs(self.cost_of(rival) - self.cost_of(j)) < fabs(self.cost_of(other) - self.cost_of(j)) and rival != j:
            other = rival
        if other == j:
            return False
        for step in range(0 if everywhere else t, self.movable if everywhere else t + 1):
            if self.table.on[j, step] and not self.table.on[other, step]:
                if not (self.stop_run(j, step, True) and self.insert(other, step)):
                    return False
        self.refill(other, t, 0)
        return True

    cdef index partner(self, index j) noexcept nogil:
        """Draw a sensor that shares a limit with sensor j, or any where room is not to be filled."""
        cdef index groups = self.table.first_charge[j + 1] - self.table.first_charge[j], group, first
        if not (groups and self.fills):
            return self.below(self.table.sensors)
        group = self.table.charge_group[self.table.first_charge[j] + self.below(groups)]
        first = self.table.first_member[group]
        return self.table.member[first + self.below(self.table.first_member[group + 1] - first)]

    cdef double cost_of(self, index j) noexcept nogil:
        cdef index i
        cdef double cost = self.prices[j]
        for i in range(self.table.first_charge[j], self.table.first_charge[j + 1]):
            cost += self.table.charge_cost[i]
        return cost

    cdef bint slide(self, index first, index end, index t) noexcept nogil:
        """Rotate a stretch of some sensors' steps by one, starting at step t."""
        cdef index mark = self.table.switches, way = 2 * self.below(2) - 1, i, j, here, there
        cdef index length = 1 + self.below(self.movable - 1 if self.below(2) else 3)
        for i in range(length):
            here, there = self.table.step(t + way * i), self.table.step(t + way * (i + 1))
            if not 0 <= there < self.movable:
                break
            for j in range(first, end):
                if self.table.on[j, here] != self.table.on[j, there]:
                    if not (self.table.switch(j, here) and self.table.switch(j, there)):
                        return False
        return self.fits(mark)

    cdef void refill(self, index j, index t, index tries) noexcept nogil:
        """Give room that sensor j left near step t to others."""
        cdef index where, added = 0
        tries += self.fills
        while tries and added < 64:
            where = self.below(3 + added)
            if self.add(self.partner(j), t if where == 0 else self.near(t) if where == 1 else self.below(self.movable)):
                added += 1
                tries = min(added + 1, 6) if self.fills else self.below(3) == 0
            else:
                tries -= 1

    cdef bint add(self, index j, index t) noexcept nogil:
        """Start a run if it fits."""
        cdef index mark = self.table.switches
        self.scorer.work += self.table.length
        if t >= 0 and self.start_run(j, t) and self.table.group_over(j) < 0:
            return True
        self.table.undo(mark)
        return False

    cdef bint insert(self, index j, index t) noexcept nogil:
        """Start a run, and evict others until it fits. `evicted` is the first of those, or -1."""
        cdef index group, tries = 0
        self.evicted = -1
        if not self.start_run(j, t):
            return False
        while True:
            group = self.table.group_over(j)
            if group < 0:
                return True
            tries += 1
            self.scorer.work += self.table.length
            if tries > 200 or not self.pick_victim(group):
                return False
            if self.slot_sensor == j and 0 <= self.table.step(self.slot_step - t) < self.table.run[j]:
                tries += 50
            elif not self.stop_run(self.slot_sensor, self.slot_step, True):
                return False
            elif self.evicted < 0:
                self.evicted = self.slot_sensor

    cdef bint start_run(self, index j, index t) noexcept nogil:
        """Switch sensor j on at step t, and for as long after as min_on needs."""
        cdef index before = self.table.step(t - 1), after = self.table.step(t + 1), i, here
        cdef bint joins = self.table.on[j, before] if before >= 0 else self.table.on_for[j] > 0
        if self.table.on[j, t]:
            return False
        if after >= 0 and self.table.on[j, after]:
            joins = True
        for i in range(1 if joins else min(self.table.run[j], self.table.length)):
            here = self.table.step(t + i)
            if here >= 0 and not self.table.on[j, here] and not self.table.switch(j, here):
                return False
        return True

    cdef bint stop_run(self, index j, index t, bint whole) noexcept nogil:
        """Switch sensor j off at step t; with `whole`, for all of a run that min_on would not allow to be shorter."""
        cdef index start = self.run_start(j, t), length = 0, i
        if whole and self.table.run[j] > 1:
            while length < self.table.length and self.table.step(start + length) >= 0:
                if not self.table.on[j, self.table.step(start + length)]:
                    break
                length += 1
            if length > self.table.run[j]:
                return self.table.switch(j, self.table.step(start + self.below(2) * (length - 1)))
            for i in range(length):
                if not self.table.switch(j, self.table.step(start + i)):
                    return False
            return True
        return self.table.switch(j, t)

    cdef index run_start(self, index j, index t) noexcept nogil:
        cdef index i
        for i in range(self.table.length if self.table.run[j] > 1 else 0):
            if self.table.step(t - 1) < 0 or not self.table.on[j, self.table.step(t - 1)]:
                break
            t = self.table.step(t - 1)
        return t

    cdef bint fits(self, index mark) noexcept nogil:
        """Say whether the limits hold for the sensors switched since a mark."""
        cdef index i
        for i in range(mark, self.table.switches):
            if i == mark or self.table.journal[i, 0] != self.table.journal[i - 1, 0]:
                if self.table.group_over(self.table.journal[i, 0]) >= 0:
                    return False
        return True

    cdef bint pick_active(self) noexcept nogil:
        """Draw a slot that is on and may be switched."""
        cdef index i
        for i in range(min(4096, 2 * self.table.sensors * self.movable)):
            self.slot_sensor, self.slot_step = self.below(self.table.sensors), self.below(self.movable)
            self.scorer.work += 4
            if self.table.on[self.slot_sensor, self.slot_step] > self.table.fixed[self.slot_sensor, self.slot_step]:
                return True
        return False

    cdef bint pick_victim(self, index group) noexcept nogil:
        """Draw such a slot among those that put a group over its limit."""
        cdef index first = self.table.first_member[group], members = self.table.first_member[group + 1] - first, i, k
        cdef index steps = self.table.last_over + 1 - self.table.first_over
        for i in range(6 * members * steps):
            k = first + self.below(members)
            self.slot_sensor = self.table.member[k]
            self.slot_step = self.table.step(self.table.first_over + self.below(steps))
            self.scorer.work += 4
            if self.table.on[self.slot_sensor, self.slot_step] > self.table.fixed[self.slot_sensor, self.slot_step]:
                if self.table.member_cost[k] > 0:
                    return True
        return False

    cdef index near(self, index t) noexcept nogil:
        """Draw a step close to t, or -1 if that cannot be moved."""
        cdef index distance = 1 + self.below(1 if self.below(2) else 3 if self.below(3) else 12)
        t = self.table.step(t + distance if self.below(2) else t - distance)
        return t if t < self.movable else -1

    cdef inline index below(self, index end) noexcept nogil:
        return <index>(self.uniform() * end)

    cdef inline double uniform(self) noexcept nogil:
        """Draw from (0, 1), by the upper bits of a linear congruential generator."""
        self.state = self.state * 6364136223846793005ULL + 1442695040888963407ULL
        return (<long long>(self.state >> 12) + 0.5) / 4503599627370496.0

"""A long schedule under a budget's rules, whose latest switches can be checked and taken back."""

cimport cython

import numpy as np


@cython.final
cdef class Timetable:
    """`on` is sensors x steps, and is changed in place but for its `fixed` slots. It may repeat for ever.

    A group with a window may use room[group, t] in the window that ends at step t. A paced group, whose window is 0,
    has earned room[group, t] by then, and keeps at most its `capacity` from one step to the next.
    """

    def __init__(self, tables, on, fixed, room, capacity, window, on_for, off_for, bint repeats):
        cdef index j
        self.on, self.fixed, self.repeats = on, fixed, repeats
        self.sensors, self.length = on.shape
        self.room, self.capacity, self.window = room, capacity, window
        self.first_charge, self.charge_group, self.charge_cost = _parts(tables.by_sensor)
        self.first_member, self.member, self.member_cost = _parts(tables.cost)
        self.run, self.rest = tables.run, np.where(tables.always, 0, tables.rest)
        self.on_for, self.off_for = on_for, off_for
        self.use = np.ascontiguousarray(tables.cost @ on.astype(float))
        self.journal = np.empty((max(4096, 2 * on.size), 2), np.intp)
        self.faults = np.empty(self.sensors, np.intp)
        for j in range(self.sensors):
            self.faults[j] = self.count_faults(j)

    def total_faults(self):
        """Return by how many steps the demands are missed, in all."""
        return int(np.sum(self.faults))

    def spending(self):
        """Return what each group uses at each step."""
        return np.array(self.use)

    cdef index step(self, index t) noexcept nogil:
        """Return a step's place in the schedule, or -1 where it has none."""
        if 0 <= t < self.length:
            return t
        return (t % self.length + self.length) % self.length if self.repeats else -1

    cdef bint switch(self, index j, index t) noexcept nogil:
        """Switch sensor j over at step t, unless that slot is fixed."""
        if self.fixed[j, t] or self.switches == self.journal.shape[0]:
            return False
        self.journal[self.switches, 0], self.journal[self.switches, 1] = j, t
        self.switches += 1
        self.toggle(j, t)
        return True

    cdef void toggle(self, index j, index t) noexcept nogil:
        cdef index i
        self.on[j, t] ^= 1
        for i in range(self.first_charge[j], self.first_charge[j + 1]):
            self.use[self.charge_group[i], t] += self.charge_cost[i] if self.on[j, t] else -self.charge_cost[i]

    cdef void undo(self, index mark) noexcept nogil:
        """Take back all switches but the first `mark`."""
        while self.switches > mark:
            self.switches -= 1
            self.toggle(self.journal[self.switches, 0], self.journal[self.switches, 1])

    cdef bint is_over(self, index group) noexcept nogil:
        """Say whether a group breaks its limit. Less use from `first_over` to `last_over` would then help."""
        cdef const double* use = &self.use[group, 0]
        cdef const double* room = &self.room[group, 0]
        cdef index window = self.window[group], length = self.length, t, lap
        cdef double total = 0, credit, earned
        if window == 1:
            for t in range(length):
                if use[t] > room[t]:
                    self.first_over = self.last_over = t
                    return True
            return False
        if self.repeats:
            for t in range(length):
                total += use[t]
            if not window and total > room[length - 1]:
                self.first_over, self.last_over = 0, length - 1
                return True
        if window:
            if self.repeats:
                total *= window // length
                window %= length
                for t in range(length - window, length):
                    total += use[t]
            for t in range(length):
                total += use[t] - (use[t - window] if t >= window else use[t - window + length] if self.repeats else 0)
                if total > room[t]:
                    self.last_over = t
                    self.first_over = max(t + 1 - self.window[group], t + 1 - length if self.repeats else 0)
                    return True
            return False
        credit, self.first_over = self.capacity[group] if self.repeats else 0, 0
        for lap in range(1 + self.repeats):
            earned = 0
            for t in range(length):
                credit += room[t] - earned - use[t]
                earned = room[t]
                if credit < -1e-13 * earned:
                    self.last_over = lap * length + t
                    return True
                if credit >= self.capacity[group]:
                    credit, self.first_over = self.capacity[group], lap * length + t + 1
        return False

    cdef index group_over(self, index j) noexcept nogil:
        """Return one of sensor j's groups that breaks its limit, or -1."""
        cdef index i
        for i in range(self.first_charge[j], self.first_charge[j + 1]):
            if self.is_over(self.charge_group[i]):
                return self.charge_group[i]
        return -1

    cdef index count_faults(self, index j) noexcept nogil:
        """Return the steps that sensor j's runs fall short of min_on, and that it is off for past max_off."""
        cdef index run = self.run[j], rest = self.rest[j], t, lap, faults = 0
        cdef index on_for = 0 if self.repeats else self.on_for[j], off_for = 0 if self.repeats else self.off_for[j]
        if run == 1 and rest > off_for + 2 * self.length:
            return 0
        for lap in range(1 + self.repeats):
            faults = 0
            for t in range(self.length):
                if self.on[j, t]:
                    on_for, off_for = on_for + 1, 0
                else:
                    faults += (run - on_for if 0 < on_for < run else 0) + (off_for >= rest)
                    on_for, off_for = 0, off_for + 1
        return faults

    cdef index new_faults(self) noexcept nogil:
        """Return 1 if the switches leave any sensor with more faults, else -1 if any with fewer, else 0."""
        cdef index i, j, more, verdict = 0
        for i in range(self.switches):
            j = self.journal[i, 0]
            more = self.count_faults(j) - self.faults[j]
            if more > 0:
                return 1
            if more < 0:
                verdict = -1
        return verdict

    cdef void commit(self) noexcept nogil:
        """Keep the switches."""
        while self.switches:
            self.switches -= 1
            self.faults[self.journal[self.switches, 0]] = self.count_faults(self.journal[self.switches, 0])


def _parts(matrix):
    return matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp), matrix.data

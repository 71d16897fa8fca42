"""One projected gradient step over a domain's free items, and the lower bound that its multipliers prove."""

from libc.math cimport INFINITY, fabs

from sensor_scheduler.solvers.native.kernels.domain cimport FREE, ON, Domain

import numpy as np

cdef double TOLERANCE = 1e-7  # on a row's excess, in units of its largest coefficient


cdef class Projection:
    """Works on the domain as it stands at each call. One instance serves one thread."""

    cdef Domain domain
    cdef double[::1] point, reach

    def __init__(self, Domain domain):
        self.domain = domain
        self.point, self.reach = np.empty((2, domain.items))

    def step(self, const double[::1] x, const double[::1] slope, const double[::1] stride, double[::1] prices,
             double[::1] target, double[::1] reduced, int sweeps):
        """Minimise slope (z - x) + sum (z - x)^2 / (2 stride) over 0 <= z <= 1 and H z <= b, into `target`.

        The rows' multipliers `prices` are improved in place, one at a time, for at most `sweeps` rounds. Whatever
        they come to, with reduced = slope + H' prices, every legal z has
            slope (z - x) >= prices (H x - b) + sum of min(reduced (0 - x), reduced (1 - x)),
        and that number is returned.
        """
        cdef Domain domain = self.domain
        cdef Py_ssize_t i, row, p, sweep
        cdef double bound = 0, excess
        cdef bint moved = True
        with nogil:
            self.price(slope, prices, reduced)
            for i in range(domain.items):
                self.reach[i] = stride[i] if domain.value[i] == FREE else 0
                self.point[i] = x[i] - stride[i] * reduced[i] if domain.value[i] == FREE else domain.value[i]
            for sweep in range(sweeps):
                moved = False
                for row in range(domain.rows):
                    moved |= self.settle(row, &prices[row])
                if not moved:
                    break
            self.price(slope, prices, reduced)
            for row in range(domain.rows):
                if prices[row] > 0:
                    excess = -domain.ceiling[row]
                    for p in range(domain.row_start[row], domain.row_start[row + 1]):
                        excess += domain.row_value[p] * x[domain.row_item[p]]
                    bound += prices[row] * excess
            for i in range(domain.items):
                target[i] = min(self.point[i], 1.0) if self.point[i] > 1e-12 else 0
                if domain.value[i] == FREE:
                    bound += reduced[i] * ((reduced[i] < 0) - x[i])
                else:
                    bound += reduced[i] * ((domain.value[i] == ON) - x[i])
        return bound

    cdef void price(self, const double[::1] slope, double[::1] prices, double[::1] reduced) noexcept nogil:
        cdef Py_ssize_t i, p
        cdef double total
        for i in range(self.domain.items):
            total = slope[i]
            for p in range(self.domain.column_start[i], self.domain.column_start[i + 1]):
                total += self.domain.column_value[p] * prices[self.domain.column_row[p]]
            reduced[i] = total

    cdef bint settle(self, Py_ssize_t row, double* price) noexcept nogil:
        """Move one price to where its row is just kept, or to 0. Return whether it moved.

        The excess falls with the price, piecewise linearly, so Newton steps inside a bracket find its zero.
        """
        cdef Py_ssize_t start = self.domain.row_start[row], stop = self.domain.row_start[row + 1], p, i, attempt
        cdef double change = 0, low = -INFINITY, high = INFINITY, guess
        cdef double excess, fall, z, a, pace
        for attempt in range(40):
            excess, fall = -self.domain.ceiling[row], 0
            for p in range(start, stop):
                i, a = self.domain.row_item[p], self.domain.row_value[p]
                pace = a * self.reach[i]
                z = self.point[i] - change * pace
                excess += a * min(max(z, 0.0), 1.0)
                if 0 < z < 1:
                    fall += a * pace
            if fabs(excess) <= TOLERANCE * self.domain.largest[row] or (excess < 0 and change <= -price[0]):
                break
            if excess > 0:
                low = change
            else:
                high = change
            if fall > 0:
                guess = change + excess / fall
            else:
                guess = change + self.next_piece(row, change, 1 if excess > 0 else -1)
            if guess == INFINITY:
                break
            guess = max(guess, -price[0])
            if not low < guess < high:
                guess = (max(low, -price[0]) + high) / 2
            if not guess < INFINITY:
                break
            change = guess
        if change == 0:
            return False
        price[0] = max(0.0, price[0] + change)
        for p in range(start, stop):
            i = self.domain.row_item[p]
            self.point[i] -= change * self.domain.row_value[p] * self.reach[i]
        return True

    cdef double next_piece(self, Py_ssize_t row, double change, double direction) noexcept nogil:
        """Return the nearest further change of price, in one direction, that takes a clipped item to one half."""
        cdef double nearest = INFINITY, pace, distance
        cdef Py_ssize_t p, i
        for p in range(self.domain.row_start[row], self.domain.row_start[row + 1]):
            i = self.domain.row_item[p]
            pace = self.domain.row_value[p] * self.reach[i]
            if pace != 0:
                distance = direction * ((self.point[i] - 0.5) / pace - change)
                if distance > 0:
                    nearest = min(nearest, distance)
        return direction * nearest

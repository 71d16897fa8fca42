"""One projected gradient step over a domain's free items, and the lower bound that its multipliers prove."""

cimport cython
from libc.math cimport INFINITY, fabs

from sensor_scheduler.solvers.native.kernels.domain cimport FREE, ON
from sensor_scheduler.solvers.native.kernels.memory cimport doubles_of

cdef double TOLERANCE = 1e-7  # on a row's excess, in units of its largest coefficient


@cython.final
cdef class Projection:
    """Works on the domain as it stands at each call. One instance serves one thread."""

    def __init__(self, Domain domain):
        self.memory, self.domain, self.rows = Memory(), domain, domain.rows
        self.point, self.reach = self.memory.doubles(self.rows.items), self.memory.doubles(self.rows.items)

    def step(self, x, slope, stride, prices, target, reduced, int sweeps):
        """As `project`, on arrays."""
        cdef index size = self.rows.items
        return self.project(
            doubles_of(x, size), doubles_of(slope, size), doubles_of(stride, size), doubles_of(prices, self.rows.count),
            doubles_of(target, size), doubles_of(reduced, size), sweeps,
        )

    cdef double project(self, const double* x, const double* slope, const double* stride, double* prices,
                        double* target, double* reduced, int sweeps) noexcept nogil:
        """Minimise slope (z - x) + sum (z - x)^2 / (2 stride) over 0 <= z <= 1 and H z <= b, into `target`.

        The rows' multipliers `prices` are improved in place, one at a time, for at most `sweeps` rounds. Whatever
        they come to, with reduced = slope + H' prices, every legal z has
            slope (z - x) >= prices (H x - b) + sum of min(reduced (0 - x), reduced (1 - x)),
        and that number is returned.
        """
        cdef const unsigned char* value = self.domain.value
        cdef index i, row, p, sweep
        cdef double bound = 0, excess
        cdef bint moved
        self.price(slope, prices, reduced)
        for i in range(self.rows.items):
            self.reach[i] = stride[i] if value[i] == FREE else 0
            self.point[i] = x[i] - stride[i] * reduced[i] if value[i] == FREE else value[i]
        for sweep in range(sweeps):
            moved = False
            for row in range(self.rows.count):
                moved |= self.settle(row, &prices[row])
            if not moved:
                break
        self.price(slope, prices, reduced)
        for row in range(self.rows.count):
            if prices[row] > 0:
                excess = -self.rows.ceiling[row]
                for p in range(self.rows.row_start[row], self.rows.row_start[row + 1]):
                    excess += self.rows.row_value[p] * x[self.rows.row_item[p]]
                bound += prices[row] * excess
        for i in range(self.rows.items):
            target[i] = min(self.point[i], 1.0) if self.point[i] > 1e-12 else 0
            bound += reduced[i] * ((reduced[i] < 0 if value[i] == FREE else value[i] == ON) - x[i])
        return bound

    cdef void price(self, const double* slope, const double* prices, double* reduced) noexcept nogil:
        cdef index i, p
        cdef double total
        for i in range(self.rows.items):
            total = slope[i]
            for p in range(self.rows.column_start[i], self.rows.column_start[i + 1]):
                total += self.rows.column_value[p] * prices[self.rows.column_row[p]]
            reduced[i] = total

    cdef bint settle(self, index row, double* price) noexcept nogil:
        """Move one price to where its row is just kept, or to 0. Return whether it moved.

        The excess falls with the price, piecewise linearly, so Newton steps inside a bracket find its zero.
        """
        cdef index start = self.rows.row_start[row], stop = self.rows.row_start[row + 1], p, i, attempt
        cdef double change = 0, low = -INFINITY, high = INFINITY, guess
        cdef double excess, fall, z, a, pace
        for attempt in range(40):
            excess, fall = -self.rows.ceiling[row], 0
            for p in range(start, stop):
                i, a = self.rows.row_item[p], self.rows.row_value[p]
                pace = a * self.reach[i]
                z = self.point[i] - change * pace
                excess += a * min(max(z, 0.0), 1.0)
                if 0 < z < 1:
                    fall += a * pace
            if fabs(excess) <= TOLERANCE * self.rows.largest[row] or (excess < 0 and change <= -price[0]):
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
            i = self.rows.row_item[p]
            self.point[i] -= change * self.rows.row_value[p] * self.reach[i]
        return True

    cdef double next_piece(self, index row, double change, double direction) noexcept nogil:
        """Return the nearest further change of price, in one direction, that takes a clipped item to one half."""
        cdef double nearest = INFINITY, pace, distance
        cdef index p, i
        for p in range(self.rows.row_start[row], self.rows.row_start[row + 1]):
            i = self.rows.row_item[p]
            pace = self.rows.row_value[p] * self.reach[i]
            if pace != 0:
                distance = direction * ((self.point[i] - 0.5) / pace - change)
                if distance > 0:
                    nearest = min(nearest, distance)
        return direction * nearest

"""The cost of a long schedule, block by block, so that a change is scored on the blocks and steps that it touches.

A block costs the sum of trace(M P_k|k) from `first_scored` on, plus trace(Pi P) for the error that it leaves behind.
A cycle is run for two laps, of which the first lets P settle, and Pi then weighs only what the second adds to P.

A limit's level is a weighted sum of entries of P_k|k, and is kept at 1 or less. Each step at which it is over costs
`fine`, and `slope` times the logarithm of the level.
"""

cimport cython

import numpy as np

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport log
from libc.string cimport memcpy, memset

# A reading removes at most all but this share of a variance, so that rounding cannot make one negative.
cdef double LEAST_LEFT = 1e-10


@cython.final
cdef class Scorer:
    """Follows `on`, sensors x period, which its caller changes in place."""

    def __init__(self, model, M, Pi, terms, on, index steps, warm_up, on_for):
        self.on, self.period, self.steps = on, on.shape[1], steps
        self.first_scored = steps - self.period
        self.warm_up, self.on_for = warm_up, on_for
        self.first_term, self.limit_of, self.first_entry, self.entry_place, self.entry_weight, self.base_level = terms
        self.levels, self.trial_level = np.empty((2, len(self.base_level), steps))
        self.level, self.term_level = self.levels, np.empty((len(self.limit_of), steps))
        self.tried, self.is_tried = np.empty(len(self.base_level), np.intp), np.zeros(len(self.base_level), np.uint8)

        total = sum([len(stack.states) for stack in model.stacks])
        self.blocks = <Block*>PyMem_Malloc(total * sizeof(Block))
        if not self.blocks:
            raise MemoryError
        self.arrays, self.priors, block_of = [], [], np.empty(len(on), np.intp)
        for stack, weight, later in zip(model.stacks, M.stacks, Pi.stacks):
            block_of[stack.sensors] = self.count + np.arange(len(stack.states))[:, None]
            add_stack(self, stack, weight, later)
        self.block_of, self.changed = block_of, np.empty(total, np.intp)
        self.changed_from = np.full(total, steps, np.intp)
        self.chosen, self.scratch = np.empty(self.largest, np.intp), np.empty(7 * self.largest**2)

    def __dealloc__(self):
        PyMem_Free(self.blocks)

    def refresh(self):
        """Score the whole schedule anew."""
        cdef index b
        self.levels[:] = np.asarray(self.base_level)[:, None]
        self.term_level[:] = 0
        with nogil:
            for b in range(self.count):
                self.run(b, 0, True)
            self.forget()

    def settle(self):
        """Start from where the last lap ended, so that a cycle tends to its steady state."""
        for priors in self.priors:
            priors[:, 0] = priors[:, self.steps]
        self.refresh()

    def cost(self):
        """Return the blocks' cost, and the limits' penalty."""
        cdef index i
        cdef double error = 0, excess = 0
        for i in range(self.count):
            error += self.blocks[i].costs[self.steps]
        for i in range(self.level.shape[0]):
            excess += self.penalty(&self.level[i, 0])
        return error, excess

    def prior(self, index t):
        """Return each stack's covariances before the readings of step t."""
        return tuple([priors[:, t].copy() for priors in self.priors])

    def costate(self, index step):
        """Return for each stack the gradient, in P after one step's readings, of what the later steps cost.

        It is G_k = F'(M + G_k+1) F, where F = (I - K C) A. The cost is concave in P, so this tangent lies above it.
        """
        cdef index b = 0, i, t
        cdef double[:, :, ::1] G
        stacks = self.prior(0)
        for G in stacks:
            with nogil:
                for i in range(G.shape[0]):
                    block = &self.blocks[b + i]
                    memcpy(&G[i, 0, 0], block.Pi, block.n * block.n * sizeof(double))
                    for t in range(self.steps - 1, step, -1):
                        pull_back(block, t, &self.chosen[0], self.choose_rows(block, t), &G[i, 0, 0], &self.scratch[0])
            b += G.shape[0]
        return tuple([(stack + stack.swapaxes(1, 2)) / 2 for stack in stacks])

    cdef void touch(self, index j, index t) noexcept nogil:
        """Note that sensor j was switched at step t."""
        cdef index b = self.block_of[j]
        if self.changed_from[b] == self.steps:
            self.changed[self.changes] = b
            self.changes += 1
        self.changed_from[b] = min(self.changed_from[b], 0 if self.first_scored and self.warm_up[j] else t)

    cdef void forget(self) noexcept nogil:
        """Note that the switches were taken back."""
        while self.changes:
            self.changes -= 1
            self.changed_from[self.changed[self.changes]] = self.steps

    cdef double difference(self) noexcept nogil:
        """Return what the switches add to the cost."""
        cdef index i, b, term, limit, tried = 0
        cdef double total = 0
        for i in range(self.changes):
            b = self.changed[i]
            for term in range(self.first_term[b], self.first_term[b + 1]):
                limit = self.limit_of[term]
                if not self.is_tried[limit]:
                    self.is_tried[limit], self.tried[tried] = True, limit
                    tried += 1
                    memcpy(&self.trial_level[limit, 0], &self.level[limit, 0], self.steps * sizeof(double))
            total += self.run(b, self.changed_from[b], False) - self.blocks[b].costs[self.steps]
        for i in range(tried):
            limit = self.tried[i]
            self.is_tried[limit] = False
            total += self.penalty(&self.trial_level[limit, 0]) - self.penalty(&self.level[limit, 0])
        return total

    cdef void commit(self) noexcept nogil:
        """Keep the switches."""
        cdef index i
        for i in range(self.changes):
            self.run(self.changed[i], self.changed_from[self.changed[i]], True)
        self.forget()

    cdef double run(self, index b, index start, bint keep) noexcept nogil:
        """Filter one block from a step on, and return its whole cost."""
        cdef Block* block = &self.blocks[b]
        self.work += (self.steps - start) * block.effort
        # With the size a constant, the compiler unrolls the loops over it.
        if block.n == 2:
            return run_block(self, b, 2, start, keep)
        if block.n == 3:
            return run_block(self, b, 3, start, keep)
        if block.n == 4:
            return run_block(self, b, 4, start, keep)
        if block.n == 8:
            return run_block(self, b, 8, start, keep)
        return run_block(self, b, block.n, start, keep)

    cdef index choose_rows(self, const Block* block, index t) noexcept nogil:
        """List the rows that bring a reading at step t: those of sensors that are on, and have warmed up."""
        cdef index row, j, count = 0
        cdef const unsigned char* mask = &self.on[0, t if t < self.period else t - self.period]
        for row in range(block.rows):
            j = block.sensors[row]
            if mask[j * self.period] and (not self.warm_up[j] or self.is_warm(j, t)):
                self.chosen[count] = row
                count += 1
        return count

    cdef bint is_warm(self, index j, index t) noexcept nogil:
        cdef index back
        for back in range(1, min(self.warm_up[j], self.steps) + 1):
            if back > t and not self.first_scored:
                return self.on_for[j] + t >= self.warm_up[j]
            if not self.on[j, (t - back + self.steps) % self.period]:
                return False
        return True

    cdef double penalty(self, const double* level) noexcept nogil:
        cdef index t
        cdef double total = 0
        for t in range(self.first_scored, self.steps):
            if not level[t] <= 1:
                total += self.fine + self.slope * log(level[t])
        return total


cdef void add_stack(Scorer self, stack, M, Pi) except *:
    cdef index count = len(stack.states), n = stack.states.shape[1], rows = len(stack.owner), i
    cdef const double[:, :, :, ::1] A, W, C, V
    cdef const double[:, :, ::1] weights = np.ascontiguousarray(M), later = np.ascontiguousarray(Pi)
    cdef const index[:, ::1] sensors = np.ascontiguousarray(stack.sensors[:, stack.owner])
    cdef const index[:, ::1] moving = np.argwhere((stack.A[:, : self.steps] != np.eye(n)).any((0, 1))).copy()
    cdef double[:, ::1] costs = np.zeros((count, self.steps + 1))
    A, W, C, V = [np.ascontiguousarray(series[:, : self.steps]) for series in (stack.A, stack.W, stack.C, stack.V)]
    self.priors.append(np.empty((count, self.steps + 1, n, n)))
    self.priors[len(self.priors) - 1][:, 0] = stack.P0
    cdef double[:, :, :, ::1] priors = self.priors[len(self.priors) - 1]
    self.arrays.append((A, W, C, V, weights, later, sensors, moving, costs))
    self.largest = max(self.largest, n, rows)
    cdef double effort = step_work(n, rows, len(moving))
    self.pass_work += count * self.steps * effort
    for i in range(count):
        self.blocks[self.count] = Block(
            n, rows, series_of(A, i), series_of(W, i), series_of(C, i), series_of(V, i), &weights[i, 0, 0],
            &later[i, 0, 0], &sensors[i, 0], &moving[0, 0], len(moving), &priors[i, 0, 0, 0], &costs[i, 0], effort,
        )
        self.count += 1


cpdef double step_work(index n, index rows, index entries):
    """Return about how many nanoseconds one step of a block takes, where A differs from I in so many entries."""
    return 15 + rows + 1.5 * n * n + 0.6 * n * entries


cdef Series series_of(const double[:, :, :, ::1] stack, index i) noexcept:
    return Series(&stack[i, 0, 0, 0], stack.shape[2] * stack.shape[3], stack.shape[1])


cdef inline const double* at(Series series, index t) noexcept nogil:
    return series.first + series.size * min(t, series.steps - 1)


cdef inline double run_block(Scorer self, index b, index n, index start, bint keep) noexcept nogil:
    cdef const Block* block = &self.blocks[b]
    cdef double* P = &self.scratch[0]
    cdef double* scratch = P + n * n
    cdef double* levels = &self.level[0, 0] if keep else &self.trial_level[0, 0]
    cdef double cost = block.costs[start], value
    cdef index t, term, entry, count
    memcpy(P, block.priors + start * n * n, n * n * sizeof(double))
    for t in range(start, self.steps):
        count = self.choose_rows(block, t)
        if count:
            update(block, n, t, &self.chosen[0], count, P, scratch)
        if t >= self.first_scored:
            cost += dot(n * n, block.M, P)
            for term in range(self.first_term[b], self.first_term[b + 1]):
                value = 0
                for entry in range(self.first_entry[term], self.first_entry[term + 1]):
                    value += self.entry_weight[entry] * P[self.entry_place[entry]]
                levels[self.limit_of[term] * self.steps + t] += value - self.term_level[term, t]
                if keep:
                    self.term_level[term, t] = value
        if t == self.first_scored - 1:
            cost -= dot(n * n, block.Pi, P)
        if t == self.steps - 1:
            cost += dot(n * n, block.Pi, P)
        predict(block, n, t, P, scratch)
        if keep:
            block.costs[t + 1] = cost
            memcpy(block.priors + (t + 1) * n * n, P, n * n * sizeof(double))
    return cost


cdef inline double dot(index size, const double* a, const double* b) noexcept nogil:
    cdef index i
    cdef double total = 0
    for i in range(size):
        total += a[i] * b[i]
    return total


cdef inline void add(index size, double factor, const double* a, double* b) noexcept nogil:
    cdef index i
    for i in range(size):
        b[i] += factor * a[i]


cdef inline void update(
    const Block* block, index n, index t, const index* chosen, index count, double* P, double* scratch
) noexcept nogil:
    """Fuse the chosen rows one by one, each first freed of the noise that it shares with those before it.

    That leaves in `scratch` the rows so changed, count x n, and then the gain of each.
    """
    cdef const double* C = at(block.C, t)
    cdef const double* V = at(block.V, t)
    cdef double* rows = scratch
    cdef double* gains = rows + count * n
    cdef double* noise = gains + count * n
    cdef double* gain
    cdef double share, spread
    cdef index i, k
    for i in range(count):
        memcpy(rows + i * n, C + chosen[i] * n, n * sizeof(double))
        for k in range(count):
            noise[i * count + k] = V[chosen[i] * block.rows + chosen[k]]
    for i in range(count):
        for k in range(i + 1, count):
            if noise[k * count + i] != 0:
                share = noise[k * count + i] / noise[i * count + i]
                add(count, -share, noise + i * count, noise + k * count)
                add(n, -share, rows + i * n, rows + k * n)
        gain = gains + i * n
        for k in range(n):
            gain[k] = 0
        for k in range(n):
            if rows[i * n + k] != 0:
                add(n, rows[i * n + k], P + k * n, gain)
        spread = dot(n, gain, rows + i * n)
        share = 1 / (spread + max(noise[i * count + i], LEAST_LEFT * spread))
        for k in range(n):
            add(n, -share * gain[k], gain, P + k * n)
        for k in range(n):
            gain[k] *= share


cdef inline void predict(const Block* block, index n, index t, double* P, double* scratch) noexcept nogil:
    """P = A P A' + W. With N = A - I, which is mostly sparse, that is the symmetric part of P + W + 2 N P + N P N'."""
    cdef const double* A = at(block.A, t)
    cdef const double* W = at(block.W, t)
    cdef const index* moving = block.moving
    cdef double* Z = scratch
    cdef double* X = scratch + n * n
    cdef double factor, pair
    cdef index entry, other, i, k, row, column
    for i in range(n * n):
        Z[i] = P[i] + W[i]
    if block.entries <= 2 * n:
        for entry in range(block.entries):
            i, k = moving[2 * entry], moving[2 * entry + 1]
            factor = A[i * n + k] - (i == k)
            add(n, 2 * factor, P + k * n, Z + i * n)
            for other in range(entry + 1):
                row, column = moving[2 * other], moving[2 * other + 1]
                pair = factor * (A[row * n + column] - (row == column)) * P[k * n + column]
                Z[row * n + i] += 2 * pair if other < entry else pair
    else:
        memset(X, 0, n * n * sizeof(double))
        add_motion(block, n, A, P, X)
        add(n * n, 2, X, Z)
        for i in range(n):
            for k in range(n):
                P[i * n + k] = X[k * n + i]
        add_motion(block, n, A, P, Z)
    for i in range(n):
        for k in range(i + 1):
            P[i * n + k] = P[k * n + i] = 0.5 * (Z[i * n + k] + Z[k * n + i])


cdef inline void add_motion(const Block* block, index n, const double* A, const double* X, double* Y) noexcept nogil:
    """Y += (A - I) X."""
    cdef index entry, i, k
    for entry in range(block.entries):
        i, k = block.moving[2 * entry], block.moving[2 * entry + 1]
        add(n, A[i * n + k] - (i == k), X + k * n, Y + i * n)


cdef void pull_back(
    const Block* block, index t, const index* chosen, index count, double* G, double* scratch
) noexcept nogil:
    """Turn the gradient after step t's readings into the one after those of step t - 1."""
    cdef index n = block.n, i, k, entry, side
    cdef const double* A = at(block.A, t - 1)
    cdef double* X = scratch
    cdef double* rows = scratch + n * n
    cdef double* gains = rows + count * n
    add(n * n, 1, block.M, G)
    memcpy(X, block.priors + t * n * n, n * n * sizeof(double))
    update(block, n, t, chosen, count, X, rows)
    for side in range(2):  # G = (F'G)', twice
        for i in range(count - 1, -1, -1):
            for k in range(n):
                X[k] = 0
            for k in range(n):
                add(n, gains[i * n + k], G + k * n, X)
            for k in range(n):
                add(n, -rows[i * n + k], X, G + k * n)
        memcpy(X, G, n * n * sizeof(double))
        for entry in range(block.entries):
            i, k = block.moving[2 * entry], block.moving[2 * entry + 1]
            add(n, A[i * n + k] - (i == k), G + i * n, X + k * n)
        for i in range(n):
            for k in range(n):
                G[i * n + k] = X[k * n + i]

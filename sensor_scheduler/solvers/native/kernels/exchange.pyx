"""What switching one sensor on or off does to one step's cost, kept current as sensors are switched."""

cimport cython
from libc.string cimport memcpy, memset

from sensor_scheduler.solvers.native.kernels.blas cimport dot, gemm, subtract
from sensor_scheduler.solvers.native.kernels.domain cimport ON
from sensor_scheduler.solvers.native.kernels.memory cimport as_array, flags_of
from sensor_scheduler.solvers.native.kernels.recursion cimport Block, at


@cython.final
cdef class Exchange:
    """The sweep operator on one step's readings in each block, whose covariance is S = C P C' + V.

    X = C P and Y = X M for the step's weight M. Switching sensor j lowers trace(M P) by its `benefit`,
    trace(S_jj^-1 X_j Y_j'): a gain for one that is off and, as sweeping negates its block, a loss for one that is on.
    """

    def __init__(self, Workspace work):
        cdef Memory memory = Memory()
        cdef index b, j, widest = 1, entries = 0
        cdef const Block* block
        self.memory, self.work = memory, work
        self.benefit, self.switched = memory.doubles(work.rows.m), memory.flags(work.rows.m)
        self.block_of = memory.indices(work.rows.m)
        for b in range(work.recursion.count):
            block = &work.recursion.blocks[b]
            entries += <index>block.rows * (block.rows + 2 * block.n)
            for j in range(block.m):
                widest, self.block_of[block.sensors[j]] = max(widest, block.edges[j + 1] - block.edges[j]), b
        self.arrays = <double**>memory.zeros(work.recursion.count + 1, sizeof(double*))  # each block's S, X and Y
        self.arrays[0], self.small = memory.doubles(entries), memory.doubles(2 * widest * widest)
        for b in range(work.recursion.count):
            block = &work.recursion.blocks[b]
            self.arrays[b + 1] = self.arrays[b] + <index>block.rows * (block.rows + 2 * block.n)

    def benefits(self, schedules, int k):
        """Return each sensor's benefit to step k's own cost, after switching to each of some schedules in turn."""
        cdef index b
        self.work.spell(flags_of(schedules[0], self.work.size), False)
        for b in range(self.work.recursion.count):
            self.begin(b, k, self.work.recursion.blocks[b].M[k])
            for x in schedules:
                self.follow(b, k, flags_of(x, self.work.size))
        return as_array(self.benefit, self.work.rows.m, float)

    cdef void begin(self, index b, int k, const double* weight) noexcept nogil:
        """Set up block b's step k with nothing on, after the recursion's gamma, for the cost trace(weight P_k|k)."""
        cdef Block* block = &self.work.recursion.blocks[b]
        cdef index rows = block.rows, n = block.n, i
        cdef double* S = self.arrays[b]
        cdef double* X = S + rows * rows
        self.work.recursion.advance(block, k)
        gemm(False, False, rows, n, n, 1, at(&block.C, k), self.work.recursion.prime(block, k), 0, X)
        gemm(False, False, rows, n, n, 1, X, weight, 0, X + rows * n)
        if block.V.data:
            memcpy(S, at(&block.V, k), rows * rows * sizeof(double))
        else:
            memset(S, 0, rows * rows * sizeof(double))
            for i in range(rows):
                S[i * rows + i] = 1
        gemm(False, True, rows, rows, n, 1, X, at(&block.C, k), 1, S)
        for i in range(block.m):
            self.switched[block.sensors[i]] = False

    cdef void follow(self, index b, int k, const flag* state) noexcept nogil:
        """Switch block b's sensors to those that are on at step k, and bring their benefits up to date."""
        cdef const Block* block = &self.work.recursion.blocks[b]
        cdef index row
        cdef int j
        cdef bint on
        for j in range(block.m):
            on = state[self.work.item_at(block, k, j)] == ON
            if on != self.switched[block.sensors[j]]:
                self.switched[block.sensors[j]] = on
                for row in range(block.edges[j], block.edges[j + 1]):
                    self.sweep(b, row, 1 if on else -1)
        self.find_benefits(b)

    cdef vectorised sweep(self, index b, index p, double sign) noexcept nogil:
        cdef index rows = self.work.recursion.blocks[b].rows, n = self.work.recursion.blocks[b].n, a
        cdef double* S = self.arrays[b]
        cdef double* X = S + rows * rows
        cdef double* Y = X + rows * n
        cdef double inverse = 1 / S[p * rows + p], ratio
        for a in range(rows):
            if a != p:
                ratio = S[a * rows + p] * inverse
                subtract(rows, ratio, S + p * rows, S + a * rows)
                subtract(n, ratio, X + p * n, X + a * n)
                subtract(n, ratio, Y + p * n, Y + a * n)
                S[a * rows + p] = sign * ratio
        for a in range(rows):
            S[p * rows + a] *= sign * inverse
        for a in range(n):
            X[p * n + a] *= sign * inverse
            Y[p * n + a] *= sign * inverse
        S[p * rows + p] = -inverse

    cdef vectorised find_benefits(self, index b) noexcept nogil:
        cdef const Block* block = &self.work.recursion.blocks[b]
        cdef index rows = block.rows, n = block.n, j, first, size, p, q
        cdef const double* S = self.arrays[b]
        cdef const double* X = S + rows * rows
        cdef const double* Y = X + rows * n
        for j in range(block.m):
            first, size = block.edges[j], block.edges[j + 1] - block.edges[j]
            for p in range(size):
                for q in range(size):
                    self.small[p * size + q] = S[(first + p) * rows + first + q]
                    self.small[(size + p) * size + q] = dot(n, X + (first + p) * n, Y + (first + q) * n)
            self.benefit[block.sensors[j]] = joint_gain(size, self.small, self.small + size * size)


cdef double joint_gain(index size, double* S, double* G) noexcept nogil:
    """Return trace(S^-1 G), overwriting both."""
    cdef index p, a, b
    cdef double total = 0, ratio
    for p in range(size):
        total += G[p * size + p] / S[p * size + p]
        for a in range(p + 1, size):
            ratio = S[a * size + p] / S[p * size + p]
            for b in range(p, size):
                S[a * size + b] -= ratio * S[p * size + b]
                G[a * size + b] -= ratio * G[p * size + b]
            for b in range(p + 1, size):
                G[a * size + b] -= S[p * size + b] / S[p * size + p] * G[a * size + p]
    return total if total == total else 0  # rounding can leave 0 / 0

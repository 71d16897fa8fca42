"""The covariance recursion over a horizon, block by block: its cost and its gradient."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN
from libc.string cimport memcmp, memcpy, memset

from sensor_scheduler.solvers.native.kernels.blas cimport cholesky, dot, gemm, solve_lower
from sensor_scheduler.solvers.native.kernels.memory cimport as_array, doubles_of, indices_of
from sensor_scheduler.solvers.native.kernels.row_loops cimport FEW_STATES, dot_rows, find_spread, fuse_rows

# Relative error of a cost, per unit of the ratio of prior variance to noise. Against the square-root form, thousands
# of ill-conditioned random problems stayed within a third of this, unless A magnified the rounding of P0 itself.
cdef double ROUNDING = 8 * DBL_EPSILON


@cython.final
cdef class Recursion:
    """A Kalman filter's covariances under a schedule `gamma`, a share for each reading, that may be fractional.

    Rows are whitened, so V has a unit diagonal. A reading has the noise V + D (1 / gamma - 1): V when on, and infinite
    when off. Steps are kept from call to call, so a change of gamma costs only that block's steps from there on. One
    instance serves one thread.
    """

    def __init__(self, stacks, int steps):
        cdef index i, blocks = 0, rows = 0, widest_rows = 0
        self.memory, self.stacks, self.steps, self.least_noise = Memory(), stacks, steps, 1
        for stack in stacks:
            blocks += len(stack.sensors)
        self.blocks = <Block*>self.memory.zeros(blocks, sizeof(Block))
        for stack in stacks:
            self.add_stack(stack)
            widest_rows = max(widest_rows, self.blocks[self.count - 1].rows)
        self.gamma, self.fused = self.memory.doubles(self.readings), self.memory.doubles(self.readings)
        self.pull, self.variance = self.memory.doubles(self.readings), self.memory.doubles(self.readings)
        self.D, self.active = self.memory.doubles(self.readings), self.memory.indices(widest_rows)
        for i in range(self.readings):
            self.D[i] = 1
        for i in range(3):
            self.square[i] = self.memory.doubles(self.widest * self.widest)
        for i in range(4):
            self.wide[i] = self.memory.doubles(widest_rows * self.widest)
        for i in range(2):
            self.small[i] = self.memory.doubles(<index>self.chunk * self.chunk)

    def split_noise(self, D):
        """Choose D, one for each reading. Whole schedules cost the same under any."""
        cdef index b
        memcpy(self.D, doubles_of(D, self.readings), self.readings * sizeof(double))
        for b in range(self.count):
            self.blocks[b].known, self.blocks[b].primed = 0, min(1, self.blocks[b].primed)

    def slopes(self, gamma):
        """Return the cost and, for each reading, its pull and its posterior variance, as `gradient` finds them."""
        memcpy(self.gamma, doubles_of(gamma, self.readings), self.readings * sizeof(double))
        cost = self.gradient(NULL)
        return cost, as_array(self.pull, self.readings, float), as_array(self.variance, self.readings, float)

    cdef int add_stack(self, stack) except -1:
        cdef index count = stack.sensors.shape[0], m = stack.sensors.shape[1], n = stack.P0.shape[stack.P0.ndim - 1]
        cdef index steps = self.steps, b, k
        cdef Block block
        memset(&block, 0, sizeof(Block))
        block.sensors, block.edges = indices_of(stack.sensors, count * m), indices_of(stack.edges, m + 1)
        block.n, block.m, block.rows, block.P0 = n, m, block.edges[m], doubles_of(stack.P0, count * n * n)
        block.A, block.W = series(stack.A, count, n * n), series(stack.W, count, n * n)
        block.C = series(stack.C, count, block.rows * n)
        if stack.V is not None:
            block.V = series(stack.V, count, block.rows * block.rows)
        cdef const double** M = <const double**>self.memory.zeros(count * steps, sizeof(double*))
        cdef double* kept = self.memory.doubles(count * steps * (3 * n * n + 2))
        for k in range(steps):
            if stack.M[k] is not None:
                M[k] = doubles_of(stack.M[k], count * n * n)
                for b in range(1, count):
                    M[b * steps + k] = M[k] + b * n * n
        for b in range(count):
            block.first, block.M, block.prior = self.readings, M + b * steps, kept + b * steps * (3 * n * n + 2)
            block.posterior, block.to_go = block.prior + steps * n * n, block.prior + 2 * steps * n * n
            block.costs = block.to_go + steps * n * n
            block.spreads = block.costs + steps
            self.blocks[self.count] = block
            self.count, self.readings = self.count + 1, self.readings + steps * block.rows
            block.sensors, block.P0 = block.sensors + m, block.P0 + n * n
            block.A.data += block.A.length * block.A.size
            block.W.data += block.W.length * block.W.size
            block.C.data += block.C.length * block.C.size
            block.V.data += block.V.length * block.V.size
        self.widest, self.chunk = max(self.widest, n), max(self.chunk, chunk_of(&block))
        self.least_noise = min(self.least_noise, stack.least_noise)
        self.pass_seconds += 1e-9 * count * steps * (500 + n * n * (n + block.rows) / 6 + 70 * n * block.rows**0.5)
        return 0

    cdef double cost(self, int first, int last) noexcept nogil:
        """Return the sum of trace(M_k P_k|k) from step `first` to `last`: NaN where rounding breaks the recursion."""
        cdef double total = 0
        cdef index b
        self.spread = 0
        for b in range(self.count):
            total += self.block_cost(&self.blocks[b], first, last)
        return total

    cdef double block_cost(self, Block* block, int first, int last) noexcept nogil:
        """As `cost`, for one block. It can only raise `spread`."""
        cdef double total = 0
        cdef int k
        self.advance(block, last + 1)
        for k in range(last + 1):
            self.spread = max(self.spread, block.spreads[k])
            total += block.costs[k] if k >= first else 0
        if not total < INFINITY:
            self.spread = INFINITY
        return total

    cdef double gradient(self, const flag* wanted) noexcept nogil:
        """Return the cost, whose derivative by a reading's gamma is -pull / D. Also find each `variance`, c P c'.

        Where `wanted` is given, readings that are off and not wanted get 0.
        """
        cdef double total = 0
        cdef index b
        self.spread = 0
        for b in range(self.count):
            total += self.block_gradient(&self.blocks[b], wanted)
        return total

    cdef double block_gradient(self, Block* block, const flag* wanted) noexcept nogil:
        cdef double total = self.block_cost(block, 0, self.steps - 1)
        cdef int k
        if not block.pulled:
            for k in range(self.steps - 1, -1, -1):
                self.pull_back(block, k, wanted)
            block.pulled = wanted == NULL
        return total

    cdef double rounding(self) noexcept nogil:
        """Return the relative error to allow in the last result. A flat prior or an unstable A makes it large."""
        return ROUNDING * self.spread / self.least_noise

    cdef void advance(self, Block* block, int stop) noexcept nogil:
        """Bring the steps before `stop` up to date."""
        cdef index start
        cdef int k
        for k in range(stop):
            start = block.first + k * block.rows
            if k >= block.known or memcmp(self.gamma + start, self.fused + start, block.rows * sizeof(double)):
                self.fuse(block, k, NULL)

    cdef const double* prime(self, Block* block, int k) noexcept nogil:
        """Return step k's prior. The steps before are up to date."""
        cdef index n = block.n
        cdef double* P = block.prior + k * n * n
        cdef double* scratch = self.square[0]
        if k >= block.primed:
            block.primed = k + 1
            memcpy(P, at(&block.W, k - 1) if k else block.P0, n * n * sizeof(double))
            if k:
                gemm(False, False, n, n, n, 1, at(&block.A, k - 1), block.posterior + (k - 1) * n * n, 0, scratch)
                gemm(False, True, n, n, n, 1, scratch, at(&block.A, k - 1), 1, P)
            find_spread(n, block.rows, at(&block.C, k), P, scratch, &block.spreads[k])
        return P

    cdef void fuse(self, Block* block, int k, Candidates* candidates) noexcept nogil:
        """Fuse step k's readings in Joseph form, and condition the candidates on them too."""
        cdef index n = block.n, start = block.first + k * block.rows
        cdef double* P = block.posterior + k * n * n
        cdef int count, done = 0
        memcpy(P, self.prime(block, k), n * n * sizeof(double))
        memcpy(self.fused + start, self.gamma + start, block.rows * sizeof(double))
        block.known = block.primed = k + 1
        block.pulled = False
        if n <= FEW_STATES and not candidates and not block.V.data:
            fuse_rows(n, block.rows, at(&block.C, k), self.gamma + start, self.D + start, P)
        else:
            count = self.list_active(block, k)
            while done < count and self.fuse_chunk(block, k, done, min(chunk_of(block), count - done), candidates):
                done += chunk_of(block)
        block.costs[k] = NAN if P[0] != P[0] else dot(n * n, block.M[k], P) if block.M[k] else 0

    cdef bint fuse_chunk(self, Block* block, int k, int done, int r, Candidates* candidates) noexcept nogil:
        """Fuse r of the active rows. Where rounding makes that impossible, spoil the posterior and return False."""
        cdef int n = block.n, size = candidates.size if candidates else 0, a, i
        cdef double* P = block.posterior + <index>k * n * n
        cdef double* C = self.wide[0]
        cdef double* CP = self.wide[1]
        cdef double* K = self.wide[2]  # transposed
        cdef double* N = self.small[0]
        cdef double* L = self.small[1]
        cdef double* B
        self.gather(block, k, done, r, C)
        self.write_noise(block, k, done, r, N)
        gemm(False, False, r, n, n, 1, C, P, 0, CP)
        memcpy(L, N, r * r * sizeof(double))
        gemm(False, True, r, r, n, 1, CP, C, 1, L)
        if not cholesky(r, L):
            P[0] = NAN
            return False
        memcpy(K, CP, r * n * sizeof(double))
        solve_lower(False, r, n, L, K)
        if size:
            B = candidates.scratch
            gemm(False, True, r, size, n, 1, C, candidates.X, 0, B)
            for i in range(size if block.V.data else 0):
                if candidates.steps[i] == k:
                    for a in range(r):
                        B[a * size + i] += at(&block.V, k)[self.active[a] * block.rows + candidates.rows[i]]
            solve_lower(False, r, size, L, B)
            gemm(True, False, size, size, r, -1, B, B, 1, candidates.S)
            gemm(True, False, size, n, r, -1, B, K, 1, candidates.X)
        solve_lower(True, r, n, L, K)
        gemm(True, False, n, n, r, -1, K, CP, 1, P)  # F P, for F = I - K C
        gemm(False, True, r, n, n, 1, C, P, 0, CP)
        gemm(False, False, r, n, r, -1, N, K, 1, CP)
        gemm(True, False, n, n, r, -1, CP, K, 1, P)  # F P F' + K N K'
        symmetrise(n, P)
        return True

    cdef void pull_back(self, Block* block, int k, const flag* wanted) noexcept nogil:
        """Find step k's weight to go, Pi = M + A' F' Pi+ F A, and from it the pulls u Pi u'.

        Here u = K' D / gamma = C P - (V - D) K', with P the posterior, which has a limit as gamma goes to 0.
        """
        cdef index n = block.n, start = block.first + k * block.rows, a, i, j
        cdef int count = self.list_active(block, k), listed = count
        cdef double* Pi = block.to_go + k * n * n
        cdef double* F = self.square[0]
        cdef double* carried = self.square[2]
        cdef double* C = self.wide[0]
        cdef double* U = self.wide[1]
        cdef double* K = self.wide[2]  # transposed
        cdef double* UPi = self.wide[3]
        cdef const double* gamma = self.gamma + start
        cdef const double* D = self.D + start
        cdef double factor
        for i in range(n * n):
            Pi[i] = (block.M[k][i] if block.M[k] else 0) + (carried[i] if k < self.steps - 1 else 0)
        for i in range(block.rows):
            self.pull[start + i] = self.variance[start + i] = 0
            if not gamma[i] > 0 and (not wanted or wanted[start + i]):
                self.active[listed] = i
                listed += 1

        self.gather(block, k, 0, listed, C)
        gemm(False, False, listed, n, n, 1, C, block.posterior + k * n * n, 0, U)
        dot_rows(listed, n, U, C, self.active, self.variance + start)
        for a in range(count):  # K' = N^-1 C P
            i = self.active[a]
            factor = 1 if block.V.data else 1 / (1 + D[i] * (1 / gamma[i] - 1))
            for j in range(n):
                K[a * n + j] = factor * U[a * n + j]
        if block.V.data:
            self.write_noise(block, k, 0, count, self.small[0])
            cholesky(count, self.small[0])
            solve_lower(False, count, n, self.small[0], K)
            solve_lower(True, count, n, self.small[0], K)
            for a in range(count):
                for j in range(listed):
                    self.small[1][a * listed + j] = at(&block.V, k)[self.active[a] * block.rows + self.active[j]]
            gemm(True, False, listed, n, count, -1, self.small[1], K, 1, U)
        for a in range(count):
            factor = D[self.active[a]] / gamma[self.active[a]]
            for j in range(n):
                U[a * n + j] = factor * K[a * n + j]
        gemm(False, False, listed, n, n, 1, U, Pi, 0, UPi)
        dot_rows(listed, n, U, UPi, self.active, self.pull + start)

        if k:
            memcpy(F, at(&block.A, k - 1), n * n * sizeof(double))
            gemm(False, False, count, n, n, 1, C, at(&block.A, k - 1), 0, U)
            gemm(True, False, n, n, count, -1, K, U, 1, F)  # F A
            gemm(False, False, n, n, n, 1, Pi, F, 0, self.square[1])
            gemm(True, False, n, n, n, 1, F, self.square[1], 0, carried)

    cdef int list_active(self, Block* block, int k) noexcept nogil:
        cdef int count = 0, i
        for i in range(block.rows):
            if self.gamma[block.first + k * block.rows + i] > 0:
                self.active[count] = i
                count += 1
        return count

    cdef void gather(self, Block* block, int k, int first, int count, double* C) noexcept nogil:
        cdef index a
        for a in range(count):
            memcpy(C + a * block.n, at(&block.C, k) + self.active[first + a] * block.n, block.n * sizeof(double))

    cdef void write_noise(self, Block* block, int k, int first, int count, double* N) noexcept nogil:
        cdef index start = block.first + k * block.rows, a, b, i
        for a in range(count):
            i = self.active[first + a]
            for b in range(count):
                N[a * count + b] = at(&block.V, k)[i * block.rows + self.active[first + b]] if block.V.data else 0
            N[a * count + a] = 1 + self.D[start + i] * (1 / self.gamma[start + i] - 1)


cdef Series series(array, index blocks, index size) except *:
    """Describe the first block's series, in an array of them all."""
    cdef index entries = array.size
    return Series(doubles_of(array, blocks * size), entries // (blocks * size) if size else 1, size)


cdef inline int chunk_of(const Block* block) noexcept nogil:
    """Independent rows are fused a few at a time, which keeps the work linear in their number."""
    return block.rows if block.V.data else min(block.rows, max(12, min(block.n, 32)))


cdef inline void symmetrise(index size, double* a) noexcept nogil:
    cdef index i, j
    for i in range(size):
        for j in range(i):
            a[i * size + j] = a[j * size + i] = (a[i * size + j] + a[j * size + i]) / 2

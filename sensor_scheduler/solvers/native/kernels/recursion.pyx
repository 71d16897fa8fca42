"""The covariance recursion over a horizon: its cost, its gradient, and what candidate rows would add."""

from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.string cimport memcmp, memcpy, memset

from sensor_scheduler.solvers.native.kernels.blas cimport cholesky, gemm, solve_lower

import numpy as np


cdef inline const double* at(const double[:, :, ::1] series, Py_ssize_t k) noexcept nogil:
    return &series[min(k, series.shape[0] - 1), 0, 0]


cdef inline double dot(Py_ssize_t size, const double* a, const double* b) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(size):
        total += a[i] * b[i]
    return total


cdef inline void symmetrise(Py_ssize_t size, double* a) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(size):
        for j in range(i):
            a[i * size + j] = a[j * size + i] = (a[i * size + j] + a[j * size + i]) / 2


cdef class Recursion:
    """A Kalman filter's covariances under a schedule gamma, steps x rows, that may be fractional.

    Rows are whitened, so V has a unit diagonal, and is None where it is the identity. A row has the noise
    V + D (1 / gamma - 1): V when on, and infinite when off. Steps are kept from call to call, so a change of gamma
    costs only the steps from there on. One instance serves one thread.
    """

    cdef const double[:, :, ::1] A, W, C, V, M
    cdef const double[:, ::1] P0, D
    cdef const Py_ssize_t[::1] weight_of  # each step's index into M, or -1 where it weighs nothing
    cdef bint correlated
    cdef int n, rows, steps, chunk, known
    cdef double[:, :, ::1] posterior, to_go
    cdef double[:, ::1] gamma, square, block, wide
    cdef double[::1] costs, spreads
    cdef Py_ssize_t[::1] active
    cdef readonly object weights_to_go  # after `gradient`: the derivative of the cost by P_k|k
    cdef readonly double spread  # the last call's largest prior variance of a row, were nothing to cancel

    def __init__(self, A, W, C, V, P0, M, weight_of):
        self.A, self.W, self.C, self.P0, self.M, self.weight_of = A, W, C, P0, M, weight_of
        self.correlated = V is not None
        self.V = V if self.correlated else np.empty((1, 1, 1))
        n, rows, steps = self.n, self.rows, self.steps = len(P0), C.shape[1], len(weight_of)
        # Independent rows are fused a few at a time, which keeps the work linear in their number.
        self.chunk = rows if self.correlated else min(rows, max(12, min(n, 32)))
        self.posterior = np.empty((steps, n, n))
        self.to_go = self.weights_to_go = np.empty((steps, n, n))
        self.gamma, self.D = np.empty((steps, rows)), np.ones((steps, rows))
        self.square = np.empty((3, n * n))
        self.wide = np.empty((4, rows * n))
        self.block = np.empty((2, self.chunk * self.chunk))
        self.costs, self.spreads = np.empty(steps), np.empty(steps)
        self.active = np.empty(rows, np.intp)

    def split_noise(self, D):
        """Choose D, steps x rows. Whole schedules cost the same under any."""
        self.D, self.known = D, 0

    def cost(self, const double[:, ::1] gamma, int first, int last):
        """Return the sum of trace(M_k P_k|k) from step `first` to `last`: NaN where rounding breaks the recursion."""
        with nogil:
            self.advance(gamma, last + 1)
        return self.total(first, last + 1)

    def prior(self, const double[:, ::1] gamma, int k):
        """Return the covariance before step k's readings."""
        with nogil:
            self.advance(gamma, k)
            self.begin_step(gamma, k)
        self.known = k
        return np.array(self.posterior[k])

    def gradient(self, const double[:, ::1] gamma):
        """Return the cost and, for each step and row, its pull and its posterior variance c P c'.

        The cost's derivative by a row's gamma is -pull / D.
        """
        result = np.zeros((2, self.steps, self.rows))
        cdef double[:, :, ::1] out = result
        cdef int k
        with nogil:
            self.advance(gamma, self.steps)
            for k in range(self.steps - 1, -1, -1):
                self.step_back(k, &out[0, k, 0], &out[1, k, 0])
        return self.total(0, self.steps), result[0], result[1]

    def tableau(self, const double[:, ::1] gamma, const Py_ssize_t[::1] steps, const Py_ssize_t[::1] rows,
                int first, int last):
        """Describe the cost of steps `first` to `last` when candidate rows are added to gamma, where they are off.

        Candidate i is row rows[i] at step steps[i]. Adding a subset s lowers the returned constant by the sum over
        terms of trace(S[s, s]^-1 G[s, s]). S is the candidates' covariance given gamma's readings up to that term's
        step, and G = X M X' for their covariance X with its state. Returns the constant, S, G, and for each term
        how many leading candidates matter to it.
        """
        cdef int size = len(steps), n = self.n, start = last, terms = 0, term = 0, k, i
        for i in range(size):
            start = min(start, steps[i])
        for k in range(max(first, start), last + 1):
            terms += self.weight_of[k] >= 0
        result, lengths = np.empty((2, terms, size, size)), np.zeros(terms, np.intp)
        cdef double[:, :, :, ::1] out = result
        cdef Py_ssize_t[::1] length = lengths
        cdef double[:, ::1] S = np.eye(size), work = np.zeros((4, size * max(n, size, self.chunk)))
        cdef double* X = &work[0, 0]
        with nogil:
            self.advance(gamma, start)
            for k in range(start, last + 1):
                self.begin_step(gamma, k)
                self.append(k, size, &steps[0], &rows[0], X, &S[0, 0], work)
                self.finish_step(k, size, &steps[0], &rows[0], X, &S[0, 0], &work[1, 0])
                if k >= first and self.weight_of[k] >= 0:
                    gemm(False, False, size, n, n, 1, X, at(self.M, self.weight_of[k]), 0, &work[1, 0])
                    gemm(False, True, size, size, n, 1, &work[1, 0], X, 0, &out[1, term, 0, 0])
                    memcpy(&out[0, term, 0, 0], &S[0, 0], size * size * sizeof(double))
                    for i in range(size):
                        if steps[i] <= k:
                            length[term] = i + 1
                    term += 1
                if k < last:
                    gemm(False, True, size, n, n, 1, X, at(self.A, k), 0, &work[1, 0])
                    memcpy(X, &work[1, 0], size * n * sizeof(double))
        return self.total(first, last + 1), result[0], result[1], lengths

    cdef double total(self, int first, int stop) noexcept:
        cdef double cost = 0
        cdef int k
        self.spread = 0
        for k in range(stop):
            self.spread = max(self.spread, self.spreads[k])
            if k >= first:
                cost += self.costs[k]
        if not cost < INFINITY:
            self.spread = INFINITY
        return cost

    cdef void advance(self, const double[:, ::1] gamma, int stop) noexcept nogil:
        """Bring the steps before `stop` up to date."""
        cdef int k
        for k in range(stop):
            if k >= self.known or memcmp(&gamma[k, 0], &self.gamma[k, 0], self.rows * sizeof(double)):
                self.begin_step(gamma, k)
                self.finish_step(k, 0, NULL, NULL, NULL, NULL, NULL)

    cdef void begin_step(self, const double[:, ::1] gamma, int k) noexcept nogil:
        """Put step k's prior where its posterior will be."""
        cdef int n = self.n, i, j
        cdef double* P = &self.posterior[k, 0, 0]
        cdef double* scratch = &self.square[0, 0]
        cdef const double* C = at(self.C, k)
        cdef double reach, spread = 1
        memcpy(&self.gamma[k, 0], &gamma[k, 0], self.rows * sizeof(double))
        self.known = k + 1
        memcpy(P, at(self.W, k - 1) if k else &self.P0[0, 0], n * n * sizeof(double))
        if k:
            gemm(False, False, n, n, n, 1, at(self.A, k - 1), &self.posterior[k - 1, 0, 0], 0, scratch)
            gemm(False, True, n, n, n, 1, scratch, at(self.A, k - 1), 1, P)
        for j in range(n):
            scratch[j] = sqrt(fabs(P[j * n + j]))
        for i in range(self.rows):
            reach = 0
            for j in range(n):
                reach += fabs(C[i * n + j]) * scratch[j]
            spread = max(spread, reach * reach) if reach < INFINITY else INFINITY
        self.spreads[k] = spread

    cdef void finish_step(self, int k, int size, const Py_ssize_t* steps, const Py_ssize_t* rows,
                          double* X, double* S, double* B) noexcept nogil:
        """Fuse step k's readings in Joseph form, and condition the `size` candidates on them too."""
        cdef int n = self.n, count = self.list_active(k), done = 0, r, a, i
        cdef double* P = &self.posterior[k, 0, 0]
        cdef double* C = &self.wide[0, 0]
        cdef double* CP = &self.wide[1, 0]
        cdef double* K = &self.wide[2, 0]  # transposed
        cdef double* N = &self.block[0, 0]
        cdef double* L = &self.block[1, 0]
        while done < count:
            r = min(self.chunk, count - done)
            self.gather(k, done, r, C)
            self.write_noise(k, done, r, N)
            gemm(False, False, r, n, n, 1, C, P, 0, CP)
            memcpy(L, N, r * r * sizeof(double))
            gemm(False, True, r, r, n, 1, CP, C, 1, L)
            if not cholesky(r, L):
                self.spreads[k] = INFINITY
                P[0] = NAN
                break
            memcpy(K, CP, r * n * sizeof(double))
            solve_lower(False, r, n, L, K)
            if size:
                gemm(False, True, r, size, n, 1, C, X, 0, B)
                if self.correlated:
                    for i in range(size):
                        if steps[i] == k:
                            for a in range(r):
                                B[a * size + i] += at(self.V, k)[self.active[a] * self.rows + rows[i]]
                solve_lower(False, r, size, L, B)
                gemm(True, False, size, size, r, -1, B, B, 1, S)
                gemm(True, False, size, n, r, -1, B, K, 1, X)
            solve_lower(True, r, n, L, K)
            gemm(True, False, n, n, r, -1, K, CP, 1, P)  # F P, for F = I - K C
            gemm(False, True, r, n, n, 1, C, P, 0, CP)
            gemm(False, False, r, n, r, -1, N, K, 1, CP)
            gemm(True, False, n, n, r, -1, CP, K, 1, P)  # F P F' + K N K'
            symmetrise(n, P)
            done += r
        self.costs[k] = dot(n * n, at(self.M, self.weight_of[k]), P) if self.weight_of[k] >= 0 else 0

    cdef void append(self, int k, int size, const Py_ssize_t* steps, const Py_ssize_t* rows,
                     double* X, double* S, double[:, ::1] work) noexcept nogil:
        """Bring step k's candidates into X and S. Until then, each is unit noise that tells nothing."""
        cdef int n = self.n, new = 0, i, j
        cdef double* C = &work[1, 0]
        cdef double* CP = &work[2, 0]
        cdef double* cross = &work[3, 0]
        memset(C, 0, size * n * sizeof(double))
        for i in range(size):
            if steps[i] == k:
                memcpy(C + i * n, at(self.C, k) + rows[i] * n, n * sizeof(double))
                new += 1
        if not new:
            return
        gemm(False, False, size, n, n, 1, C, &self.posterior[k, 0, 0], 0, CP)
        for i in range(size * n):
            X[i] += CP[i]
        gemm(False, True, size, size, n, 1, C, X, 0, cross)
        for i in range(size):
            if steps[i] == k:
                for j in range(size):
                    if steps[j] != k or j >= i:
                        S[i * size + j] += cross[i * size + j]
                        if self.correlated and steps[j] == k and j != i:
                            S[i * size + j] += at(self.V, k)[rows[i] * self.rows + rows[j]]
                        S[j * size + i] = S[i * size + j]

    cdef void step_back(self, int k, double* pull, double* variance) noexcept nogil:
        """Find step k's weight to go, Pi = M + A' F' Pi+ F A, and from it the pulls u Pi u'.

        Here u = K' D / gamma = C P - (V - D) K', with P the posterior, which has a limit as gamma goes to 0.
        """
        cdef int n = self.n, count = self.list_active(k), a, i, j
        cdef double* Pi = &self.to_go[k, 0, 0]
        cdef double* F = &self.square[0, 0]
        cdef double* scratch = &self.square[1, 0]
        cdef double* carried = &self.square[2, 0]
        cdef double* C = &self.wide[0, 0]
        cdef double* U = &self.wide[1, 0]
        cdef double* K = &self.wide[2, 0]  # transposed
        cdef double* UPi = &self.wide[3, 0]
        cdef const double* D = &self.D[k, 0]
        cdef double factor
        if self.weight_of[k] >= 0:
            memcpy(Pi, at(self.M, self.weight_of[k]), n * n * sizeof(double))
        else:
            memset(Pi, 0, n * n * sizeof(double))
        if k < self.steps - 1:
            for i in range(n * n):
                Pi[i] += carried[i]

        gemm(False, False, self.rows, n, n, 1, at(self.C, k), &self.posterior[k, 0, 0], 0, U)
        for i in range(self.rows):
            variance[i] = max(0.0, dot(n, U + i * n, at(self.C, k) + i * n))
        for a in range(count):  # K' = N^-1 C P
            i = self.active[a]
            factor = 1 if self.correlated else 1 / (1 + D[i] * (1 / self.gamma[k, i] - 1))
            for j in range(n):
                K[a * n + j] = factor * U[i * n + j]
        if self.correlated:
            self.write_noise(k, 0, count, &self.block[0, 0])
            cholesky(count, &self.block[0, 0])
            solve_lower(False, count, n, &self.block[0, 0], K)
            solve_lower(True, count, n, &self.block[0, 0], K)
            for a in range(count):
                memcpy(&self.block[1, a * self.rows], at(self.V, k) + self.active[a] * self.rows,
                       self.rows * sizeof(double))
            gemm(True, False, self.rows, n, count, -1, &self.block[1, 0], K, 1, U)
        for a in range(count):
            i = self.active[a]
            factor = D[i] / self.gamma[k, i]
            for j in range(n):
                U[i * n + j] = factor * K[a * n + j]
        gemm(False, False, self.rows, n, n, 1, U, Pi, 0, UPi)
        for i in range(self.rows):
            pull[i] = dot(n, U + i * n, UPi + i * n)

        if k:
            self.gather(k, 0, count, C)
            memcpy(F, at(self.A, k - 1), n * n * sizeof(double))
            gemm(False, False, count, n, n, 1, C, at(self.A, k - 1), 0, U)
            gemm(True, False, n, n, count, -1, K, U, 1, F)  # F A
            gemm(False, False, n, n, n, 1, Pi, F, 0, scratch)
            gemm(True, False, n, n, n, 1, F, scratch, 0, carried)

    cdef int list_active(self, int k) noexcept nogil:
        cdef int count = 0, i
        for i in range(self.rows):
            if self.gamma[k, i] > 0:
                self.active[count] = i
                count += 1
        return count

    cdef void gather(self, int k, int first, int count, double* C) noexcept nogil:
        cdef int a
        for a in range(count):
            memcpy(C + a * self.n, at(self.C, k) + self.active[first + a] * self.n, self.n * sizeof(double))

    cdef void write_noise(self, int k, int first, int count, double* N) noexcept nogil:
        cdef int a, b, i
        memset(N, 0, count * count * sizeof(double))
        for a in range(count):
            i = self.active[first + a]
            if self.correlated:
                for b in range(count):
                    N[a * count + b] = at(self.V, k)[i * self.rows + self.active[first + b]]
            N[a * count + a] = 1 + self.D[k, i] * (1 / self.gamma[k, i] - 1)

"""What switching one sensor on or off does to one step's cost, kept current as sensors are switched."""

import numpy as np


cdef class Exchange:
    """The sweep operator on one step's readings, whose covariance is S = C P C' + V.

    X = C P and Y = X M for the step's weight M. Switching sensor j lowers trace(M P) by trace(S_jj^-1 X_j Y_j'):
    a gain for one that is off, and, since sweeping negates its block, a loss for one that is on. The three arrays
    are updated in place.
    """

    cdef double[:, ::1] S, X, Y, block, cross
    cdef const Py_ssize_t[::1] edges  # sensor j has the rows edges[j] to edges[j + 1]

    def __init__(self, S, X, Y, edges):
        self.S, self.X, self.Y, self.edges = S, X, Y, edges
        cdef Py_ssize_t j, widest = 1
        for j in range(len(edges) - 1):
            widest = max(widest, self.edges[j + 1] - self.edges[j])
        self.block, self.cross = np.empty((2, widest, widest))

    def benefits(self):
        """Return how far the cost falls if each sensor alone is switched."""
        result = np.empty(len(self.edges) - 1)
        cdef double[::1] out = result
        cdef Py_ssize_t j
        with nogil:
            for j in range(out.shape[0]):
                out[j] = self.benefit(self.edges[j], self.edges[j + 1] - self.edges[j])
        return result

    def switch(self, Py_ssize_t sensor, bint on):
        """Switch on a sensor that is off, or the reverse."""
        cdef Py_ssize_t row
        with nogil:
            for row in range(self.edges[sensor], self.edges[sensor + 1]):
                self.sweep(row, 1 if on else -1)

    cdef double benefit(self, Py_ssize_t first, Py_ssize_t size) noexcept nogil:
        cdef Py_ssize_t a, b, p
        cdef double total = 0, product, ratio
        for a in range(size):
            for b in range(size):
                product = 0
                for p in range(self.X.shape[1]):
                    product += self.X[first + a, p] * self.Y[first + b, p]
                self.block[a, b], self.cross[a, b] = self.S[first + a, first + b], product
        for p in range(size):
            total += self.cross[p, p] / self.block[p, p]
            for a in range(p + 1, size):
                ratio = self.block[a, p] / self.block[p, p]
                for b in range(p, size):
                    self.block[a, b] -= ratio * self.block[p, b]
                    self.cross[a, b] -= ratio * self.cross[p, b]
                for b in range(p + 1, size):
                    self.cross[a, b] -= self.block[p, b] / self.block[p, p] * self.cross[a, p]
        return total if total == total else 0  # rounding can leave 0 / 0

    cdef void sweep(self, Py_ssize_t p, double sign) noexcept nogil:
        cdef Py_ssize_t a, rows = self.S.shape[0], n = self.X.shape[1]
        cdef double inverse = 1 / self.S[p, p], ratio
        for a in range(rows):
            if a != p:
                ratio = self.S[a, p] * inverse
                subtract(rows, ratio, &self.S[p, 0], &self.S[a, 0])
                subtract(n, ratio, &self.X[p, 0], &self.X[a, 0])
                subtract(n, ratio, &self.Y[p, 0], &self.Y[a, 0])
                self.S[a, p] = sign * ratio
        for a in range(rows):
            self.S[p, a] *= sign * inverse
        for a in range(n):
            self.X[p, a] *= sign * inverse
            self.Y[p, a] *= sign * inverse
        self.S[p, p] = -inverse


cdef inline void subtract(Py_ssize_t size, double ratio, const double* source, double* target) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        target[i] -= ratio * source[i]

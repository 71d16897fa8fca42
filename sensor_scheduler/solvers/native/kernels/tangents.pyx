"""For every subset of one step's rows, a tangent bound over the step before; and the least of those bounds."""

cimport cython
from libc.math cimport INFINITY

import numpy as np

cdef enum:
    POLL = 500_000  # matrix entries touched between two looks at the clock


@cython.final
cdef class Tangents:
    """Works on a tableau (S, G) whose first `count` rows are the candidates, and the rest the earlier step's.

    Given a subset of the candidates, the diagonal of G holds the earlier rows' pulls: minus the cost's slopes at the
    point gamma. The subset's bound is gamma . pulls - (the `earlier_picks` largest pulls) - its own gain.
    """

    cdef double[:, :, :, ::1] tableau  # for each depth, the candidates' rows of S and of G
    cdef double[:, ::1] pulls  # for each depth
    cdef double[::1] l, h, largest, worst_pulls
    cdef const double[::1] gamma
    cdef Py_ssize_t count, earlier, picks, earlier_picks, work
    cdef double least, level
    cdef object expired

    def __init__(self, S, G, gamma, Py_ssize_t picks, Py_ssize_t earlier_picks):
        self.gamma, self.picks, self.earlier_picks = gamma, picks, earlier_picks
        earlier = self.earlier = len(gamma)
        count = self.count = len(S) - earlier
        self.tableau = tableau = np.empty((picks, 2, count, len(S)))
        self.pulls = pulls = np.empty((picks + 1, earlier))
        tableau[0], pulls[0] = (S[:count], G[:count]), G.diagonal()[count:]
        self.l, self.h, self.largest = np.empty((3, len(S)))

    def search(self, expired):
        """Return the least bound over subsets of `picks` candidates and that subset's pulls, or None on `expired()`."""
        self.worst_pulls = pulls = np.zeros(self.earlier)
        self.expired, self.least, self.level = expired, INFINITY, 0
        cdef int stopped
        with nogil:
            stopped = self.visit(0, 0, 0)
        return None if stopped else (self.least, pulls)

    cdef int visit(self, Py_ssize_t depth, Py_ssize_t first, double gain) except -1 nogil:
        cdef Py_ssize_t count = self.count, size = count + self.earlier, left = self.picks - depth - 1, i, a, b
        cdef double* l = &self.l[0]
        cdef double* h = &self.h[0]
        cdef double* after = &self.pulls[depth + 1, 0]
        cdef const double* before = &self.pulls[depth, 0]
        cdef const double* S
        cdef const double* G
        cdef double inverse, own, ratio
        self.work += (count - first) * size
        if self.work > POLL:
            self.work = 0
            with gil:
                if self.expired():
                    return 1
        for i in range(first, count - left):
            S, G = &self.tableau[depth, 0, i, 0], &self.tableau[depth, 1, i, 0]
            inverse, own = 1 / S[i], G[i]
            for b in range(self.earlier):
                ratio = S[count + b] * inverse
                after[b] = before[b] - ratio * (2 * G[count + b] - ratio * own)
            if not left:
                self.judge(after, gain + own * inverse)
                continue
            for b in range(i + 1, size):
                l[b] = S[b] * inverse
                h[b] = G[b] - 0.5 * own * l[b]
            for a in range(i + 1, count):
                self.eliminate(depth, a, a, size if left > 1 else a + 1, S[a])
                if left == 1:
                    self.eliminate(depth, a, count, size, S[a])
            if self.visit(depth + 1, i + 1, gain + own * inverse):
                return 1
        return 0

    cdef inline void eliminate(self, Py_ssize_t depth, Py_ssize_t a, Py_ssize_t start, Py_ssize_t stop,
                               double s) noexcept nogil:
        cdef const double* l = &self.l[0]
        cdef const double* h = &self.h[0]
        cdef const double* source = &self.tableau[depth, 0, a, 0]
        cdef double* target = &self.tableau[depth + 1, 0, a, 0]
        cdef double la = l[a], ha = h[a]
        cdef Py_ssize_t b
        for b in range(start, stop):
            target[b] = source[b] - s * l[b]
        source, target = &self.tableau[depth, 1, a, 0], &self.tableau[depth + 1, 1, a, 0]
        for b in range(start, stop):
            target[b] = source[b] - la * h[b] - ha * l[b]

    cdef void judge(self, const double* pulls, double gain) noexcept nogil:
        cdef Py_ssize_t b, place, picks = self.earlier_picks
        cdef double* largest = &self.largest[0]
        cdef const double* gamma = &self.gamma[0]
        cdef double bound = -gain, above = 0, level = self.level, excess
        for b in range(self.earlier):
            excess = pulls[b] - level
            bound += gamma[b] * pulls[b]
            above += excess if excess > 0 else 0
        # For any level, the largest pulls sum to at most picks * level + all that is above it. Most subsets end here.
        if bound - picks * level - above >= self.least:
            return
        for place in range(picks):
            largest[place] = 0
        for b in range(self.earlier):
            if pulls[b] > largest[picks - 1]:
                place = picks - 1
                while place and largest[place - 1] < pulls[b]:
                    largest[place] = largest[place - 1]
                    place -= 1
                largest[place] = pulls[b]
        self.level = largest[picks - 1]
        for place in range(picks):
            bound -= largest[place]
        if bound < self.least:
            self.least = bound
            for b in range(self.earlier):
                self.worst_pulls[b] = pulls[b]

"""For every subset of one step's rows, a tangent bound over the steps before; and the least of those bounds."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from sensor_scheduler.solvers.native.kernels.blas cimport dot, vectorised
from sensor_scheduler.solvers.native.kernels.clock cimport Clock
from sensor_scheduler.solvers.native.kernels.memory cimport Memory, as_array, doubles_of, index

import numpy as np

cdef enum:
    POLL = 200_000  # matrix entries touched between two looks at the clock


cdef struct Earlier:  # one earlier step
    index start, stop, picks  # its rows among all earlier ones, and how many of them may be on
    double level  # about its `picks`-th largest pull


@cython.final
cdef class Tangents:
    """Works on a tableau (S, G) whose first rows are the candidates, and the rest those of earlier steps.

    `sizes` and `picks` give each step's rows and how many may be on, the candidates' first. Given a subset of the
    candidates, the diagonal of G holds the earlier rows' pulls: minus the cost's slopes at the point gamma. The
    subset's bound is gamma . pulls - (each earlier step's largest pulls) - its own gain.
    """

    cdef Memory memory
    cdef Clock clock
    cdef Earlier* steps
    cdef index count, size, earlier, step_count, picks, work
    cdef double* tableau  # for each depth, the candidates' rows of S and of G
    cdef double* pulls  # for each depth
    cdef double* gamma
    cdef double* scratch
    cdef double* worst_pulls
    cdef double least

    def __init__(self, S, G, gamma, sizes, picks):
        cdef Memory memory = Memory()
        cdef index count = sizes[0], size = len(S), earlier = size - count, i, start = 0
        self.memory, self.count, self.size, self.earlier, self.picks = memory, count, size, earlier, picks[0]
        self.step_count, self.steps = len(sizes) - 1, <Earlier*>memory.zeros(len(sizes), sizeof(Earlier))
        for i in range(self.step_count):
            self.steps[i] = Earlier(start, start + sizes[i + 1], picks[i + 1], 0)
            start = self.steps[i].stop
        self.tableau, self.scratch = memory.doubles(self.picks * 2 * count * size), memory.doubles(2 * size)
        self.pulls, self.worst_pulls = memory.doubles((self.picks + 1) * size), memory.doubles(earlier)
        self.gamma = memory.doubles(earlier)
        rows, pulls = np.array([S[:count], G[:count]]), G.diagonal()[count:].copy()
        memcpy(self.tableau, doubles_of(rows, 2 * count * size), 2 * count * size * sizeof(double))
        memcpy(self.pulls, doubles_of(pulls, earlier), earlier * sizeof(double))
        memcpy(self.gamma, doubles_of(gamma, earlier), earlier * sizeof(double))

    def search(self, Clock clock):
        """Return the least bound over full subsets of the candidates, and that subset's pulls; or None at time out."""
        self.clock, self.least = clock, INFINITY
        with nogil:
            stopped = self.visit(0, 0, 0)
        return None if stopped else (self.least, as_array(self.worst_pulls, self.earlier, float))

    cdef int visit(self, index depth, index first, double gain) except -1 nogil:
        cdef index left = self.picks - depth - 1, i
        cdef const double* S = self.tableau + depth * 2 * self.count * self.size
        cdef const double* G = S + self.count * self.size
        self.work += (self.count - first) * self.size
        if self.work > POLL:
            self.work = 0
            if self.clock.over():
                return 1
        if not left:
            self.judge_last(depth, first, gain)
            return 0
        for i in range(first, self.count - left):
            self.pick(depth, i, left)
            if self.visit(depth + 1, i + 1, gain + G[i * self.size + i] / S[i * self.size + i]):
                return 1
        return 0

    cdef vectorised pick(self, index depth, index i, index left) noexcept nogil:
        """Condition the later candidates and the pulls on candidate i. The last pick needs no pairs of candidates."""
        cdef index count = self.count, size = self.size, half = count * size, a, b
        cdef const double* S = self.tableau + depth * 2 * half
        cdef double* after = self.tableau + (depth + 1) * 2 * half
        cdef double* l = self.scratch
        cdef double* h = self.scratch + size
        cdef double inverse = 1 / S[i * size + i], own = S[half + i * size + i], s, la, ha
        self.condition_pulls(depth, i)
        for b in range(i + 1, size):
            l[b] = S[i * size + b] * inverse
            h[b] = S[half + i * size + b] - 0.5 * own * l[b]
        for a in range(i + 1, count):
            s, la, ha = S[i * size + a], l[a], h[a]
            after[a * size + a] = S[a * size + a] - s * la
            after[half + a * size + a] = S[half + a * size + a] - 2 * la * ha
            for b in range(a + 1 if left > 1 else count, size):
                after[a * size + b] = S[a * size + b] - s * l[b]
            for b in range(a + 1 if left > 1 else count, size):
                after[half + a * size + b] = S[half + a * size + b] - la * h[b] - ha * l[b]

    cdef inline void condition_pulls(self, index depth, index i) noexcept nogil:
        cdef const double* S = self.tableau + (depth * 2 * self.count + i) * self.size
        cdef const double* G = S + self.count * self.size
        cdef const double* before = self.pulls + depth * self.size
        cdef double* after = self.pulls + (depth + 1) * self.size
        cdef double inverse = 1 / S[i], own = G[i], ratio
        cdef index count = self.count, b
        for b in range(self.earlier):
            ratio = S[count + b] * inverse
            after[b] = before[b] - ratio * (2 * G[count + b] - ratio * own)

    cdef vectorised judge_last(self, index depth, index first, double gain) noexcept nogil:
        cdef const double* S = self.tableau + depth * 2 * self.count * self.size
        cdef const double* pulls = self.pulls + (depth + 1) * self.size
        cdef index i, s, b
        cdef double tangent, most, level, excess
        for i in range(first, self.count):
            self.condition_pulls(depth, i)
            tangent = dot(self.earlier, self.gamma, pulls) - gain
            tangent -= S[(self.count + i) * self.size + i] / S[i * self.size + i]
            # For any level, the largest pulls sum to at most picks * level + all above it. Most subsets end here.
            most = 0
            for s in range(self.step_count):
                level = self.steps[s].level
                most += self.steps[s].picks * level
                for b in range(self.steps[s].start, self.steps[s].stop):
                    excess = pulls[b] - level
                    most += 0.5 * (excess + fabs(excess))
            if tangent - most < self.least:
                for s in range(self.step_count):
                    tangent -= sum_largest(&self.steps[s], pulls, self.scratch)
                if tangent < self.least:
                    self.least = tangent
                    memcpy(self.worst_pulls, pulls, self.earlier * sizeof(double))


cdef double sum_largest(Earlier* step, const double* pulls, double* largest) noexcept nogil:
    """Return the sum of a step's largest pulls, and set its level to the least of them."""
    cdef index b, place, picks = step.picks
    cdef double total = 0
    for place in range(picks):
        largest[place] = 0
    for b in range(step.start, step.stop):
        if pulls[b] > largest[picks - 1]:
            place = picks - 1
            while place and largest[place - 1] < pulls[b]:
                largest[place] = largest[place - 1]
                place -= 1
            largest[place] = pulls[b]
    step.level = largest[picks - 1]
    for place in range(picks):
        total += largest[place]
    return total

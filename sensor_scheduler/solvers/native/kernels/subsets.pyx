"""Score every legal subset of some items, by Schur updates of a tableau (S, G)."""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy

from sensor_scheduler.solvers.native.kernels.domain cimport OFF, ON, Domain

import numpy as np

cdef enum:
    POLL = 500_000  # matrix entries touched between two looks at the clock: about half a millisecond


@cython.final
cdef class Subsets:
    """Finds the subsets s whose gain, the sum over terms of trace(S[s, s]^-1 G[s, s]), is above a threshold.

    Candidate i is the domain's item items[i], with the tableau's rows edges[i] to edges[i + 1]. Candidates come in
    groups, one row (end, least, most) of `groups` each, and from `least` to `most` of a group are picked. A
    candidate marked as a twin is no better than the one before it, so it is only tried with that one.
    """

    cdef Domain domain
    cdef const Py_ssize_t[::1] items, edges, lengths
    cdef const Py_ssize_t[:, ::1] groups
    cdef const unsigned char[::1] twin
    cdef double[:, :, :, ::1] tableau  # for each depth and term, S and G; only the upper triangles are kept
    cdef double[:, ::1] scratch
    cdef Py_ssize_t[::1] later_most, later_least
    cdef Py_ssize_t count, size, terms, found, work
    cdef unsigned char[:, ::1] choices
    cdef double[::1] gains
    cdef double threshold, window, best
    cdef object expired
    cdef readonly bint overflowed  # more subsets passed than there was room for, so only the best is returned

    def __init__(self, Domain domain, S, G, lengths, items, edges, twin, groups):
        self.domain, self.lengths, self.items, self.edges, self.twin, self.groups = (
            domain, lengths, items, edges, twin, groups
        )
        self.count, self.terms, self.size = len(items), len(S), S.shape[1]
        self.later_least, self.later_most = np.zeros((2, len(groups)), np.intp)
        cdef Py_ssize_t g
        for g in range(len(groups) - 1, 0, -1):
            self.later_least[g - 1] = self.later_least[g] + self.groups[g, 1]
            self.later_most[g - 1] = self.later_most[g] + self.groups[g, 2]
        self.tableau = tableau = np.empty((self.later_most[0] + self.groups[0, 2] + 1, self.terms, 2, self.size**2))
        tableau[0, :, 0], tableau[0, :, 1] = S.reshape(self.terms, -1), G.reshape(self.terms, -1)
        self.scratch = np.empty((2 + 2 * self.terms, self.size))

    def search(self, double threshold, double window, Py_ssize_t capacity, expired):
        """Return the gains and choices (subsets x candidates) above `threshold` and within `window` of the best.

        Return None as soon as `expired()` is true. The domain is left as it was.
        """
        gains, choices = np.empty(capacity), np.empty((capacity, self.count), np.uint8)
        self.gains, self.choices, self.threshold, self.window, self.expired = gains, choices, threshold, window, expired
        self.best, self.found, self.overflowed = -INFINITY, 0, False
        cdef Py_ssize_t mark = self.domain.mark
        cdef int stopped
        with nogil:
            stopped = self.visit(0, 0, 0, 0, 0)
            self.domain.rewind(mark)
            self.drop_outdone()
        return None if stopped else (gains[: self.found], choices[: self.found])

    cdef int visit(self, Py_ssize_t depth, Py_ssize_t first, Py_ssize_t g, Py_ssize_t taken,
                   double gain) except -1 nogil:
        """Decide the candidates from `first` on, with `taken` picked so far in group g. Return 1 to stop.

        The caller rewinds the domain.
        """
        cdef Py_ssize_t i, end, room, mark
        cdef double more
        if self.work > POLL:
            self.work = 0
            with gil:
                if self.expired():
                    return 1
        for i in range(first, self.count):
            if i == self.groups[g, 0]:
                if taken < self.groups[g, 1]:
                    return 0
                g, taken = g + 1, 0
            end, room = self.groups[g, 0], self.groups[g, 2] - taken + self.later_most[g]
            if end - i < self.groups[g, 1] - taken:
                return 0
            self.work += 8
            if taken < self.groups[g, 2] and not (self.twin[i] and i > first):
                if room == 2 and self.size - self.edges[i] == self.count - i:
                    self.finish_with_two(depth, i, g, taken, gain)
                    return 0
                mark = self.domain.mark
                if self.domain.try_fix(self.items[i], ON):
                    more = self.pick(depth, i, i + 1 if taken + 1 < self.groups[g, 2] else end, room - 1)
                    if room > 1 or gain + more > self.threshold:
                        if self.visit(depth + 1, i + 1, g, taken + 1, gain + more):
                            return 1
                    self.domain.rewind(mark)
            if not self.domain.try_fix(self.items[i], OFF):
                return 0
        if taken >= self.groups[g, 1] and gain > self.threshold:
            self.record(gain, self.count, -1, -1)
        return 0

    cdef double pick(self, Py_ssize_t depth, Py_ssize_t i, Py_ssize_t following, Py_ssize_t room) noexcept nogil:
        """Condition the candidates from `following` on candidate i, one depth down. Return i's gain.

        With room for one more pick, only each candidate's own block is needed; with none, nothing.
        """
        cdef Py_ssize_t size = self.size, stop = self.edges[i + 1], term, length, row, j, a
        cdef double* source
        cdef double* target
        cdef double* l = &self.scratch[0, 0]
        cdef double* h = &self.scratch[1, 0]
        cdef double gain = 0, inverse, own
        for term in range(self.terms):
            length = self.lengths[term] if room else min(stop, self.lengths[term])
            source, target = &self.tableau[depth, term, 0, 0], &self.tableau[depth + 1, term, 0, 0]
            for row in range(self.edges[i], min(stop, length)):
                inverse, own = 1 / source[row * size + row], source[(size + row) * size + row]
                gain += own * inverse
                for a in range(row + 1, length):
                    l[a] = source[row * size + a] * inverse
                    h[a] = source[(size + row) * size + a] - 0.5 * own * l[a]
                for a in range(row + 1, min(stop, length)):
                    eliminate(source, target, size, row, a, length, l, h)
                for j in range(following, self.count if room else 0):
                    if self.edges[j] >= length:
                        break
                    if self.domain.value[self.items[j]] != OFF:
                        for a in range(self.edges[j], min(self.edges[j + 1], length)):
                            eliminate(source, target, size, row, a, length if room > 1 else self.edges[j + 1], l, h)
                        self.work += length - self.edges[j] + 8
                source = target
        return gain

    cdef void finish_with_two(self, Py_ssize_t depth, Py_ssize_t first, Py_ssize_t g, Py_ssize_t taken,
                              double gain) noexcept nogil:
        """Try the last two picks in closed form, where all candidates left have one row. Most time is spent here."""
        cdef Py_ssize_t size = self.size, shift = self.edges[first] - first, term, i, j, a, following, needed
        cdef double* total = &self.scratch[0, 0]
        cdef double* S
        cdef double alone, threshold
        for term in range(self.terms):
            S = &self.tableau[depth, term, 0, 0]
            for a in range(first + shift, self.lengths[term]):
                self.scratch[2 + 2 * term, a] = S[a * size + a]
                self.scratch[3 + 2 * term, a] = S[(size + a) * size + a]
        if taken >= self.groups[g, 1] and not self.later_least[g] and gain > self.threshold:
            self.record(gain, first, -1, -1)
        for i in range(first, self.count):
            if i == self.groups[g, 0]:
                if taken < self.groups[g, 1]:
                    return
                g, taken = g + 1, 0
            if self.domain.value[self.items[i]] == OFF or (self.twin[i] and i > first):
                continue
            following = i + 1 if taken + 1 < self.groups[g, 2] else self.groups[g, 0]
            alone, a = gain, i + shift
            for j in range(following + shift, size):
                total[j] = 0
            for term in range(self.terms):
                if a < self.lengths[term]:
                    S = &self.tableau[depth, term, 0, 0]
                    alone += add_second_gains(
                        S + a * size, S + (size + a) * size, &self.scratch[2 + 2 * term, 0],
                        &self.scratch[3 + 2 * term, 0], a, following + shift, self.lengths[term], total,
                    )
            self.work += self.terms * (self.count - i + 8)
            if taken + 1 >= self.groups[g, 1] and not self.later_least[g] and alone > self.threshold:
                self.record(alone, first, i, -1)
            threshold = self.threshold - alone
            for j in range(following, self.count):
                if total[j + shift] > threshold and not (self.twin[j] and j > i + 1):
                    self.record(alone + total[j + shift], first, i, j)
                    threshold = self.threshold - alone

    cdef void record(self, double gain, Py_ssize_t first, Py_ssize_t one, Py_ssize_t other) noexcept nogil:
        """Keep the subset whose candidates from `first` on are off, but for two, if the rows allow it."""
        cdef Py_ssize_t mark = self.domain.mark, i
        cdef bint legal = (one < 0 or self.domain.try_fix(self.items[one], ON)) and (
            other < 0 or self.domain.try_fix(self.items[other], ON)
        )
        for i in range(first, self.count):
            legal = legal and (i == one or i == other or self.domain.try_fix(self.items[i], OFF))
        self.work += 4 * self.count
        if legal and self.found == self.gains.shape[0]:
            self.drop_outdone()
            if 2 * self.found > self.gains.shape[0]:  # from here on, keep the best alone
                self.overflowed, self.window, self.threshold = True, 0, self.best
                self.drop_outdone()
                self.found = 1
        if legal and gain > self.threshold:
            self.best = max(self.best, gain)
            self.threshold = max(self.threshold, self.best - self.window)
            self.gains[self.found] = gain
            for i in range(self.count):
                self.choices[self.found, i] = self.domain.value[self.items[i]]
            self.found += 1
        self.domain.rewind(mark)

    cdef void drop_outdone(self) noexcept nogil:
        cdef Py_ssize_t kept = 0, i
        for i in range(self.found):
            if self.gains[i] >= self.threshold:
                if kept < i:
                    self.gains[kept] = self.gains[i]
                    memcpy(&self.choices[kept, 0], &self.choices[i, 0], self.count)
                kept += 1
        self.found = kept


cdef inline void eliminate(const double* source, double* target, Py_ssize_t size, Py_ssize_t pivot, Py_ssize_t a,
                           Py_ssize_t stop, const double* l, const double* h) noexcept nogil:
    """Row a, up to `stop`, of S - l s' and G - l h' - h l', for the pivot's row s = S_pp l."""
    cdef Py_ssize_t b, in_S = a * size, in_G = (size + a) * size
    cdef double s = source[pivot * size + a], la = l[a], ha = h[a]
    for b in range(a, stop):
        target[in_S + b] = source[in_S + b] - s * l[b]
        target[in_G + b] = source[in_G + b] - la * h[b] - ha * l[b]


cdef inline double add_second_gains(
    const double* S, const double* G, const double* S_diagonal, const double* G_diagonal,
    Py_ssize_t a, Py_ssize_t start, Py_ssize_t stop, double* total,
) noexcept nogil:
    """Add to `total` what each row gains after row a, whose rows of the tableau are S and G. Return a's own gain."""
    cdef double inverse = 1 / S[a], own = G[a], l
    cdef Py_ssize_t b
    for b in range(start, stop):
        l = S[b] * inverse
        total[b] += (G_diagonal[b] - l * (2 * G[b] - l * own)) / (S_diagonal[b] - l * S[b])
    return own * inverse

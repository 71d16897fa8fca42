"""Score every legal subset of some items, by Schur updates of a tableau (S, G)."""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy

from sensor_scheduler.solvers.native.kernels.domain cimport OFF, ON
from sensor_scheduler.solvers.native.kernels.lanes cimport (
    LANES,
    any_verdict,
    lanes,
    lanes_at,
    no_verdicts,
    or_above,
    verdicts,
)

cdef enum:
    POLL = 200_000  # matrix entries touched between two looks at the clock


@cython.final
cdef class Subsets:
    """Finds the subsets s whose gain, the sum over terms of trace(S[s, s]^-1 G[s, s]), is above a threshold."""

    def __init__(self, Domain domain, Clock clock):
        self.domain, self.clock, self.numbers, self.flags = domain, clock, Buffer(), Buffer()

    cdef int search(self, Choice* choice, double threshold, double window, index capacity) except -1 nogil:
        """List in `gains` and `picked` (found x candidates) those above `threshold` and within `window` of the best.

        Where more pass than `capacity`, set `overflowed` and list only the best. Return 1 where time ran out. The
        domain is left as it was.
        """
        cdef index mark = self.domain.mark, scratch = (4 + 2 * choice.terms) * (choice.size + LANES)
        self.choice, self.threshold, self.window, self.capacity = choice[0], threshold, window, capacity
        self.gains = <double*>self.numbers.reserve(capacity + scratch, sizeof(double))
        self.scratch, self.picked = self.gains + capacity, <flag*>self.flags.reserve(capacity, choice.count)
        self.best, self.found, self.overflowed = -INFINITY, 0, False
        cdef int stopped = self.visit(0, 0, 0, 0, 0)
        self.domain.rewind(mark)
        self.drop_outdone()
        return stopped

    cdef int visit(self, index depth, index first, index g, index taken, double gain) except -1 nogil:
        """Decide the candidates from `first` on, with `taken` picked so far in group g. Return 1 to stop.

        The caller rewinds the domain.
        """
        cdef const Choice* choice = &self.choice
        cdef const Group* group = &choice.groups[g]
        cdef index i, room, mark
        if self.work > POLL:
            self.work = 0
            if self.clock.over():
                return 1
        for i in range(first, choice.count):
            if i == group.end:
                if taken < group.least:
                    return 0
                g, group, taken = g + 1, group + 1, 0
            if group.end - i < group.least - taken:
                return 0
            room = group.most - taken + group.later_most
            self.work += 8
            if taken < group.most and not (choice.twin[i] and i > first):
                if room == 2 and choice.size - choice.edges[i] == choice.count - i:
                    self.finish_with_two(depth, i, g, taken, gain)
                    return 0
                mark, self.promising = self.domain.mark, True
                if room == 3 and choice.terms == 1 and choice.size == choice.count > i + 2 and not group.later_most:
                    self.screen(depth, i, self.threshold - gain)
                if self.promising and self.domain.try_fix(choice.items[i], ON):
                    self.pick(depth, i, i + 1 if taken + 1 < group.most else group.end, room - 1)
                    if room > 1 or gain + self.gained > self.threshold:
                        if self.visit(depth + 1, i + 1, g, taken + 1, gain + self.gained):
                            return 1
                    self.domain.rewind(mark)
            if not self.domain.try_fix(choice.items[i], OFF):
                return 0
        if taken >= group.least and gain > self.threshold:
            self.record(gain, choice.count, -1, -1)
        return 0

    cdef vectorised pick(self, index depth, index i, index following, index room) noexcept nogil:
        """Condition the candidates from `following` on candidate i, one depth down, and set `gained` to i's gain.

        With room for one more pick, only each candidate's own block is needed; with none, nothing.
        """
        cdef const Choice* choice = &self.choice
        cdef const index* edges = choice.edges
        cdef index size = choice.size, stop = edges[i + 1], term, length, row, j, a, work = 0
        cdef double* source
        cdef double* target
        cdef double* l = self.scratch
        cdef double* h = self.scratch + size
        cdef double gain = 0, inverse, own
        for term in range(choice.terms):
            length = choice.lengths[term] if room else min(stop, choice.lengths[term])
            source, target = tableau_at(choice, depth, term), tableau_at(choice, depth + 1, term)
            for row in range(edges[i], min(stop, length)):
                inverse, own = 1 / source[row * size + row], source[(size + row) * size + row]
                gain += own * inverse
                for a in range(row + 1, length):
                    l[a] = source[row * size + a] * inverse
                    h[a] = source[(size + row) * size + a] - 0.5 * own * l[a]
                for a in range(row + 1, min(stop, length)):
                    eliminate(source, target, size, row, a, length, l, h)
                for j in range(following, choice.count if room else 0):
                    if edges[j] >= length:
                        break
                    if self.domain.value[choice.items[j]] != OFF:
                        for a in range(edges[j], min(edges[j + 1], length)):
                            eliminate(source, target, size, row, a, length if room > 1 else edges[j + 1], l, h)
                        work += length - edges[j] + 8
                source = target
        self.gained, self.work = gain, self.work + work

    cdef vectorised finish_with_two(self, index depth, index first, index g, index taken, double gain) noexcept nogil:
        """Try the last two picks in closed form, where all candidates left have one row."""
        cdef const Choice* choice = &self.choice
        cdef const Group* group = &choice.groups[g]
        cdef index size = choice.size, shift = choice.edges[first] - first, term, i, j, a, following
        cdef double* total = self.scratch
        cdef double* diagonals = self.scratch + 2 * size
        cdef double* S
        cdef double alone, threshold
        for term in range(choice.terms):
            S = tableau_at(choice, depth, term)
            for a in range(first + shift, choice.lengths[term]):
                diagonals[2 * term * size + a] = S[a * size + a]
                diagonals[(2 * term + 1) * size + a] = S[(size + a) * size + a]
        if taken >= group.least and not group.later_least and gain > self.threshold:
            self.record(gain, first, -1, -1)
        for i in range(first, choice.count):
            if i == group.end:
                if taken < group.least:
                    return
                group, taken = group + 1, 0
            if self.domain.value[choice.items[i]] == OFF or (choice.twin[i] and i > first):
                continue
            following = i + 1 if taken + 1 < group.most else group.end
            alone, a = gain, i + shift
            for j in range(following + shift, size):
                total[j] = 0
            for term in range(choice.terms):
                if a < choice.lengths[term]:
                    S = tableau_at(choice, depth, term)
                    alone += add_second_gains(
                        S + a * size, S + (size + a) * size, diagonals + 2 * term * size,
                        diagonals + (2 * term + 1) * size, a, following + shift, choice.lengths[term], total,
                    )
            self.work += choice.terms * (choice.count - i + 8)
            if taken + 1 >= group.least and not group.later_least and alone > self.threshold:
                self.record(alone, first, i, -1)
            threshold = self.threshold - alone
            for j in range(following, choice.count):
                if total[j + shift] > threshold and not (choice.twin[j] and j > i + 1):
                    self.record(alone + total[j + shift], first, i, j)
                    threshold = self.threshold - alone

    cdef vectorised screen(self, index depth, index i, double needed) noexcept nogil:
        """Set `promising` to whether candidate i and any two later ones, legal or not, gain more than `needed`.

        Most time is spent here, and few pass. It is `pick` and `finish_with_two` for one term and single rows, storing
        no tableau and dividing nothing in the inner loop. Lanes past the last candidate have no gain to pass with.
        """
        cdef index size = self.choice.size, a, b
        cdef const double* S = tableau_at(&self.choice, depth, 0)
        cdef const double* G = S + size * size
        cdef double* l = self.scratch
        cdef double* h = l + size + LANES
        cdef double* S_diagonal = h + size + LANES
        cdef double* G_diagonal = S_diagonal + size + LANES
        cdef double inverse = 1 / S[i * size + i], own = G[i * size + i], lacking
        cdef lanes s, g, ratio
        cdef verdicts passed = no_verdicts()
        for b in range(i + 1, size):
            l[b] = S[i * size + b] * inverse
            h[b] = G[i * size + b] - 0.5 * own * l[b]
            S_diagonal[b] = S[b * size + b] - l[b] * S[i * size + b]
            G_diagonal[b] = G[b * size + b] - 2 * l[b] * h[b]
            if self.domain.value[self.choice.items[b]] == OFF:  # its row is stale, so the long way it is
                return
        for b in range(size, size + LANES):
            l[b], h[b], S_diagonal[b], G_diagonal[b] = 0, 0, 1, -INFINITY
        needed -= own * inverse
        for a in range(i + 1, size - 1):
            if self.choice.twin[a] and a > i + 1:
                continue
            inverse, own, b = 1 / S_diagonal[a], G_diagonal[a], a + 1
            lacking = needed - own * inverse
            while b < size:
                s = lanes_at(S + a * size + b) - S[i * size + a] * lanes_at(l + b)
                g = lanes_at(G + a * size + b) - l[a] * lanes_at(h + b) - h[a] * lanes_at(l + b)
                ratio = s * inverse
                g = lanes_at(G_diagonal + b) - ratio * (g + g - ratio * own)
                passed = or_above(passed, g, lacking * (lanes_at(S_diagonal + b) - ratio * s))
                b += LANES
        self.promising, self.work = any_verdict(passed), self.work + (size - i) * (size - i) // 4

    cdef void record(self, double gain, index first, index one, index other) noexcept nogil:
        """Keep the subset whose candidates from `first` on are off, but for two, if the rows allow it."""
        cdef const index* items = self.choice.items
        cdef index mark = self.domain.mark, count = self.choice.count, i
        cdef bint legal = (one < 0 or self.domain.try_fix(items[one], ON)) and (
            other < 0 or self.domain.try_fix(items[other], ON)
        )
        for i in range(first, count):
            legal = legal and (i == one or i == other or self.domain.try_fix(items[i], OFF))
        self.work += 4 * count
        if legal and self.found == self.capacity:
            self.drop_outdone()
            if 2 * self.found > self.capacity:  # from here on, keep the best alone
                self.overflowed, self.window, self.threshold = True, 0, self.best
                self.drop_outdone()
                self.found = 1
        if legal and gain > self.threshold:
            self.best = max(self.best, gain)
            self.threshold = max(self.threshold, self.best - self.window)
            self.gains[self.found] = gain
            for i in range(count):
                self.picked[self.found * count + i] = self.domain.value[items[i]]
            self.found += 1
        self.domain.rewind(mark)

    cdef void drop_outdone(self) noexcept nogil:
        cdef index kept = 0, count = self.choice.count, i
        for i in range(self.found):
            if self.gains[i] >= self.threshold:
                if kept < i:
                    self.gains[kept] = self.gains[i]
                    memcpy(self.picked + kept * count, self.picked + i * count, count)
                kept += 1
        self.found = kept


cdef inline double* tableau_at(const Choice* choice, index depth, index term) noexcept nogil:
    return choice.tableau + (depth * choice.terms + term) * 2 * choice.size * choice.size


cdef inline void eliminate(const double* source, double* target, index size, index pivot, index a, index stop,
                           const double* l, const double* h) noexcept nogil:
    """Row a, up to `stop`, of S - l s' and G - l h' - h l', for the pivot's row s = S_pp l."""
    cdef index b, in_S = a * size, in_G = (size + a) * size
    cdef double s = source[pivot * size + a], la = l[a], ha = h[a]
    for b in range(a, stop):
        target[in_S + b] = source[in_S + b] - s * l[b]
        target[in_G + b] = source[in_G + b] - la * h[b] - ha * l[b]


cdef inline double add_second_gains(
    const double* S, const double* G, const double* S_diagonal, const double* G_diagonal,
    index a, index start, index stop, double* total,
) noexcept nogil:
    """Add to `total` what each row gains after row a, whose rows of the tableau are S and G. Return a's own gain."""
    cdef double inverse = 1 / S[a], own = G[a], l
    cdef index b
    for b in range(start, stop):
        l = S[b] * inverse
        total[b] += (G_diagonal[b] - l * (2 * G[b] - l * own)) / (S_diagonal[b] - l * S[b])
    return own * inverse

"""What any subset of some candidate readings would take off the cost, in a form that needs no more of the filter."""

cimport cython
from libc.string cimport memcpy, memset

from sensor_scheduler.solvers.native.kernels.blas cimport gemm
from sensor_scheduler.solvers.native.kernels.memory cimport doubles_of, indices_of
from sensor_scheduler.solvers.native.kernels.recursion cimport at
from sensor_scheduler.solvers.native.kernels.workspace cimport Reading

import numpy as np


@cython.final
cdef class Tableau:
    """Describes the cost of steps `first` to `last` when candidates are added to the recursion's gamma.

    Adding a subset s lowers a constant by the sum over terms of trace(S[s, s]^-1 G[s, s]). There is a term for each of
    those steps that has a weight and does not come before all candidates. S is the candidates' covariance given
    gamma's readings up to that step, and G = X M X' for their covariance X with its state.
    """

    def __init__(self, Workspace work):
        self.work, self.numbers, self.places = work, Buffer(), Buffer()

    def of(self, readings, bint hopeful, int first, int last):
        """Return the constant, and S and G for each term, given the domain's items: if `hopeful`, the free ones too."""
        cdef index size = len(readings)
        cdef const index* candidates = indices_of(readings, size)
        cdef int terms = self.count_terms(candidates, size, first, last)
        result, lengths = np.empty((terms, 2, size, size)), np.empty(terms, np.intp)
        cdef double* out = doubles_of(result, 0)
        cdef index* length = indices_of(lengths, 0)
        with nogil:
            self.work.spell(self.work.domain.value, hopeful)
            self.write(candidates, size, first, last, out, length)
            constant = self.work.recursion.cost(first, last)
        return constant, result[:, 0], result[:, 1]

    cdef int count_terms(self, const index* readings, index size, int first, int last) noexcept nogil:
        cdef int start = last, terms = 0, k
        cdef index i
        for i in range(size):
            start = min(start, self.work.readings[readings[i]].step)
        for k in range(max(first, start), last + 1):
            terms += self.work.weighted[k]
        return terms

    cdef int write(self, const index* readings, index size, int first, int last, double* out,
                   index* lengths) except -1 nogil:
        """Take the candidates out of gamma, and fill in terms x (S, G). The constant is then the recursion's cost.

        `lengths` gets, for each term, how many leading candidates matter to it.
        """
        cdef const Reading* reading = self.work.readings
        cdef int terms = self.count_terms(readings, size, first, last), start = last + 1, term = terms, block
        cdef index* place = <index*>self.places.reserve(4 * size, sizeof(index))
        cdef index* steps = place + size
        cdef index* rows = place + 2 * size
        cdef index* done = place + 3 * size
        cdef index i, j
        cdef Candidates candidates
        candidates.steps, candidates.rows = steps, rows
        memset(out, 0, 2 * terms * size * size * sizeof(double))
        for i in range(size):
            self.work.recursion.gamma[readings[i]] = done[i] = 0
        while term:
            start -= 1
            if self.work.weighted[start]:
                term -= 1
                for i in range(size):
                    if reading[readings[i]].step <= start:
                        lengths[term] = i + 1
        for i in range(size):
            if not done[i]:
                block, candidates.size = reading[readings[i]].block, 0
                for j in range(i, size):
                    if reading[readings[j]].block == block:
                        place[candidates.size], done[j] = j, True
                        steps[candidates.size] = reading[readings[j]].step
                        rows[candidates.size] = reading[readings[j]].row
                        candidates.size += 1
                self.write_block(&self.work.recursion.blocks[block], &candidates, place, size, start, last, out)
        return 0

    cdef int write_block(self, Block* block, Candidates* candidates, const index* place, index size, int first,
                         int last, double* out) except -1 nogil:
        """Fill in one block's entries of the terms from step `first` on. Between blocks, S and G are zero."""
        cdef index own = candidates.size, n = block.n, i, j
        cdef index room = own * max(n, own, <index>self.work.recursion.chunk)
        cdef double* X = <double*>self.numbers.reserve(5 * room, sizeof(double))
        cdef double* S = X + room
        cdef double* XM = X + 2 * room
        cdef double* G = X + 3 * room
        cdef int start = first, k
        candidates.X, candidates.S, candidates.scratch = X, S, X + 4 * room
        memset(X, 0, 2 * room * sizeof(double))
        for i in range(own):
            S[i * own + i], start = 1, min(start, <int>candidates.steps[i])
        self.work.recursion.advance(block, start)
        for k in range(start, last + 1):
            self.append(block, k, candidates, XM, G)
            self.work.recursion.fuse(block, k, candidates)
            if k >= first and self.work.weighted[k]:
                gemm(False, False, own, n, n, 1, X, block.M[k], 0, XM)
                gemm(False, True, own, own, n, 1, XM, X, 0, G)
                for i in range(own):
                    for j in range(own):
                        out[place[i] * size + place[j]] = S[i * own + j]
                        out[(size + place[i]) * size + place[j]] = G[i * own + j]
                out += 2 * size * size
            if k < last:
                gemm(False, True, own, n, n, 1, X, at(&block.A, k), 0, XM)
                memcpy(X, XM, own * n * sizeof(double))
        return 0

    cdef void append(self, Block* block, int k, Candidates* candidates, double* C, double* CP) noexcept nogil:
        """Bring step k's candidates into X and S. Until then, each is unit noise that tells nothing."""
        cdef index size = candidates.size, n = block.n, new = 0, i, j
        cdef const index* steps = candidates.steps
        cdef const index* rows = candidates.rows
        cdef double* S = candidates.S
        cdef double* cross = candidates.scratch
        for i in range(size):
            if steps[i] == k:
                memcpy(C + new * n, at(&block.C, k) + rows[i] * n, n * sizeof(double))
                new += 1
        if not new:
            return
        gemm(False, False, new, n, n, 1, C, self.work.recursion.prime(block, k), 0, CP)
        for i in range(size):
            if steps[i] == k:
                memcpy(candidates.X + i * n, CP, n * sizeof(double))
                CP += n
        gemm(False, True, new, size, n, 1, C, candidates.X, 0, cross)
        for i in range(size):
            if steps[i] == k:
                for j in range(size):
                    if steps[j] != k or j >= i:
                        S[i * size + j] += cross[j]
                        if block.V.data and steps[j] == k and j != i:
                            S[i * size + j] += at(&block.V, k)[rows[i] * block.rows + rows[j]]
                        S[j * size + i] = S[i * size + j]
                cross += size

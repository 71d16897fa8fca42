"""The filter, linearised along the tracks, so that trying other noises takes no model and has an exact gradient.

Its state d is the estimate less the track. With J = Σ C'C / v and j = Σ C'r / v over a knot's readings, whose
residuals against the track are r, it runs

    d⁻ = F d - e,  P⁻ = F P F' + W,  L = (I + P⁻ J)⁻¹,  P = L P⁻,  d = L d⁻ + P j

where e is the residual of the move. Several schedules run side by side.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sensor_scheduler.arrays import Bools, Floats, Indices


class Run(NamedTuple):
    """The filter after each knot's readings. Arrays are knots x schedules x ..."""

    d: Floats  # x n
    P: Floats  # x n x n


class Score(NamedTuple):
    """A loss of a run, and its gradient by d and by P."""

    loss: float
    by_d: Floats
    by_P: Floats


class _Pass(NamedTuple):
    weights: Floats  # values x schedules: 1 / v where the value is used, and else 0
    J: Floats
    j: Floats
    L: Floats
    P: Floats
    before: Floats  # d⁻
    d: Floats


@dataclass(frozen=True, eq=False)
class Trial:
    """Its arguments are the logarithms of factors: one for each part of W, and one for each kind of value read."""

    F: Floats  # knots - 1 x n x n
    e: Floats  # knots - 1 x n
    drifts: tuple[tuple[slice, Floats], ...]  # the parts of W: a robot's states, and knots - 1 x those x those
    P0: Floats
    C: sparse.csr_array  # values read x (knots x n), each over its standard deviation
    r: Floats  # likewise
    factor: Indices  # each value's argument; -1 where it has none
    on: Bools  # values x schedules

    def run(self, logs: Floats) -> Run:
        """Return the estimates."""
        done = self._forward(logs)
        return Run(done.d[..., 0], done.P)

    def scored(self, logs: Floats, score: Callable[[Run], Score]) -> tuple[float, Floats]:
        """Return a loss of the estimates, and its gradient."""
        weights, J, j, L, P, _, d = self._forward(logs)
        loss, by_d, by_P = score(Run(d[..., 0], P))
        a, B, by_W = self._backward(L, j - J @ d, by_d[..., None], by_P, np.zeros_like(d), np.zeros_like(P))
        return loss, self._gradient(logs, weights, by_W, -P @ (B @ P + a @ _t(d)), P @ a)

    def surprise(self, logs: Floats) -> tuple[float, Floats]:
        """Return the innovations' negative log-likelihood, summed over the schedules, and its gradient."""
        weights, J, j, L, P, before, d = self._forward(logs)
        u, uses, squares = j - J @ d, self.on.sum(1), weights.sum(1) * self.r**2
        # log |S| = Σ log v - log |L|, and the innovations' square under S⁻¹ is Σ r² / v - j'(d⁻ + d) + d⁻'J d.
        volume = np.append(logs, 0)[self.factor] @ uses - np.linalg.slogdet(L)[1].sum()
        loss = (volume + squares.sum() - (j * (before + d)).sum() + (_t(before) @ J @ d).sum()) / 2
        a, B, by_W = self._backward(L, u, np.zeros_like(d), np.zeros_like(P), -u, (J @ L - u @ _t(u)) / 2)
        gradient = self._gradient(logs, weights, by_W, (P + d @ _t(d)) / 2 - P @ (B @ P + a @ _t(d)), P @ a - d)
        return float(loss), gradient + np.bincount(self.factor + 1, (uses - squares) / 2, len(logs) + 1)[1:]

    @cached_property
    def _outer(self) -> sparse.csr_array:
        """Each value's C'C, flattened into its knot's place among knots x n x n."""
        n, C = len(self.P0), self.C
        sizes = np.diff(C.indptr)
        repeats = sizes.repeat(sizes)
        left = np.arange(C.nnz).repeat(repeats)
        right = np.arange(len(left)) - (repeats.cumsum() - repeats - C.indptr[:-1].repeat(sizes)).repeat(repeats)
        places = C.indices[left].astype(np.intp) * n + C.indices[right] % n
        shape = len(sizes), C.shape[1] * n
        return sparse.csr_array((C.data[left] * C.data[right], places, np.append(0, (sizes**2).cumsum())), shape)

    def _forward(self, logs: Floats) -> _Pass:
        knots, n, schedules = len(self.F) + 1, len(self.P0), self.on.shape[1]
        weights, W = self.on * np.exp(-np.append(logs, 0))[self.factor, None], np.zeros_like(self.F)
        for (states, part), log in zip(self.drifts, logs, strict=False):
            W[:, states, states] += np.exp(log) * part
        J = np.ascontiguousarray((self._outer.T @ weights).reshape(knots, n, n, schedules).transpose(0, 3, 1, 2))
        j = (self.C.T @ (weights * self.r[:, None])).reshape(knots, n, 1, schedules).transpose(0, 3, 1, 2)
        L, P, (before, d) = np.empty_like(J), np.empty_like(J), np.zeros((2, *j.shape))
        prior, identity, e = self.P0, np.eye(n), self.e[:, :, None]
        for k in range(knots):
            if k:
                F = self.F[k - 1]
                before[k], prior = F @ d[k - 1] - e[k - 1], F @ P[k - 1] @ F.T + W[k - 1]
            L[k] = np.linalg.inv(identity + prior @ J[k])
            after = L[k] @ prior
            P[k] = (after + _t(after)) / 2
            d[k] = L[k] @ before[k] + P[k] @ j[k]
        return _Pass(weights, J, j, L, P, before, d)

    def _gradient(self, logs: Floats, weights: Floats, by_W: Floats, by_J: Floats, by_j: Floats) -> Floats:
        schedules = self.on.shape[1]
        by_weight = self._outer @ by_J.transpose(0, 2, 3, 1).reshape(-1, schedules)
        by_weight += self.r[:, None] * (self.C @ by_j.transpose(0, 2, 3, 1).reshape(-1, schedules))
        gradient = np.zeros(len(logs) + 1)
        np.add.at(gradient, self.factor, -(weights * by_weight).sum(1))
        for i, (states, part) in enumerate(self.drifts):
            gradient[i] = np.exp(logs[i]) * (by_W[:, states, states] * part).sum()
        return gradient[:-1]

    def _backward(
        self, L: Floats, u: Floats, a: Floats, B: Floats, a_before: Floats, B_before: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Turn a loss's own gradients by d, P, d⁻ and P⁻ into its whole gradients by d, P and W.

        A change in the prior changes P by L δP⁻ L', and d by L δd⁻ + L δP⁻ u, where u = j - J d.
        """
        for k in range(len(L) - 1, 0, -1):
            F, back = self.F[k - 1], _t(L[k])
            carried = back @ a[k]
            cross = carried @ _t(u[k])
            B_before[k] += back @ B[k] @ L[k] + (cross + _t(cross)) / 2
            a[k - 1] += F.T @ (carried + a_before[k])
            B[k - 1] += F.T @ B_before[k] @ F
        return a, B, B_before[1:].sum(1)


def _t(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)

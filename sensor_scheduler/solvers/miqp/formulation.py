"""Theorem 1 of the paper, in a form that any MIQP solver can load.

    minimise    floor + Σ_k |F_k L - B_k|²       (Frobenius norms; L and B_k are those of `covariances`)
    subject to  G off <= h,   off binary
                SOS1(F_k[i, j], off[switch[j]])  for every coefficient
                lower_k <= F_k <= upper_k

The objective is the paper's Σ_k c_k(K_k) with its square completed. It depends on K_k only through F_k = Q_k K_k,
whose columns are zero where K_k's are, so F_k is the variable: it has rank(M_k) rows, and none at a step without
weight. The binaries are off = 1 - gamma, so that a link needs no second variable.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.problem.constraints import Constraints
from sensor_scheduler.solvers.miqp.covariances import Covariances

# Solvers' tolerances are absolute, so costs are scaled to put the ceiling here.
SCALED_CEILING = 100.0
_ROOM = 1.05  # keeps the best filters off their bounds


class Filter(NamedTuple):
    """One step's coefficients F, rank x readings so far, which cost |F L - B|²."""

    L: Floats
    inverse: Floats  # of L
    B: Floats
    switch: Indices
    lower: Floats
    upper: Floats

    def best(self, off: Bools) -> Floats:
        """Return the Kalman filter's coefficients where these sensors are off."""
        F, on = np.zeros_like(self.B), ~off[self.switch]
        F[:, on] = np.linalg.lstsq(self.L[on].T, self.B.T, rcond=None)[0].T
        return F


@dataclass(frozen=True, eq=False)
class Program:
    """The MIQP. Its objective times `unit` is the cost."""

    filters: tuple[Filter, ...]
    floor: float
    radius: float  # no entry of F L - B needs to be larger
    G: sparse.csr_array
    h: Floats
    unit: float
    # How many times the priors' standard deviations exceed those that decide the cost: of a reading given all the
    # others, or of the states under the ceiling. A solver loses that many digits, or twice as many on Σ_YY itself.
    conditioning: float


def formulate(joint: Covariances, constraints: Constraints, ceiling: float, excluded: Sequence[Bools] = ()) -> Program:
    """Return a program that is exact for every schedule that costs at most `ceiling`, but for those `excluded`.

    Solvers mistake worse schedules for the optimum when SOS1 members are free, so each coefficient is bounded. A row
    f of F_k is u L^-1 for u = f L, so |f_j| <= |u| w_j, where w_j is the norm of column j of L^-1. That is used twice:

    - The best u for any set of readings is a projection of b, the row of B_k. So |f_j| <= |b| w_j.
    - Under the ceiling, |u - b|² <= ceiling - floor = radius². So f_j is within radius w_j of (b L^-1)_j.
    """
    unit = ceiling / SCALED_CEILING
    radius = _ROOM * float(np.sqrt(max(ceiling - joint.floor, 1e-6 * ceiling) / unit))
    inverse = solve_triangular(joint.L, np.eye(len(joint.L)), lower=True)
    filters = []
    for target in joint.targets:
        B, seen = target / np.sqrt(unit), slice(target.shape[1])
        w = np.linalg.norm(inverse[seen, seen], axis=0)
        largest, all_on = _ROOM * np.outer(np.linalg.norm(B, axis=1), w), B @ inverse[seen, seen]
        lower, upper = np.maximum(-largest, all_on - radius * w), np.minimum(largest, all_on + radius * w)
        filters.append(Filter(joint.L[seen, seen], inverse[seen, seen], B, joint.switch[seen], lower, upper))
    conditioning = max(float(np.linalg.norm(inverse, axis=0).max()), (joint.blind / ceiling) ** 0.5)
    return Program(tuple(filters), joint.floor / unit, radius, *_budget_rows(constraints, excluded), unit, conditioning)


def _budget_rows(constraints: Constraints, excluded: Sequence[Bools]) -> tuple[sparse.csr_array, Floats]:
    """Return G and h: the budget in terms of `off`, each row scaled to 1, then a row against each excluded schedule."""
    H, b = constraints.H, constraints.b
    if excluded:
        on = np.array([schedule.ravel() for schedule in excluded])
        H = sparse.csr_array(sparse.vstack([H, sparse.csr_array(np.where(on, 1.0, -1.0))]))
        b = np.concatenate([b, on.sum(axis=1) - 1.0])
    lengths = np.diff(H.indptr)
    scale = np.ones(len(b))
    scale[lengths > 0] = np.maximum.reduceat(np.abs(H.data), H.indptr[:-1][lengths > 0])
    G = sparse.csr_array((-H.data / np.repeat(scale, lengths), H.indices, H.indptr), shape=H.shape)
    # No row of G off leaves [-length, length], so clipping changes nothing but keeps h finite to a solver.
    return G, np.clip(b / scale + G @ np.ones(G.shape[1]), -lengths - 1, lengths + 1)

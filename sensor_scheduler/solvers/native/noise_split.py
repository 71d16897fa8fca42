"""The diagonal D of the convex bound: the part of the readings' covariance that a fractional sensor may inflate.

With S the covariance of all undecided readings, the cost is a constant minus trace(G (S - D + D / gamma)^-1). That is
convex in gamma whenever S - D is semidefinite, and the larger D, the higher the bound. The sensors' own noise always
qualifies, but precise sensors on states with noise of their own allow far more.
"""

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.solvers.native.instance import ON, Workspace

_SAFETY = 0.999
_MAX_ROUNDING = 1e-7  # far inside the safety factor
_SECONDS_PER_CUBED_ROW = 2e-9


def noise_split(work: Workspace, seconds: float) -> Floats:
    """Return D, steps x rows, for the domain's free items. Looking beyond the noise may take about `seconds`."""
    instance = work.instance
    D = np.full(instance.row_item.shape, 1.0 if instance.V is None else _SAFETY * instance.least_noise)
    last = instance.steps - 1
    steps, rows, _ = instance.rows_of(work.free_items(), 0, last)
    # More independent sensors than states repeat each other, which leaves S no room beyond their noise.
    crowded = instance.V is None and np.bincount(steps, minlength=1).max() > instance.problem.model.n
    if crowded or not instance.weighted or not 0 < len(rows) ** 3 * _SECONDS_PER_CUBED_ROW <= seconds:
        return D
    _, S, _, _ = work.recursion.tableau(instance.gamma(work.domain.state == ON), steps, rows, last, last)
    if work.rounding < _MAX_ROUNDING:
        larger = largest_diagonal(np.linalg.inv(S[0]))
        if np.log(larger / D[steps, rows]).mean() > 0:
            D[steps, rows] = larger
    return D


def largest_diagonal(precision: Floats) -> Floats:
    """Return a large d for which precision^-1 - diag(d) is positive definite.

    That holds when B = sqrt(d) precision sqrt(d) has its eigenvalues below 1. The product of d is about largest where
    a high power of B has an even diagonal, so a few rounds even it out before the exact scaling.
    """
    d: Floats = 1 / precision.diagonal()
    for _ in range(3):
        B = precision * np.sqrt(np.outer(d, d))
        d /= (np.linalg.matrix_power(B, 4) ** 2).sum(1) ** (1 / 8)
    return d * (_SAFETY / np.linalg.eigvalsh(precision * np.sqrt(np.outer(d, d)))[-1])

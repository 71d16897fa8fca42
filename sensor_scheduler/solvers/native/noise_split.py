"""The diagonal D of the convex bound: the part of the readings' covariance that a fractional sensor may inflate.

With S the covariance of all undecided readings, the cost is a constant minus trace(G (S - D + D / gamma)^-1). That is
convex in gamma whenever S - D is semidefinite, and the larger D, the higher the bound. The sensors' own noise always
qualifies, but precise sensors on states with noise of their own allow far more.
"""

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.solvers.native.instance import FREE, Workspace
from sensor_scheduler.solvers.native.kernels.tableau import Tableau

_SAFETY = 0.999
_MAX_ROUNDING = 1e-7  # far inside the safety factor
_SECONDS_PER_BLOCK = 1e-4
_SECONDS_PER_CUBED_ROW = 2e-9


def noise_split(work: Workspace, seconds: float) -> Floats:
    """Return D, one for each reading, for the domain's free items. Looking beyond the noise may take `seconds`."""
    steps, free = work.instance.steps, work.domain.state[work.reading_items] == FREE
    D, first, tableau = np.empty(len(free)), 0, Tableau(work)
    for stack in work.instance.stacks:
        shape = len(stack.sensors), steps, stack.edges[-1]
        numbers = first + np.arange(np.prod(shape)).reshape(shape)
        D[numbers], first = 1.0 if stack.V is None else _SAFETY * stack.least_noise, first + numbers.size
        # More independent sensors than states repeat each other, which leaves S no room beyond their noise.
        roomy = (free[numbers].sum(2).max(1) <= stack.P0.shape[-1]) | (stack.V is not None)
        for block in numbers[roomy] if work.instance.weighted else ():
            readings = block[free[block]]
            if (
                not len(readings)
                or (price := _SECONDS_PER_BLOCK + _SECONDS_PER_CUBED_ROW * len(readings) ** 3) > seconds
            ):
                continue
            seconds -= price
            _, (S,), _ = tableau.of(readings, False, steps - 1, steps - 1)
            if work.rounding < _MAX_ROUNDING:
                larger = largest_diagonal(np.linalg.inv(S))
                if np.log(larger / D[readings]).mean() > 0:
                    D[readings] = larger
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

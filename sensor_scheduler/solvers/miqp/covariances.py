"""The joint covariance of states and readings (the paper's section IV-B), as square roots.

Y stacks every row of every sensor at every step. Written as Y = L e, where e holds the whitened innovations of the
Kalman filter that reads them all,

    Σ_YY = L L'    and    Q_k Σ_xY = B_k L',    with B_k = Cov(Q_k x_k, e).

Step k uses the leading rows and columns, as many as B_k has columns. Forming Σ_YY and factoring it would lose V to
rounding beside a flat prior or an unstable A, so L and B_k come from a square-root filter instead.
"""

from dataclasses import dataclass

import numpy as np

from sensor_scheduler.arrays import Floats, Indices
from sensor_scheduler.errors import SolverUnavailableError
from sensor_scheduler.limits import MAX_SENSOR_ROWS, MAX_STATES
from sensor_scheduler.problem.problem import Problem
from sensor_scheduler.problem.roots import semidefinite_root, triangular_root
from sensor_scheduler.solvers.contract import Options

# Far past what either solver can prove anything about, and short of a gigabyte in either.
MAX_COEFFICIENTS = 100_000
MAX_NONZEROS = 2_500_000
_HOPELESS = 1e-9  # an innovation this small beside its reading is a zero to either solver


@dataclass(frozen=True, eq=False)
class Covariances:
    """Each reading is scaled to unit variance, which changes no schedule's cost."""

    L: Floats  # readings x readings, lower triangular
    targets: tuple[Floats, ...]  # B_k for each step with a weight: rank(M_k) x readings so far
    switch: Indices  # each reading's entry of gamma
    floor: float  # the cost with every sensor on
    blind: float  # the cost with every sensor off


def weight_factors(problem: Problem) -> dict[int, Floats]:
    """Return a Q_k of full row rank for each step whose weight is not zero.

    Raises:
        SolverUnavailableError: The program would be too large to build.
    """
    if problem.model.n > MAX_STATES or problem.model.m > MAX_SENSOR_ROWS:
        raise SolverUnavailableError("this fleet is too large to write out as an MIQP; use the native solver")
    (model, weights), factors, coefficients, nonzeros = problem.dense, {}, 0, 0
    for k in reversed(range(problem.horizon)):  # the largest first, so that a refusal is quick
        Q, readings = semidefinite_root(weights[k]).T, (k + 1) * len(model.owner)
        if len(Q):
            factors[k] = Q
        coefficients += len(Q) * readings
        nonzeros += len(Q) * readings * (readings + 1) // 2
        if coefficients > MAX_COEFFICIENTS or nonzeros + problem.constraints.H.nnz > MAX_NONZEROS:
            raise SolverUnavailableError(
                f"this problem's MIQP is over the limit of {MAX_COEFFICIENTS:,} filter coefficients or "
                f"{MAX_NONZEROS:,} nonzeros; use the native solver, or a shorter horizon"
            )
    return factors


def joint_covariances(problem: Problem, factors: dict[int, Floats], options: Options) -> Covariances | None:
    """Return the covariances up to the last weighted step, or None where time or precision runs out."""
    model, steps = problem.dense[0], max(factors) + 1
    rows = len(model.owner)
    L, targets, floor = np.zeros((steps * rows, steps * rows)), [], 0.0
    # x_k = explained e + error d, where e is the innovations so far and d is white and independent of them.
    explained, error = np.zeros((model.n, 0)), semidefinite_root(model.P0)
    for k in range(steps):
        if options.expired():
            return None
        A, W, C, V = model.stage(k)
        before = np.block([[np.linalg.cholesky(V), C @ error], [np.zeros((model.n, rows)), error]])
        after = triangular_root(before.T).T
        L[k * rows : (k + 1) * rows, : (k + 1) * rows] = np.hstack([C @ explained, after[:rows, :rows]])
        explained, error = np.hstack([explained, after[rows:, :rows]]), after[rows:, rows:]
        if k in factors:
            targets.append(factors[k] @ explained)
            floor += float(np.square(factors[k] @ error).sum())
        explained, error = A @ explained, np.hstack([A @ error, semidefinite_root(W)])
    L /= np.linalg.norm(L, axis=1, keepdims=True)
    blind = floor + sum(float(np.square(B).sum()) for B in targets)
    if not (np.isfinite(L).all() and np.abs(L.diagonal()).min() > _HOPELESS and np.isfinite(blind)):
        return None
    switch = (model.m * np.arange(steps)[:, None] + model.owner).ravel()
    return Covariances(L, tuple(targets), switch, floor, blind)

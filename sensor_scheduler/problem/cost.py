"""The cost of one schedule, accurate even under a flat prior or an unstable A."""

from collections.abc import Iterator, Sequence

import numpy as np

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.problem import riccati
from sensor_scheduler.problem.model import Model, Stage
from sensor_scheduler.problem.roots import semidefinite_root, triangular_root

# The covariance form loses as many digits as the ratio of prior variance to noise has; the square-root form, half.
_MAX_SPREAD = 1e9


def schedule_cost(model: Model, weights: Sequence[Floats], schedule: Bools) -> float:
    """Return the sum of trace(M_k P_k|k), for a steps x sensors schedule."""
    P, total = model.P0, 0.0
    for k, (A, W, C, V) in enumerate(_chosen_stages(model, schedule)):
        if ((np.abs(C) @ np.sqrt(np.abs(P.diagonal()))) ** 2 > _MAX_SPREAD * V.diagonal()).any():
            return _square_root_cost(model, weights, schedule)
        P = riccati.update(P, C, V)
        if weights[k].any():
            total += float(np.vdot(weights[k], P))
        if k + 1 < len(schedule):
            P = riccati.predict(P, A, W)
    return max(total, 0.0)


def _square_root_cost(model: Model, weights: Sequence[Floats], schedule: Bools) -> float:
    """Carry R, where P = R'R, through the array form of the filter."""
    R, total = semidefinite_root(model.P0).T, 0.0
    for k, (A, W, C, V) in enumerate(_chosen_stages(model, schedule)):
        rows = len(C)
        before = np.block([[R @ C.T, R], [np.linalg.cholesky(V).T, np.zeros((rows, model.n))]])
        R = triangular_root(before)[rows:, rows:]
        if weights[k].any():
            total += float(np.vdot(R @ weights[k], R))
        if k + 1 < len(schedule):
            R = triangular_root(np.vstack([R @ A.T, semidefinite_root(W).T]))
    return max(total, 0.0)


def _chosen_stages(model: Model, schedule: Bools) -> Iterator[Stage]:
    for k, mask in enumerate(schedule):
        A, W, C, V = model.stage(k)
        rows = mask[model.owner].nonzero()[0]
        yield Stage(A, W, C[rows], V[rows[:, None], rows])

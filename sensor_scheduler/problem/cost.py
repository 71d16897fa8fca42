"""The cost of one schedule, accurate even under a flat prior or an unstable A."""

from collections.abc import Iterator, Sequence

import numpy as np

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.problem import riccati
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.blocks import BlockModel, Stack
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


def blocks_cost(model: BlockModel, weights: Sequence[BlockDiagonal], schedule: Bools) -> float:
    """As `schedule_cost`, a stack of blocks at a time."""
    total = 0.0
    for s, stack in enumerate(model.stacks):
        M, on = [weight.stacks[s] for weight in weights], schedule[:, stack.sensors]
        costs = _stack_costs(stack, M, on) if len(stack.P0) > 1 else np.full(1, np.nan)
        for b in np.flatnonzero(np.isnan(costs)).tolist():
            costs[b] = schedule_cost(model.block(s, b), [weight[b] for weight in M], on[:, b])
        total += float(costs.clip(0).sum())
    return total


def _stack_costs(stack: Stack, weights: Sequence[Floats], schedule: Bools) -> Floats:
    """Return each block's cost under a steps x blocks x sensors schedule: NaN where it needs the square-root form."""
    P, costs = stack.P0, np.zeros(len(stack.P0))
    for k, mask in enumerate(schedule):
        A, W, C, V = stack.stage(k)
        on = mask[:, stack.owner, None]
        C, V = C * on, np.where(on & on.swapaxes(1, 2), V, np.eye(len(stack.owner)))  # unit noise that tells nothing
        reach = (np.abs(C) * np.sqrt(np.abs(P.diagonal(0, 1, 2)))[:, None]).sum(2)
        spoilt = ~(reach**2 <= _MAX_SPREAD * V.diagonal(0, 1, 2)).all(1)
        costs[spoilt], C[spoilt] = np.nan, 0
        P = np.where(spoilt[:, None, None], 0, P)
        if on.any():
            CP = C @ P
            K = np.linalg.solve(CP @ C.swapaxes(1, 2) + V, CP).swapaxes(1, 2)
            P = riccati.joseph(P, K, C, V)
        costs += (weights[k] * P).sum((1, 2))
        P = riccati.predict(P, A, W)
    return costs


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

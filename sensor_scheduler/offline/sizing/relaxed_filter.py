"""A mission's error when sensors may be partly on, and how much each activation lowers it.

A sensor that is on by the share g has the noise V / g. At 0 and 1 that is the real filter, and in between the error
is a convex function of the shares, which is what `lower_bound.py` needs.
"""

import numpy as np

from sensor_scheduler.arrays import Floats, Indices
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.blocks import BlockModel, Stack


class RelaxedFilter:
    """The covariance recursion of a whole mission, block by block."""

    def __init__(self, model: BlockModel, weight: BlockDiagonal, steps: int, switches: Indices | None = None) -> None:
        """`switches` gives the entry of a mask that each of the model's sensors follows; by default its own."""
        self._switches = np.arange(model.m) if switches is None else switches
        self.steps, weights = steps, weight.regrouped(model.partition).stacks
        self._stacks = [(blocks, M, _whitened(blocks, steps)) for blocks, M in zip(model.stacks, weights, strict=True)]

    def error(self, shares: Floats) -> tuple[float, Floats]:
        """Return the mean of trace(M P_k|k) under steps x m shares, and minus its gradient, which is never negative."""
        error, gains = 0.0, np.zeros_like(shares)
        for blocks, M, rows in self._stacks:
            of_rows = self._switches[blocks.sensors[:, blocks.owner]]
            summed, row_gains = _sweep(blocks, M, rows, shares[:, of_rows])
            error += summed
            np.add.at(gains, (slice(None), of_rows), row_gains)
        return error / self.steps, np.maximum(gains, 0) / self.steps


def _whitened(blocks: Stack, steps: int) -> Floats:
    """Return rows of unit, independent noise that tell at least what C does, as steps x blocks x rows x n.

    Where sensors' noises are correlated, V is replaced by the largest multiple of its diagonal blocks that is below
    it. Less noise can only lower the error, so a lower bound stays one.
    """
    C, V = (series[:, :steps].swapaxes(0, 1) for series in (blocks.C, blocks.V))
    apart = V * (blocks.owner[:, None] == blocks.owner)
    whitener = np.linalg.inv(np.linalg.cholesky(apart))
    if (apart != V).any():
        whitener /= np.sqrt(np.linalg.eigvalsh(whitener @ V @ _T(whitener))[..., :1, None])
    length = max(len(C), len(V))
    return _padded(_padded(whitener, length) @ _padded(C, length), steps)


def _sweep(blocks: Stack, M: Floats, rows: Floats, shares: Floats) -> tuple[float, Floats]:
    """Return the summed error, and each row's gain c' P L P c, where L is the derivative of that sum by P = P_k|k."""
    steps, n = len(shares), blocks.P0.shape[-1]
    A, W = (_padded(series.swapaxes(0, 1), steps) for series in (blocks.A, blocks.W))
    C = np.sqrt(shares)[..., None] * rows
    if C.shape[2] > 2 * n:
        C = np.linalg.qr(C, mode="r")  # the same information in n rows
    posteriors, kept = np.empty((2, steps, *blocks.P0.shape))
    P, unit, noise = blocks.P0, np.eye(n), np.eye(C.shape[2])
    for k in range(steps):
        CP = C[k] @ P
        K = _T(np.linalg.solve(CP @ _T(C[k]) + noise, CP))
        F = kept[k] = unit - K @ C[k]
        posteriors[k] = F @ P @ _T(F) + K @ _T(K)  # Joseph's form, in which an error in K counts only squared
        P = A[k] @ posteriors[k] @ _T(A[k]) + W[k]
    carried, costates = kept[1:] @ A[:-1], kept
    costates[-1] = M
    for k in reversed(range(steps - 1)):
        costates[k] = M + _T(carried[k]) @ costates[k + 1] @ carried[k]
    spread = rows @ posteriors
    return float(np.vdot(posteriors.sum(0), M)), ((spread @ costates) * spread).sum(-1)


def _padded(series: Floats, steps: int) -> Floats:
    """Return so many steps of a series whose last repeats."""
    if len(series) == 1:
        return np.broadcast_to(series, (steps, *series.shape[1:]))
    return series[np.minimum(np.arange(steps), len(series) - 1)]


def _T(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)

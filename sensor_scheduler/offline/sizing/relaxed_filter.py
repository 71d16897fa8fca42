"""A mission's error when sensors may be partly on, and how much each activation lowers it.

A sensor that is on by the share g has the noise V / g. At 0 and 1 that is the real filter, and in between the error
is a convex function of the shares, which is what `lower_bound.py` needs.
"""

from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats, Indices
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.blocks import BlockModel, Stack


class Blocks(NamedTuple):
    """A stack whose rows have independent noises of variance 1. A, W and `rows` are steps x blocks x ... ."""

    A: Floats
    W: Floats
    rows: Floats
    P0: Floats
    M: Floats


class RelaxedFilter:
    """The covariance recursion of a whole mission, block by block."""

    def __init__(self, model: BlockModel, weight: BlockDiagonal, steps: int, switches: Indices | None = None) -> None:
        """`switches` gives the entry of a mask that each of the model's sensors follows; by default its own."""
        switches = np.arange(model.m) if switches is None else switches
        self.steps, weights = steps, weight.regrouped(model.partition).stacks
        self.stacks = [_whitened(stack, M, steps) for stack, M in zip(model.stacks, weights, strict=True)]
        self.switches = [switches[stack.sensors[:, stack.owner]] for stack in model.stacks]  # blocks x rows

    def error(self, shares: Floats) -> tuple[float, Floats]:
        """Return the mean of trace(M P_k|k) under steps x m shares, and minus its gradient, which is never negative."""
        error, gains = 0.0, np.zeros_like(shares)
        for blocks, of_rows in zip(self.stacks, self.switches, strict=True):
            summed, row_gains = _sweep(blocks, shares[:, of_rows])
            error += summed
            np.add.at(gains.T, of_rows, row_gains.transpose(1, 2, 0))
        return error / self.steps, np.maximum(gains, 0) / self.steps


def update(P: Floats, C: Floats) -> tuple[Floats, Floats]:
    """Return the covariances after readings of unit noise, in Joseph's form, and I - K C."""
    CP = C @ P
    K = transposed(np.asarray(np.linalg.solve(CP @ transposed(C) + np.eye(C.shape[-2]), CP), float))
    kept = np.eye(P.shape[-1]) - K @ C
    return kept @ P @ transposed(kept) + K @ transposed(K), kept


def _whitened(stack: Stack, M: Floats, steps: int) -> Blocks:
    """Return the same blocks, with each sensor's rows divided by the root of its own noise.

    Where sensors' noises are correlated, each keeps as its own the largest share that all can. The rest becomes
    further states, which are drawn afresh at every step and have no weight.
    """
    A, W, C, V = (series[:, :steps].swapaxes(0, 1) for series in (stack.A, stack.W, stack.C, stack.V))
    apart, length = V * (stack.owner[:, None] == stack.owner), max(len(C), len(V))
    whitener = np.asarray(np.linalg.inv(np.linalg.cholesky(apart)), float)
    A, W, rows = (_padded(series, steps) for series in (A, W, _padded(whitener, length) @ _padded(C, length)))
    if (apart == V).all():
        return Blocks(A, W, rows, stack.P0, M)
    V, unit = whitener @ V @ transposed(whitener), np.eye(len(stack.owner))
    own = np.linalg.eigvalsh(V)[..., :1, None]
    common, own = _padded(V - own * unit, steps + 1), _padded(own, steps)
    rows = np.concatenate([rows, np.broadcast_to(unit, common[1:].shape)], -1) / np.sqrt(own)
    none = np.zeros_like(unit)
    return Blocks(_joined(A, none), _joined(W, common[1:]), rows, _joined(stack.P0, common[0]), _joined(M, none))


def _joined(first: Floats, second: Floats) -> Floats:
    """Return block-diagonal matrices."""
    n, more = first.shape[-1], second.shape[-1]
    joined = np.pad(first, [(0, 0)] * (first.ndim - 2) + [(0, more)] * 2)
    joined[..., n:, n:] = second
    return joined


def _sweep(blocks: Blocks, shares: Floats) -> tuple[float, Floats]:
    """Return the summed error, and each row's gain c' P L P c, where L is the derivative of that sum by P = P_k|k."""
    (A, W, rows, P, M), steps, n = blocks, len(shares), blocks.P0.shape[-1]
    C = np.sqrt(shares)[..., None] * rows
    if C.shape[2] > 2 * n:
        C = np.asarray(np.linalg.qr(C, mode="r"))  # the same information in n rows
    posteriors, kept = np.empty((2, steps, *blocks.P0.shape))
    for k in range(steps):
        posteriors[k], kept[k] = update(P, C[k])
        P = A[k] @ posteriors[k] @ transposed(A[k]) + W[k]
    carried, costates = kept[1:] @ A[:-1], kept
    costates[-1] = M
    for k in reversed(range(steps - 1)):
        costates[k] = M + transposed(carried[k]) @ costates[k + 1] @ carried[k]
    spread = rows @ posteriors
    return float(np.vdot(posteriors.sum(0), M)), ((spread @ costates) * spread).sum(-1)


def _padded(series: Floats, steps: int) -> Floats:
    """Return so many steps of a series whose last repeats."""
    if len(series) == 1:
        return np.broadcast_to(series, (steps, *series.shape[1:]))
    return series[np.minimum(np.arange(steps), len(series) - 1)]


def transposed(matrices: Floats) -> Floats:
    """Transpose each matrix of a stack."""
    return matrices.swapaxes(-1, -2)

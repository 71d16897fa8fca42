"""The Kalman filter's two steps on plain arrays, for one Gaussian or for many of one size."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.limits import MAX_MAGNITUDE
from sensor_scheduler.problem import riccati
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.blocks import BlockModel, Stack
from sensor_scheduler.problem.model import Model

# A variance this many times the model's own scale says nothing any more, and is held there.
DIVERGED = 1e12


class Gaussian(NamedTuple):
    """A mean and its covariance, or k of each. The arrays are never written to, so other threads may keep them."""

    x: Floats
    P: Floats


class Innovations(NamedTuple):
    """What k readings would do to k Gaussians."""

    residual: Floats  # k x rows
    C: Floats  # k x rows x n
    V: Floats
    S: Floats  # C P C' + V
    K: Floats  # the gain
    distance: Floats  # k: residual' S^-1 residual

    @classmethod
    def of(cls, P: Floats, C: Floats, V: Floats, residual: Floats) -> "Innovations":
        """Weigh readings of a few rows that do not repeat each other."""
        CP = C @ P
        S = (CP @ C.swapaxes(1, 2) + V) * (1 + 1e-13 * np.eye(C.shape[1]))  # so that rounding cannot make it singular
        solved = np.linalg.solve(S, np.concatenate([CP, residual[:, :, None]], 2))
        return cls(residual, C, V, S, solved[:, :, :-1].swapaxes(1, 2), (solved[:, :, -1] * residual).sum(1))

    @property
    def log_likelihood(self) -> Floats:
        """The log of each reading's density."""
        log_density: Floats = -(self.distance + np.linalg.slogdet(2 * np.pi * self.S)[1]) / 2
        return log_density

    def fuse(self, prior: Gaussian, accepted: Bools | None = None) -> Gaussian:
        """Return the k posteriors. Where a reading is not accepted, that is the prior."""
        K = self.K if accepted is None else np.where(accepted[:, None, None], self.K, 0.0)
        return Gaussian(prior.x + (K @ self.residual[:, :, None])[:, :, 0], riccati.joseph(prior.P, K, self.C, self.V))


def update(prior: Gaussian, C: Floats, V: Floats, innovation: Floats) -> Gaussian:
    """Fuse y = C x + v, given y - C x. C may have no rows.

    This is the Joseph form, (I - K C) P (I - K C)' + K V K', on the factors P = L L' and V = R R'. Written as a
    matrix times its transpose, it stays semidefinite however far the readings shrink P. With Z = R^-1 C L and
    the QR factors [Z'; I] = [Q1; Q2] U, the whitened gain is L Q1 Q2', so that C P C' + V is never formed: beside
    a flat prior, V would be lost in it.
    """
    if not len(C):
        return prior
    # LAPACK is called directly, because at a robot's sizes the usual wrappers take longer than the arithmetic.
    (x, P), rows = prior, len(C)
    L, n = _root(P), len(P)
    white = lapack.dtrtrs(_root(V), np.concatenate([C, innovation[:, None]], axis=1), lower=True)[0]
    Z, residual = white[:, :n] @ L, white[:, n]
    reflectors, scales, *_ = lapack.dgeqrf(np.concatenate([Z.T, np.eye(rows)]), lwork=64 * rows)
    Q = lapack.dorgqr(reflectors, scales, lwork=64 * rows)[0]
    K = L @ Q[:n] @ Q[n:].T
    G = np.concatenate([L - K @ Z, K], axis=1)
    posterior = G @ G.T
    return Gaussian(x + K @ residual, (posterior + posterior.T) / 2)


def expected_covariance(model: BlockModel, on: Bools) -> BlockDiagonal:
    """Return the covariance after the first step's readings, if some sensors report."""
    stacks = []
    for stack in model.stacks:
        P, chosen, (_, _, C, V) = stack.P0.copy(), on[stack.sensors][:, stack.owner], stack.stage(0)
        counts = chosen.sum(1)
        for count in set(counts.tolist()) - {0}:  # blocks with as many rows share one call
            b = np.flatnonzero(counts == count)
            rows = chosen[b].nonzero()[1].reshape(len(b), count)
            own_C, own_V = C[b[:, None], rows], V[b[:, None, None], rows[:, :, None], rows[:, None]]
            prior, residual = Gaussian(np.zeros((len(b), P.shape[1])), P[b]), np.zeros(rows.shape)
            if len(b) == 1:
                P[b] = update(Gaussian(prior.x[0], prior.P[0]), own_C[0], own_V[0], residual[0]).P
            else:
                P[b] = Innovations.of(prior.P, own_C, own_V, residual).fuse(prior).P
        stacks.append(P)
    return BlockDiagonal(model.partition, tuple(stacks))


def predict(blocks: Gaussian, stack: Stack, k: int, drive: Floats, ceiling: float, steps: int) -> Gaussian:
    """Move a stack's blocks on from step k with no readings, in time logarithmic in the steps. `drive` is B u."""
    varying = max(stack.A.shape[1], stack.W.shape[1]) - 1
    while steps and k < varying:
        A, W, _, _ = stack.stage(k)
        blocks, k, steps = _advance(blocks, A, W, drive, ceiling), k + 1, steps - 1
    A, W, _, _ = stack.stage(k)
    while steps:
        if steps % 2:
            blocks = _advance(blocks, A, W, drive, ceiling)
        if steps := steps // 2:
            drive, W = _advance(Gaussian(drive, W), A, W, drive, ceiling)
            A = A @ A
            # Past this, a state has diverged anyway. Scaling rows keeps the stable states of a mixed system exact.
            A = A / np.maximum(np.abs(A).max(axis=2, keepdims=True) / 1e40, 1)
    return blocks


def variance_ceiling(model: Model) -> float:
    """Return the variance at which a state counts as diverged."""
    return DIVERGED * max(1.0, float(model.P0.diagonal().max()), float(model.W[-1].diagonal().max()))


def _advance(blocks: Gaussian, A: Floats, W: Floats, drive: Floats, ceiling: float) -> Gaussian:
    with np.errstate(over="ignore", invalid="ignore"):
        G = A @ _roots(blocks.P)  # as A P A', an unstable A would blow rounding up into negative variances
        x, P = (A @ blocks.x[:, :, None])[:, :, 0] + drive, G @ G.swapaxes(1, 2) + W
        P = (P + P.swapaxes(1, 2)) / 2
    if not np.isfinite(P).all():
        overflowed = ~np.isfinite(P).all((1, 2))
        x[overflowed], P[overflowed] = 0, ceiling * np.eye(x.shape[1])
    if (variances := P.diagonal(0, 1, 2)).max() > ceiling:
        # The mean shrinks with its standard deviation, or it would overflow while the variance stood still.
        shrink = np.sqrt(ceiling / np.maximum(variances, ceiling))
        x, P = shrink * x, P * (shrink[:, :, None] * shrink[:, None])
    if not np.abs(x).max() <= MAX_MAGNITUDE:
        x = np.nan_to_num(x).clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
    return Gaussian(x, P)


def _roots(P: Floats) -> Floats:
    if len(P) == 1:
        return _root(P[0])[None]
    try:
        return np.linalg.cholesky(P).astype(np.float64, copy=False)
    except np.linalg.LinAlgError:
        return np.array([_root(block) for block in P])


def _root(P: Floats) -> Floats:
    """Return L with L L' = P: lower triangular, if P is definite."""
    root: Floats
    root, failed = lapack.dpotrf(P, lower=True)
    if failed:  # as correlations, small variances survive beside large ones
        scale = np.sqrt(np.where(P.diagonal() > 0, P.diagonal(), 1.0))
        eigenvalues, vectors = np.linalg.eigh((P / np.outer(scale, scale)).clip(-1, 1))
        root = scale[:, None] * vectors * np.sqrt(eigenvalues.clip(0))
    return root

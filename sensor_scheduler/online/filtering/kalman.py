"""One step of the Kalman filter, on the mean and the covariance together."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.limits import MAX_MAGNITUDE
from sensor_scheduler.problem.model import Model

# A variance this many times the model's own scale says nothing any more, and is held there.
DIVERGED = 1e12


class Belief(NamedTuple):
    """A Gaussian over the state. Its arrays are never written to, so other threads may keep them."""

    x: Floats
    P: Floats


def update(prior: Belief, C: Floats, V: Floats, innovation: Floats) -> Belief:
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
    return Belief(x + K @ residual, (posterior + posterior.T) / 2)


def predict(belief: Belief, model: Model, k: int, u: Floats | None, steps: int = 1) -> Belief:
    """Move on from the model's step k by `steps` steps with no readings, in time logarithmic in their number."""
    drive = model.B @ u if model.B is not None and u is not None else np.zeros(model.n)
    ceiling, varying = variance_ceiling(model), max(len(model.A), len(model.W)) - 1
    while steps and k < varying:
        A, W, _, _ = model.stage(k)
        belief, k, steps = _advance(belief, A, W, drive, ceiling), k + 1, steps - 1
    A, W, _, _ = model.stage(k)
    while steps:
        if steps % 2:
            belief = _advance(belief, A, W, drive, ceiling)
        if steps := steps // 2:
            drive, W = _advance(Belief(drive, W), A, W, drive, ceiling)
            A = A @ A
            # Past this, a state has diverged anyway. Scaling rows keeps the stable states of a mixed system exact.
            A = A / np.maximum(np.abs(A).max(axis=1, keepdims=True) / 1e40, 1)
    return belief


def carry(belief: Belief, old_states: tuple[str, ...] | None, model: Model) -> Belief:
    """Carry a belief into a new model: by name, or by position where unnamed and as many. New states start afresh."""
    if old_states == model.states or old_states is None or model.states is None:
        return belief if len(belief.x) == model.n else Belief(model.x0, model.P0)
    places = {name: i for i, name in enumerate(old_states)}
    kept = np.array([name in places for name in model.states])
    sources = [places[name] for name in model.states if name in places]
    x, P = model.x0.copy(), np.where(kept[:, None] | kept, 0.0, model.P0)
    x[kept], P[np.ix_(kept, kept)] = belief.x[sources], belief.P[np.ix_(sources, sources)]
    return Belief(x, P)


def variance_ceiling(model: Model) -> float:
    """Return the variance at which a state counts as diverged."""
    return DIVERGED * max(1.0, float(model.P0.diagonal().max()), float(model.W[-1].diagonal().max()))


def diverged(P: Floats, model: Model) -> Bools:
    """Say which states' variances are held at the ceiling."""
    held: Bools = P.diagonal() >= 0.999 * variance_ceiling(model)
    return held


def _advance(belief: Belief, A: Floats, W: Floats, drive: Floats, ceiling: float) -> Belief:
    with np.errstate(over="ignore", invalid="ignore"):
        G = A @ _root(belief.P)  # as A P A', an unstable A would blow rounding up into negative variances
        x, P = A @ belief.x + drive, G @ G.T + W
        P = (P + P.T) / 2
    if not np.isfinite(P).all():
        return Belief(np.zeros(len(x)), ceiling * np.eye(len(x)))
    if P.diagonal().max() > ceiling:
        # The mean shrinks with its standard deviation, or it would overflow while the variance stood still.
        shrink = np.sqrt(ceiling / np.maximum(P.diagonal(), ceiling))
        x, P = shrink * x, P * np.outer(shrink, shrink)
    if not np.abs(x).max() <= MAX_MAGNITUDE:
        x = np.nan_to_num(x).clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
    return Belief(x, P)


def _root(P: Floats) -> Floats:
    """Return L with L L' = P: lower triangular, if P is definite."""
    root: Floats
    root, failed = lapack.dpotrf(P, lower=True)
    if failed:  # as correlations, small variances survive beside large ones
        scale = np.sqrt(np.where(P.diagonal() > 0, P.diagonal(), 1.0))
        eigenvalues, vectors = np.linalg.eigh((P / np.outer(scale, scale)).clip(-1, 1))
        root = scale[:, None] * vectors * np.sqrt(eigenvalues.clip(0))
    return root

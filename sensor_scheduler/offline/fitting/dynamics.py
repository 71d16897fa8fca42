"""Regularised regression of each step's readings on the step before, as a state-space model.

The state has three parts: each column's signal; the main patterns one step earlier, which give the dynamics momentum;
and a slow drift of the columns' means, without which the filter would trust the training span's means for ever.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, schur

from sensor_scheduler.arrays import Floats

_MAIN_PATTERNS = 5  # these have their own persistence, and all others share one
_DRIFT_PATTERNS = 64
_FLOOR = 1e-9  # a variance, where the columns have about 1


@dataclass(frozen=True)
class Regularisation:
    """What validation chooses. The defaults are where its search starts."""

    ridge: float = 1.0  # pulls A towards patterns that fade on their own
    shrinkage: float = 0.3  # the share of W taken from a smooth function of the columns' correlations
    noise: float = 1.0  # how readily a column's own jitter is taken for sensor noise
    momentum: int = 3  # patterns whose last value is kept as a state
    drift: float = 0.1  # the variance of the means' drift, as a share of the signal's


class System(NamedTuple):
    """x' = A x + w, and y = C x + mean + v, with independent v."""

    A: Floats
    W: Floats
    C: Floats
    V: Floats  # the diagonal
    P: Floats  # the stationary covariance
    mean: Floats


def learn(spans: Sequence[Floats], chosen: Regularisation, steps: int) -> System:
    """Fit spans of steps x columns values with no gaps. Together they hold `steps` independent steps."""
    mean = np.vstack(spans).mean(0)
    spans = [span - mean for span in spans]
    columns = len(mean)
    patterns = _principal_axes(_moment(np.vstack(spans)))[1]
    U = patterns[:, : chosen.momentum]
    after = np.vstack([span[1:] for span in spans])
    before = np.vstack(
        [np.hstack([span[:-1], np.vstack([span[:1], span[:-2]]) @ U]) for span in spans if len(span) > 1]
    )
    gram, cross = _moment(before), after.T @ before / len(after)

    prior = _fading(gram, cross, patterns)
    change = after - before @ prior.T
    penalty = chosen.ridge * float(np.mean(change**2)) + _FLOOR
    top, freedom = _ridge(gram, cross, prior, penalty)
    unexplained = _moment(after - before @ top.T) / max(1 - freedom / steps, 0.1)

    # Sensor noise is in the regressors, where it would shrink A, and twice in the residuals, where it would swell W.
    V = _sensor_noise(spans, _shrunk(unexplained, chosen.shrinkage), chosen.noise)
    noise = block_diag(np.diag(V), (U.T * V) @ U)
    gram = _semidefinite(gram - noise)
    corrected, _ = _ridge(gram, cross, _fading(gram, cross, patterns), penalty)
    W = unexplained - np.diag(V) - top @ noise @ corrected.T
    np.fill_diagonal(W, np.maximum(W.diagonal(), 0.02 * unexplained.diagonal()))
    W = _semidefinite(_shrunk((W + W.T) / 2, chosen.shrinkage), 0.05 * float(V.min()) + _FLOOR)

    A = _stable(np.block([[corrected], [U.T, np.zeros((U.shape[1],) * 2)]]), 1 - 1 / steps)
    W = block_diag(W, _FLOOR * np.eye(U.shape[1]))
    system = System(A, W, np.eye(columns, len(A)), V, _stationary(A, W), mean)
    return _with_drift(system, _moment(after), chosen, steps) if chosen.drift else system


def reduced(system: System, states: int) -> System:
    """Keep the leading patterns of the signal, and count the rest as sensor noise.

    The new state is Q'C x, and its A is the regression of one step's on the last's, which is always stable.
    """
    A, _, C, V, P, mean = system
    signal = C @ P @ C.T
    variances, Q = (part[..., :states] for part in _principal_axes(signal))
    A = Q.T @ C @ A @ P @ C.T @ Q / variances
    W = _semidefinite(np.diag(variances) - (A * variances) @ A.T, _FLOOR)
    return System(A, W, Q, V + np.maximum(np.diag(signal) - Q**2 @ variances, 0), np.diag(variances), mean)


def _fading(gram: Floats, cross: Floats, patterns: Floats) -> Floats:
    """Return the regression matrix under which each main pattern, and all that is left, only fades."""
    columns = len(patterns)
    U = patterns[:, : min(_MAIN_PATTERNS, max(1, columns // 4))]
    products, squares = (((moment[:columns, :columns] @ U) * U).sum(0) for moment in (cross, gram))
    rest = (np.trace(cross) - products.sum()) / max(np.trace(gram[:columns]) - squares.sum(), _FLOOR)
    rest, main = np.clip(rest, 0, 1), np.clip(products / (squares + _FLOOR), 0, 1)
    return np.asarray((rest * np.eye(columns) + (U * (main - rest)) @ U.T) @ np.eye(*cross.shape))


def _sensor_noise(spans: Sequence[Floats], innovations: Floats, readiness: float) -> Floats:
    """Estimate each column's V, as the jitter that neither the other columns nor the next step share.

    Half the mean squared change over k steps is about V + k s, so twice its value at 1, less that at 2, is V. Slight
    jitter may be real and local, so it counts in full only where it makes up half of the column's innovations.
    """
    if not readiness:
        return np.zeros(len(innovations))
    precision = np.linalg.inv(innovations)
    own = [span @ (precision / precision.diagonal()) for span in spans]
    one, two = (np.mean(np.vstack([part[k:] - part[:-k] for part in own]) ** 2, axis=0) / 2 for k in (1, 2))
    most = 1 / precision.diagonal()  # all that is unpredictable in a column, given the others
    jitter = np.clip(2 * one - two, 0, 0.9 * most)
    belief = np.minimum(1, readiness * (2 * jitter / innovations.diagonal()) ** 2)
    return np.asarray(np.maximum(belief * jitter, 0.02 * most))


def _ridge(gram: Floats, cross: Floats, prior: Floats, penalty: float) -> tuple[Floats, float]:
    """Return the regression matrix, pulled towards `prior`, and the degrees of freedom that each row used."""
    variances, axes = _principal_axes(gram)
    matrix = ((cross + penalty * prior) @ axes / (variances + penalty)) @ axes.T
    return matrix, float((variances / (variances + penalty)).sum())


def _shrunk(covariance: Floats, share: float) -> Floats:
    """Blend a sample covariance with an exponential kernel of the distances between its columns' series.

    Those distances are Euclidean, so the kernel is positive definite, even with more columns than rows.
    """
    sigma = np.sqrt(np.diag(covariance) + _FLOOR)
    correlation = covariance / np.outer(sigma, sigma)
    distance = np.sqrt(np.maximum(2 - 2 * correlation, 0))
    np.fill_diagonal(distance, 0)
    pairs = ~np.eye(len(sigma), dtype=bool)
    decay = 0.0
    if pairs.any():  # the typical pair keeps its correlation
        decay = np.log(np.clip(correlation[pairs].mean(), 1e-3, 0.999)) / (distance[pairs].mean() + _FLOOR)
    sigma = np.sqrt(sigma * np.sqrt(np.mean(sigma**2)))  # halfway to the common level
    kernel = np.exp(decay * distance) * np.outer(sigma, sigma)
    return np.asarray((1 - share) * covariance + share * kernel + _FLOOR * np.eye(len(sigma)))


def _with_drift(system: System, covariance: Floats, chosen: Regularisation, steps: int) -> System:
    """Add slow states, and change basis so that the first states are still the columns' whole signals."""
    variances, U = (part[..., :_DRIFT_PATTERNS] for part in _principal_axes(chosen.drift * _shrunk(covariance, 0.5)))
    pole = max(0.95, 1 - 3 / steps)
    A = block_diag(system.A, pole * np.eye(len(variances)))
    W = block_diag(system.W, np.diag(variances) * (1 - pole**2))
    P = block_diag(system.P, np.diag(variances))
    add = np.zeros_like(A)
    add[: len(U), len(system.A) :] = U
    into, back = np.eye(len(A)) + add, np.eye(len(A)) - add
    return System(into @ A @ back, into @ W @ into.T, np.eye(len(U), len(A)), system.V, into @ P @ into.T, system.mean)


def _stable(A: Floats, radius: float) -> Floats:
    """Pull the eigenvalues that lie outside the radius onto it, and leave the others."""
    if np.abs(np.linalg.eigvals(A)).max() <= radius:
        return A
    T, Z = schur(A)
    k = 0
    while k < len(T):
        block = slice(k, k + (2 if k + 1 < len(T) and T[k + 1, k] else 1))
        T[block, block] /= max(1.0, np.abs(np.linalg.eigvals(T[block, block])).max() / radius)
        k = block.stop
    return np.asarray(Z @ T @ Z.T)


def _stationary(A: Floats, W: Floats) -> Floats:
    """Sum A^k W A'^k by doubling, which keeps it semidefinite however slow A is."""
    P = W
    for _ in range(64):
        if np.abs(A).max() < 1e-6:
            break
        P, A = P + A @ P @ A.T, A @ A
    return (P + P.T) / 2


def _moment(rows: Floats) -> Floats:
    return rows.T @ rows / len(rows)


def _principal_axes(covariance: Floats) -> tuple[Floats, Floats]:
    """Return the variances, largest first, and their axes as columns."""
    variances, axes = np.linalg.eigh(covariance)
    return np.maximum(variances[::-1], 0), axes[:, ::-1]


def _semidefinite(matrix: Floats, floor: float = 0.0) -> Floats:
    variances, axes = _principal_axes((matrix + matrix.T) / 2)
    return (axes * np.maximum(variances, floor)) @ axes.T

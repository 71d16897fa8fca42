"""Fill a recording's gaps by stochastic EM, from both the other columns and the steps around."""

import numpy as np
from scipy.linalg import solve_triangular

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.offline.fitting.dynamics import Regularisation, System, learn

_FILLER = Regularisation(ridge=0.3, shrinkage=0.2, noise=0.0, momentum=0, drift=0.0)
_BLOCK = 200  # columns filled together
_MAX_ITERATIONS = 60


def fill(values: Floats) -> list[Floats]:
    """Return copies of steps x columns values with no NaN, whose pooled moments are those expected of the whole.

    The best guess alone would be too smooth, and W too small. So the copies are that guess plus and minus one draw of
    its error.
    """
    if np.isfinite(values).all():
        return [values]
    blocks = np.array_split(values, -(-values.shape[1] // _BLOCK), axis=1)
    return [np.hstack(copies) for copies in zip(*map(_fill_block, blocks), strict=True)]


def _fill_block(values: Floats) -> tuple[Floats, Floats]:
    absent, random = np.isnan(values), np.random.default_rng(0)
    guess, error = _interpolated(values), np.zeros(values.shape)
    for _ in range(3 + round(12 * absent.mean())):  # EM is slower the more is missing
        system = learn([guess + error, guess - error], _FILLER, len(values))
        innovations = _Innovations(system)
        guess = system.mean + innovations.match(guess - system.mean, absent, np.zeros(values.shape))
        error = innovations.match(np.zeros(values.shape), absent, random.standard_normal(values.shape))
    return guess + error, guess - error


def _interpolated(values: Floats) -> Floats:
    """Start from what the columns have in common, plus each one's own part drawn straight across its gaps."""
    centred = values - np.nanmean(values, axis=0)
    present = np.isfinite(values).sum(1)
    common = np.where(present > 0, np.nansum(centred, axis=1) / (present + 1), np.nan)
    common = _straight(common)[:, None]
    return np.column_stack([_straight(column) for column in (values - common).T]) + common


def _straight(series: Floats) -> Floats:
    present = np.flatnonzero(np.isfinite(series))
    return np.interp(np.arange(len(series)), present, series[present])


class _Innovations:
    """The linear map from a path z to its whitened innovations, W^-1/2 (z_k - A z_k-1), which are standard normal."""

    def __init__(self, system: System) -> None:
        self._first, self._now = (
            solve_triangular(np.linalg.cholesky(covariance), np.eye(len(covariance)), lower=True)
            for covariance in (system.P, system.W)
        )
        self._last = self._now @ system.A

    def match(self, path: Floats, free: Bools, target: Floats) -> Floats:
        """Move the free cells so that the innovations come nearest `target`, by conjugate gradients.

        A target of zero gives the cells' conditional mean, and a standard normal one gives a draw about it.
        """
        curvature = (self._now**2).sum(0) + (self._last**2).sum(0)
        path, descent = path.copy(), free * self._adjoint(target - self._apply(path))
        direction = descent / curvature
        size = initial = float(np.vdot(descent, direction))
        for _ in range(_MAX_ITERATIONS):
            if size <= 1e-6 * initial:
                break
            bent = free * self._adjoint(self._apply(direction))
            length = size / np.vdot(direction, bent)
            path += length * direction
            descent -= length * bent
            size, previous = float(np.vdot(descent, descent / curvature)), size
            direction = descent / curvature + size / previous * direction
        return path

    def _apply(self, path: Floats) -> Floats:
        return np.vstack([path[:1] @ self._first.T, path[1:] @ self._now.T - path[:-1] @ self._last.T])

    def _adjoint(self, innovations: Floats) -> Floats:
        path = np.vstack([innovations[:1] @ self._first, innovations[1:] @ self._now])
        path[:-1] -= innovations[1:] @ self._last
        return path

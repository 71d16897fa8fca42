"""The Kalman filter that scores a fitted system on readings that it has not seen."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.offline.fitting.dynamics import System

LARGE = 80  # states; with fewer, the time goes on calls and not on arithmetic

_MAX_CONDITION = 1e5  # of the modes; P is then good to about six digits


class Estimates(NamedTuple):
    """Steps x columns: before each step's readings, and after them."""

    prior: Floats
    posterior: Floats
    variance: Floats  # of a reading about the posterior; NaN unless it was asked for


def estimate(system: System, values: Floats, read: Bools, *, variances: bool = False) -> Estimates:
    """Filter the steps x columns values that are `read`."""
    system, move = _in_modes(system)
    x, P, scratch = np.zeros((1, len(system.P))), system.P.copy(), np.empty(system.P.shape)
    prior, posterior, variance = np.full((3, *values.shape), np.nan)
    for k, rows in enumerate(read):
        posterior[k] = prior[k] = system.C @ x[0] + system.mean
        if rows.any():
            C = system.C[rows]
            CP = C @ P
            gains = np.linalg.inv(CP @ C.T + np.diag(system.V[rows])) @ CP
            x += (values[k] - prior[k])[rows] @ gains
            P -= np.matmul(CP.T, gains, out=scratch)
            posterior[k] = system.C @ x[0] + system.mean
        if variances:
            variance[k] = np.einsum("ij,ij->i", system.C @ P, system.C) + system.V
        move(x)
        move(P)
        scratch[:] = P.T
        move(scratch)
        np.add(scratch, system.W, out=P)
        if k % 4 == 0:  # rounding leaves P a little unsymmetric, and that would grow
            P += P.T
            P /= 2
    return Estimates(prior, posterior, variance)


def _in_modes(system: System) -> tuple[System, Callable[[Floats], object]]:
    """Return the system in a basis where a step is quick, and a function that multiplies rows by A' in place.

    In the basis of its modes, A only scales each real mode, and scales and turns the two states of each complex one,
    which are then one complex number. So A P A' takes n² operations in place of n³.
    """
    if len(system.A) >= LARGE:
        poles, vectors = np.linalg.eig(system.A)
        turning, real = poles.imag > 0, poles.imag == 0
        T = np.hstack([np.ascontiguousarray(vectors[:, turning], complex).view(float), vectors[:, real].real])
        if np.linalg.cond(T) < _MAX_CONDITION:
            back, paired, turns, scales = np.linalg.inv(T), 2 * turning.sum(), poles[turning].conj(), poles[real].real

            def move(rows: Floats) -> None:
                pairs = rows[:, :paired].view(complex)
                pairs *= turns
                rows[:, paired:] *= scales

            return system._replace(C=system.C @ T, W=back @ system.W @ back.T, P=back @ system.P @ back.T), move
    return system, lambda rows: np.matmul(rows, system.A.T, out=rows)

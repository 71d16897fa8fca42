"""Rescale each sensor's rows to unit noise, which changes no cost and gives the kernels one scale to work in."""

from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.problem.model import Model


class Whitened(NamedTuple):
    """Series of C and V in which each sensor's own block of V is the identity."""

    C: Floats
    V: Floats | None  # None where sensors are independent, so that it is the identity
    least_noise: float  # the least eigenvalue of V


def whiten(model: Model, steps: int) -> Whitened:
    """Whiten the first `steps` steps."""
    C, V = model.C[:steps], model.V[:steps]
    if len(V) > 1:
        every = np.arange(max(len(C), len(V)))
        C, V = C.take(every, 0, mode="clip"), V.take(every, 0, mode="clip")
    variances = V.diagonal(axis1=1, axis2=2)
    scale = 1 / np.sqrt(variances)[:, :, None]
    C = C * scale
    if np.count_nonzero(V) == variances.size:
        return Whitened(C, None, 1.0)
    correlated = V[:, model.owner[:, None] != model.owner].any()
    V = V * scale * scale.transpose(0, 2, 1)
    for rows in (sensor.rows for sensor in model.sensors if sensor.rows.stop - sensor.rows.start > 1):
        whitener = np.linalg.inv(np.linalg.cholesky(V[:, rows, rows]))
        C[:, rows] = whitener @ C[:, rows]
        if correlated:
            V[:, rows] = whitener @ V[:, rows]
            V[:, :, rows] = V[:, :, rows] @ whitener.transpose(0, 2, 1)
    if not correlated:
        return Whitened(C, None, 1.0)
    return Whitened(C, V, max(float(np.linalg.eigvalsh(V).min()), 1e-100))

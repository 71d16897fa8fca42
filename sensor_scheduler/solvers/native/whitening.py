"""Rescale each sensor's rows to unit noise, which changes no cost and gives the kernels one scale to work in."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats, Indices


class Whitened(NamedTuple):
    """Series of C and V, blocks x steps x ..., in which each sensor's own part of V is the identity."""

    C: Floats
    V: Floats | None  # None where sensors are independent, so that it is the identity
    least_noise: float  # the least eigenvalue of V


def whiten(C: Floats, V: Floats, edges: Indices) -> Whitened:
    """Whiten a stack of blocks, in which sensor j has the rows edges[j] to edges[j + 1]."""
    if V.shape[1] > 1:
        every = np.arange(max(C.shape[1], V.shape[1]))
        C, V = C.take(every, 1, mode="clip"), V.take(every, 1, mode="clip")
    variances = V.diagonal(0, 2, 3)
    deviations = np.sqrt(variances)[..., None]
    C = np.divide(C, deviations, order="C")
    if np.count_nonzero(V) == variances.size:
        return Whitened(C, None, 1.0)
    owner = np.arange(len(edges) - 1).repeat(np.diff(edges))
    correlated = V[:, :, owner[:, None] != owner].any()
    V = np.divide(V, deviations * deviations.swapaxes(2, 3), order="C")
    for rows in (slice(start, stop) for start, stop in pairwise(edges.tolist()) if stop - start > 1):
        whitener = np.linalg.inv(np.linalg.cholesky(V[:, :, rows, rows]))
        C[:, :, rows] = whitener @ C[:, :, rows]
        if correlated:
            V[:, :, rows] = whitener @ V[:, :, rows]
            V[..., rows] = V[..., rows] @ whitener.swapaxes(2, 3)
    if not correlated:
        return Whitened(C, None, 1.0)
    return Whitened(C, V, max(float(np.linalg.eigvalsh(V).min()), 1e-100))

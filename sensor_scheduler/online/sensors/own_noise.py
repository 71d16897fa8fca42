"""Check the covariance that a reading brings with it."""

import numpy as np
from scipy.linalg import lapack

from sensor_scheduler.arrays import Floats
from sensor_scheduler.limits import MAX_MAGNITUDE


def as_noise(entries: Floats | None, size: int) -> Floats | None:
    """Return a covariance given in full or by its diagonal, or None unless it is positive definite.

    NaN on the diagonal marks an axis whose variance is unknown. It stays so, with zeros beside it.
    """
    if entries is None or len(entries) not in (size, size * size):
        return None
    matrix = np.diag(entries) if len(entries) == size else entries.reshape(size, size)
    unknown = np.isnan(matrix.diagonal())
    matrix = np.where(unknown | unknown[:, None], np.eye(size), matrix)
    if unknown.all() or not (np.abs(matrix) <= MAX_MAGNITUDE).all():
        return None
    matrix = (matrix + matrix.T) / 2
    # The margin keeps the matrix definite when it is factored again beside other sensors' noise.
    if lapack.dpotrf(matrix - 1e-12 * np.diag(matrix.diagonal()))[1]:
        return None
    matrix[unknown, unknown] = np.nan
    return matrix

"""Square roots of covariances and weights."""

import numpy as np
from scipy.linalg import lapack

from sensor_scheduler.arrays import Floats


def triangular_root(stacked: Floats) -> Floats:
    """Return an upper triangular R with R'R = stacked' stacked, without forming that product."""
    return np.asarray(np.linalg.qr(stacked, mode="r"))


def semidefinite_root(M: Floats) -> Floats:
    """Return R, n x rank, with R R' = M. The rank is judged at unit diagonal, so the states' units do not matter."""
    used = np.flatnonzero(M.diagonal() > 0)
    if not len(used):
        return np.zeros((len(M), 0))
    scale = np.sqrt(M.diagonal()[used])
    factor, pivots, rank, _ = lapack.dpstrf(M[np.ix_(used, used)] / np.outer(scale, scale), lower=True)
    root = np.zeros((len(M), rank))
    root[used[pivots - 1]] = scale[pivots - 1, None] * np.tril(factor[:, :rank])
    return root

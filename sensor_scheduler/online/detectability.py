"""Find the modes that neither decay nor show in any sensor, whose error no schedule can hold."""

import numpy as np
from scipy.linalg import schur

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.problem.model import Model

_STABLE = 1 - 1e-7
_UNSEEN = 1e-9  # relative to a row of C, or to A


def undetectable_states(model: Model) -> Bools:
    """Say which states take part in an undetectable mode, judging by the last A and by every step's C."""
    A, C, none = model.A[-1], model.C.reshape(-1, model.n), np.zeros(model.n, bool)
    if min(np.abs(A).sum(0).max(), np.abs(A).sum(1).max()) < _STABLE:
        return none
    try:
        _, vectors, unstable = schur(A, sort=lambda real, imaginary: np.hypot(real, imaginary) >= _STABLE)
        lengths = np.linalg.norm(C, axis=1, keepdims=True)
        hidden = _unseen_part(vectors[:, :unstable], C / np.where(lengths > 0, lengths, 1))
        A = A / np.abs(A).max()
        while hidden.size:  # keep only what A never moves into view
            smaller = _unseen_part(hidden, A - hidden @ (hidden.T @ A))
            if smaller.shape == hidden.shape:
                break
            hidden = smaller
    except np.linalg.LinAlgError:  # eigenvalues too close to sort; divergence is still reported as it happens
        return none
    share = (hidden**2).sum(1)
    states: Bools = share > 0.01 * share.max()
    return states


def _unseen_part(basis: Floats, M: Floats) -> Floats:
    """Return an orthonormal basis of the vectors in a subspace that M sends to zero."""
    if not basis.size:
        return basis
    _, singular, directions = np.linalg.svd(np.linalg.qr(M @ basis, mode="r"))
    part: Floats = basis @ directions[(singular > _UNSEEN).sum() :].T
    return part

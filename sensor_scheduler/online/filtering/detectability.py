"""Find the modes that neither decay nor show in any sensor, whose error no schedule can hold."""

import contextlib

import numpy as np

from sensor_scheduler.arrays import Bools
from sensor_scheduler.problem.model import Model

_CLOSE = 1e-7  # eigenvalues this near each other count as one, and this near the unit circle as on it


def undetectable_states(model: Model) -> Bools:
    """Say which states take part in an undetectable mode, judging by the last A and by every step's C.

    This is the Popov-Belevitch-Hautus test: C v = 0 for an eigenvector v of A whose eigenvalue is not inside the unit
    circle. It uses NumPy alone, which lets the other threads run meanwhile.
    """
    A, C, share = model.A[-1], model.C.reshape(-1, model.n), np.zeros(model.n)
    if min(np.abs(A).sum(0).max(), np.abs(A).sum(1).max()) >= 1 - _CLOSE:
        lengths = np.linalg.norm(C, axis=1, keepdims=True)
        C = C / np.where(lengths > 0, lengths, 1)
        # Where no eigenvalues can be found, divergence is still reported as it happens.
        with contextlib.suppress(np.linalg.LinAlgError):
            eigenvalues, vectors = np.linalg.eig(A)
            waiting = np.abs(eigenvalues) >= 1 - _CLOSE
            while waiting.any():
                alike = waiting & (np.abs(eigenvalues - eigenvalues[waiting.argmax()]) <= _CLOSE)
                waiting &= ~alike
                basis, spans, _ = np.linalg.svd(vectors[:, alike], full_matrices=False)
                basis = basis[:, spans > 1e-5]  # the eigenvectors of a Jordan block come out nearly parallel
                _, seen, directions = np.linalg.svd(np.linalg.qr(C @ basis, mode="r"))
                share += (np.abs(basis @ directions[(seen > _CLOSE).sum() :].conj().T) ** 2).sum(1)
    states: Bools = share > 0.01 * share.max()
    return states

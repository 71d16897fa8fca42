import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import approx_fprime

from sensor_scheduler.offline.calibration.trial import Score, Trial

KNOTS, N, VALUES = 6, 3, 14
LOGS = np.array([0.3, -0.4, 0.2, -0.1])


@pytest.fixture
def trial():
    rng = np.random.default_rng(0)
    C = np.zeros((VALUES, KNOTS, N))
    C[np.arange(VALUES), rng.integers(KNOTS, size=VALUES)] = rng.normal(size=(VALUES, N))
    roots = rng.normal(size=(KNOTS - 1, 2, 2))
    return Trial(
        F=np.eye(N) + 0.3 * rng.normal(size=(KNOTS - 1, N, N)),
        e=rng.normal(size=(KNOTS - 1, N)),
        drifts=((slice(0, 2), roots @ roots.swapaxes(1, 2)), (slice(2, 3), np.ones((KNOTS - 1, 1, 1)))),
        P0=np.eye(N),
        C=sparse.csr_array(C.reshape(VALUES, -1)),
        r=rng.normal(size=VALUES),
        factor=rng.choice([-1, 2, 3], VALUES),
        on=rng.random((VALUES, 2)) < 0.7,
    )


def test_it_is_the_textbook_filter(trial):
    surprise, run = 0.0, trial.run(LOGS)
    for s in range(2):
        d, P = np.zeros(N), trial.P0
        for k in range(KNOTS):
            if k:
                d, P = trial.F[k - 1] @ d - trial.e[k - 1], trial.F[k - 1] @ P @ trial.F[k - 1].T
                for (states, W), log in zip(trial.drifts, LOGS[:2], strict=True):
                    P[states, states] += np.exp(log) * W[k - 1]
            for i, c in enumerate(trial.C.toarray().reshape(VALUES, KNOTS, N)[:, k]):
                if c.any() and trial.on[i, s]:
                    S, innovation = c @ P @ c + np.exp([*LOGS, 0][trial.factor[i]]), trial.r[i] - c @ d
                    d, P = d + P @ c * innovation / S, P - np.outer(P @ c, P @ c) / S
                    surprise += (np.log(S) + innovation**2 / S) / 2
            np.testing.assert_allclose(run.d[k, s], d, atol=1e-12)
            np.testing.assert_allclose(run.P[k, s], P, atol=1e-12)
    assert trial.surprise(LOGS)[0] == pytest.approx(surprise)


def test_both_gradients_are_the_slopes(trial):
    def score(run):
        return Score((run.d**2).sum() + (run.P**2).sum(), 2 * run.d, 2 * run.P)

    for loss in (trial.surprise, lambda logs: trial.scored(logs, score)):
        np.testing.assert_allclose(loss(LOGS)[1], approx_fprime(LOGS, lambda at, f=loss: f(at)[0], 1e-7), rtol=1e-4)

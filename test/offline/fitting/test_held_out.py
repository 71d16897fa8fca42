import numpy as np
import pytest

from sensor_scheduler.offline.fitting import held_out
from sensor_scheduler.offline.fitting.dynamics import Regularisation, learn
from sensor_scheduler.problem import riccati
from support.recordings import field_readings


@pytest.mark.parametrize("basis", ["own", "modes", "no modes"])
def test_the_filter_is_the_textbook_one_in_any_basis(monkeypatch, basis):
    monkeypatch.setattr(held_out, "LARGE", 1000 if basis == "own" else 1)
    values = field_readings(steps=120, sensors=8)
    system = learn([values], Regularisation(), len(values))
    if basis == "no modes":
        system = system._replace(A=0.5 * np.eye(len(system.A)) + 0.1 * np.eye(len(system.A), k=1))
    read = np.random.default_rng(0).random(values.shape) < 0.2
    found = held_out.estimate(system, values, read, variances=True)

    x, P = np.zeros(len(system.A)), system.P
    for k, rows in enumerate(read):
        C, V = system.C[rows], np.diag(system.V[rows])
        np.testing.assert_allclose(found.prior[k], system.C @ x + system.mean, rtol=1e-8)
        x, P = x + riccati.gain(P, C, V) @ (values[k] - found.prior[k])[rows], riccati.update(P, C, V)
        np.testing.assert_allclose(found.posterior[k], system.C @ x + system.mean, rtol=1e-8)
        np.testing.assert_allclose(found.variance[k], P.diagonal()[:8] + system.V, rtol=1e-6)
        x, P = system.A @ x, riccati.predict(P, system.A, system.W)

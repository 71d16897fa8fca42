import numpy as np

from sensor_scheduler.offline.plant import Plant, simulate
from sensor_scheduler.problem.model import parse_model

W, V = [[1, 1], [1, 1]], [[0.5, -0.3], [-0.3, 0.4]]
MODEL = parse_model({"A": 0.5, "B": [[1], [0]], "W": W, "P0": 0, "x0": [3, 4], "C": np.eye(2), "V": V})


def test_the_noise_has_the_models_covariances_even_where_they_are_singular():
    states, readings = simulate(MODEL, 5000)
    np.testing.assert_array_equal(states[0], [3, 4])
    np.testing.assert_allclose(np.cov((states[1:] - 0.5 * states[:-1]).T), W, atol=0.07)
    np.testing.assert_allclose(np.cov((readings - states).T), V, atol=0.04)


def test_the_noise_depends_on_neither_the_reads_nor_the_input():
    idle, busy = Plant(MODEL, seed=3), Plant(MODEL, seed=3)
    np.testing.assert_array_equal(busy.read(), busy.read())
    idle.advance()
    busy.advance(np.array([2.0]))
    np.testing.assert_allclose(busy.read() - idle.read(), [2, 0], atol=1e-12)

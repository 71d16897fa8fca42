import numpy as np
import pytest

from sensor_scheduler.problem.robots import motion_models
from sensor_scheduler.problem.robots.geometry import arc

MODELS = ["STATIC", "CONSTANT_VELOCITY", "CONSTANT_VELOCITY_3D", "UNICYCLE_ON_ODOMETRY", "UNICYCLE"]


@pytest.mark.parametrize("name", MODELS)
def test_the_jacobian_is_the_numerical_one(name):
    model, rng = getattr(motion_models, name), np.random.default_rng(0)
    x = rng.uniform(-1, 1, (6, len(model.states)))
    x[0, -1] = 0  # a straight line
    rest = rng.uniform(0.1, 1, 6), np.ones((6, len(model.noise_keys))), rng.uniform(-1, 1, (6, 3))
    for i, h in enumerate(1e-6 * np.eye(x.shape[1])):
        slope = (model.move(x + h, *rest).x - model.move(x - h, *rest).x) / 2e-6
        np.testing.assert_allclose(model.move(x, *rest).F[:, :, i], slope, atol=1e-7)


@pytest.mark.parametrize("name", MODELS)
def test_one_move_is_the_same_as_many_short_ones(name):
    model = getattr(motion_models, name)
    start = np.array([[1, 2, 0.5, 0.8, 0, 0.3][: len(model.states)]], float)
    noise = np.array([[0.2, 0.1, 0.05, 0.3][: len(model.noise_keys)]])

    def move(x, seconds):
        return model.move(x, np.array([seconds]), noise, arc(np.array([0.8]), np.zeros(1), seconds))

    x, P = start, 0 * np.eye(start.shape[1])
    for _ in range(20):
        x, (F,), (W,) = move(x, 0.1)
        P = F @ P @ F.T + W
    np.testing.assert_allclose(x, move(start, 2.0).x, atol=1e-12)
    np.testing.assert_allclose(P, move(start, 2.0).W[0], atol=1e-12)


def test_a_steady_twist_goes_round_a_circle():
    np.testing.assert_allclose(arc(np.array(2.0), np.array(1.0), np.pi / 2), [2, 2, np.pi / 2])

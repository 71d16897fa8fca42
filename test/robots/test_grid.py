import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm

from sensor_scheduler.robots.grid import Grid

GRID = Grid((3, 4), 2.0, (10.0, -4.0))


def test_weights_reproduce_a_bilinear_field_between_the_points():
    def field(x, y):
        return 1 + 2 * x - 3 * y + 0.5 * x * y

    positions = np.random.default_rng(0).uniform((10, -4), (14, 2), (50, 2))
    assert GRID.weights(positions) @ field(*GRID.points.T) == pytest.approx(field(*positions.T))


def test_sensor_just_off_the_edge_reads_the_edge_and_one_further_off_reads_nothing():
    near, far, unknown = GRID.weights(np.array([[9.1, -4.0], [8.9, -4.0], [np.nan, np.nan]]))
    assert near.tolist() == [1] + [0] * 11
    assert not far.any() and not unknown.any()


def test_a_single_row_of_points_is_a_grid():
    assert Grid((3, 1), 1.0).weights(np.array([[0.25, 0.1]])).tolist() == [[0.75, 0.25, 0]]


def test_dynamics_equal_the_integrated_heat_equation():
    def second_difference(size):
        D = np.diff(np.eye(size), axis=0)
        return -D.T @ D / GRID.spacing**2

    F = 1.5 * (np.kron(second_difference(3), np.eye(4)) + np.kron(np.eye(3), second_difference(4))) - 0.1 * np.eye(12)
    reach = np.sqrt(3) * np.linalg.norm(GRID.points[:, None] - GRID.points, axis=2) / 3.0
    Q = 0.7 * (1 + reach) * np.exp(-reach)
    A, W, _ = GRID.dynamics(dt=0.4, diffusion=1.5, decay=0.1, noise=0.7, length=3.0)
    np.testing.assert_allclose(A, expm(0.4 * F), atol=1e-12)
    np.testing.assert_allclose(W, quad_vec(lambda t: expm(F * t) @ Q @ expm(F * t).T, 0, 0.4)[0], atol=1e-10)


@pytest.mark.parametrize("dt", [1e-3, 1.0, 1e4])
def test_any_step_is_stable_and_keeps_the_starting_covariance(dt):
    A, W, P0 = GRID.dynamics(dt, diffusion=50.0, decay=0.01, noise=1.0, length=0.0)
    assert np.abs(np.linalg.eigvals(A)).max() < 1
    np.testing.assert_allclose(A @ P0 @ A.T + W, P0, atol=1e-9)

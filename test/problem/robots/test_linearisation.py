import numpy as np
import pytest

from sensor_scheduler.problem.robots.linearisation import in_view, linearise
from sensor_scheduler.problem.system import at_start, parse_system
from support.teams import drone, rover, sensor, team


def test_a_coasting_robot_is_the_textbook_model():
    model = at_start(parse_system(team(drone())), 2).dense()
    A, W, C, V = model.stage(1)
    np.testing.assert_allclose(A, np.kron([[1, 0.5], [0, 1]], np.eye(2)))
    np.testing.assert_allclose(W, 0.09 * np.kron([[0.5**3 / 3, 0.125], [0.125, 0.5]], np.eye(2)))
    np.testing.assert_allclose(C, np.eye(2, 4))
    np.testing.assert_allclose([V, model.P0[:2, :2]], [0.01 * np.eye(2)] * 2)


def test_only_robots_that_see_each_other_share_a_block():
    robots = rover("r1", sensor("range", to="q")), rover("r2"), drone("q"), rover("r3"), rover("idle", sensors=[])
    blocks = at_start(parse_system(team(*robots)), 1)
    assert [stack.states.shape for stack in blocks.stacks] == [(1, 7), (2, 3), (1, 3)]
    line = np.array([2, 3]) / np.sqrt(13)
    np.testing.assert_allclose(blocks.dense().C[0, 0, [0, 1, 6, 7]], [*-line, *line])


def test_a_landmark_is_planned_for_only_while_the_path_has_it_in_view():
    camera = sensor("range_bearing", to=["a", "b"], each=True, view={"range": 5.5, "angle": 0.5})
    model = parse_system(team(rover("r", camera, start=[3, 0, 0])))
    C = linearise(model, model.x0, model.P0, 5, travel=np.array([[2.0, 0, 0]])).dense().C
    assert C[:, :2].any((1, 2)).tolist() == [False] * 5
    assert C[:, 2:].any((1, 2)).tolist() == [False, True, True, True, False]
    assert in_view(model, np.array([6.0, 0, 0]), model.P0).tolist() == [False, True]


def test_the_predicted_path_is_the_one_that_single_moves_give():
    robots = rover("r", sensor("range", to="a")), rover("s", odometry=None, start=[1, 2, 3, 0.5, 0.4]), drone()
    model, travel = parse_system(team(*robots)), np.random.default_rng(0).normal(size=(6, 3, 3))
    path = np.tile(model.x0, (6, 1))
    for k in range(5):
        for motion, members, states, noise in model.arrays.motions:
            path[k + 1, states] = motion.move(path[k, states], np.array([0.5]), noise, travel[k, members]).x
    predicted, given = (linearise(model, x, model.P0, 6, travel=travel).dense() for x in (model.x0, path))
    for key in "AWC":
        np.testing.assert_allclose(getattr(predicted, key), getattr(given, key), atol=1e-12)


def test_a_robot_that_is_lost_may_see_any_landmark():
    camera = sensor("range_bearing", to="*", each=True, view={"range": 2, "angle": 0.3})
    model = parse_system(team(rover("r", camera, start=None, start_sigma=None)))
    assert linearise(model, model.x0, model.P0, 1, uncertain=True).dense().C[0].any(1).all()


def test_a_reading_that_may_not_come_counts_as_a_noisier_one():
    model = parse_system(team(drone("q", sensor("position", 2, detection=0.25), start_sigma=3)))
    V = linearise(model, model.x0, model.P0, 1, readings_per_step=np.array([2.0])).dense().V
    assert V[0, 0, 0] == pytest.approx(4 / 2 / 0.25 + 3 * 9)


def test_among_many_landmarks_the_nearest_are_planned_for():
    landmarks = {f"tag{i}": [3 + 40 - i, 2] for i in range(40)}
    model = parse_system(team(rover("r", sensor("bearing", to="tag*")), landmarks=landmarks))
    np.testing.assert_allclose(at_start(model, 1).dense().C[0, :, 1], -1 / np.arange(1, 9))

import math

import numpy as np
import pytest

from sensor_scheduler.robots.motion import Motion, Patrol


def test_velocity_is_taken_in_the_robots_own_frame():
    facing_north = Motion(10.0, 1.0, 2.0, yaw=math.pi / 2, forward=2.0, left=1.0)
    np.testing.assert_allclose(facing_north.positions(np.array([10.0, 13.0])), [[1, 2], [-2, 8]], atol=1e-12)


def test_turning_robot_is_predicted_along_its_circle():
    motion = Motion(0.0, 0.0, 0.0, forward=2.0, turn=0.5)
    quarters = np.arange(1, 5) * math.pi
    np.testing.assert_allclose(motion.positions(quarters), [[4, 4], [0, 8], [-4, 4], [0, 0]], atol=1e-12)


def test_patrol_returns_to_its_first_waypoint_and_passes_repeated_ones():
    patrol = Patrol(np.array([[0.0, 0], [4, 0], [4, 0], [4, 3]]), speed=2.0)
    places = [(motion.x, motion.y) for motion in map(patrol.motion, (0, 1, 2, 3, 6, 7))]
    np.testing.assert_allclose(places, [[0, 0], [2, 0], [4, 0], [4, 2], [0, 0], [2, 0]], atol=1e-12)
    assert patrol.motion(2.5).yaw == pytest.approx(math.pi / 2)


def test_patrol_of_one_waypoint_stands_still():
    assert Patrol(np.array([[1.0, 2.0]]), speed=3.0).motion(5.0) == Motion(5.0, 1.0, 2.0)

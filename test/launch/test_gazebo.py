"""gazebo.launch.py in a real Gazebo server. One run serves all of these tests."""

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from support import gazebo

each_leg = pytest.mark.parametrize("leg", [0, 1], ids=["before_the_reset", "after_the_reset"])


@pytest.fixture(scope="module")
def seen():
    if reason := gazebo.obstacle():
        pytest.skip(reason)
    return gazebo.run("optimal", seconds=20)


@each_leg
def test_estimate_follows_gazebos_ground_truth(seen, leg):
    # Gazebo's noise is not seeded, so the bound is wide. A filter that fused nothing would be metres off.
    assert max(seen["legs"][leg]["rmse"].values()) < 1.5


@each_leg
def test_every_rover_gets_fixes_and_the_gates_hold_back_the_rest(seen, leg):
    result = seen["legs"][leg]
    assert {name for step in result["steps"] for name in step["fused"]} >= {f"{rover}/gnss" for rover in gazebo.ROVERS}
    assert 0 < result["passed"] < 0.4 * result["offered"]


def test_pause_stops_the_steps_and_says_why(seen):
    assert seen["pause"]["steps"] == 0
    assert "/clock" in seen["pause"]["reason"]


def test_world_reset_starts_the_count_of_steps_again(seen):
    before, after = (leg["steps"] for leg in seen["legs"])
    assert after[0]["step"] == 0 < before[-1]["step"]


def test_interrupt_ends_everything_cleanly(seen):
    assert (seen["exit_status"], seen["left_running"]) == (0, [])
    assert "Traceback" not in seen["output"]

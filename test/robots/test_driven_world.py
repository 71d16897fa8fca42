import numpy as np
import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.simulation.simulation import Simulation
from sensor_scheduler.problem.system import parse_system
from sensor_scheduler.robots.driven_world import DrivenWorld

ODOMETRY = {"topic": "odom", "type": "nav_msgs/Odometry"}
FIX = {"name": "fix", "measures": "position", "sigma": 0.1, "topic": "fix", "type": "geometry_msgs/PointStamped"}


def rover(*sensors, odometry=ODOMETRY, **more):
    robot = {"name": "r", "motion": "unicycle", "start": [0, 0, 0], "odometry": odometry, "sensors": sensors, **more}
    return parse_system({"landmarks": {"a": [3, 0], "b": [0, 40]}, "robots": [robot]})


def test_truth_is_the_offline_simulations_whatever_was_missed_or_switched_on():
    team = rover(FIX)
    simulation, world = Simulation(team, 0.5, 3), DrivenWorld(team, 3)
    truth = [simulation.step(k / 2, np.zeros(1, bool)).truth for k in range(10)]
    for step in (2, 3, 9, 0, 1):
        np.testing.assert_array_equal(world.play(step, 0.5, ["r/fix"])[0], truth[step])


def test_odometry_and_truth_always_come_and_a_reading_only_when_on():
    world = DrivenWorld(rover(FIX, truth={"topic": "mocap", "type": "geometry_msgs/PoseStamped"}), 0)
    assert [output.source.topic for output in world.play(0, 0.5, [])[1]] == ["odom", "mocap"]
    state, (_, fix, mocap) = world.play(1, 0.5, ["r/fix"])
    assert fix.values == pytest.approx(state[:2], abs=0.5) and (mocap.values == state).all()


def test_sensor_without_a_topic_fills_its_targets_row_of_measurements():
    world = DrivenWorld(rover({"name": "uwb", "measures": "range", "to": "*", "each": True, "sigma": 0.1}), 0)
    state, (_, output) = world.play(0, 0.5, ["r/uwb/b"])
    assert output.source is None
    assert output.values == pytest.approx([np.nan, np.hypot(*state[:2] - [0, 40])], abs=0.5, nan_ok=True)


def test_slow_late_and_lossy_sensor_keeps_its_timing():
    world = DrivenWorld(rover(FIX | {"rate": 1, "latency": 0.7, "arrival": 0.5}), 0)
    fixes = [output for step in range(200) for output in world.play(step, 0.5, ["r/fix"])[1][1:]]
    assert 35 < len(fixes) < 65
    assert all(0 <= fix.arrival < 0.5 and fix.arrival - fix.stamp == pytest.approx(0.7) for fix in fixes)


@pytest.mark.parametrize(
    ("team", "cause"),
    [
        (rover(FIX, odometry={}), "odometry of r needs a `topic`"),
        (rover(FIX | ODOMETRY), "r/fix shares the topic odom"),
    ],
)
def test_team_that_no_node_could_hear_is_refused(team, cause):
    with pytest.raises(InputError, match=cause):
        DrivenWorld(team, 0)

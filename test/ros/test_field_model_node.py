import json
import math
from dataclasses import astuple

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from nav_msgs.msg import Odometry
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.problem.model import parse_model
from sensor_scheduler.robots.field import read_field
from sensor_scheduler.robots.motion import Motion
from sensor_scheduler.robots.worlds import EXAMPLES, FieldWorld
from sensor_scheduler.ros.qos import LATCHED
from sensor_scheduler.ros.robots.field_markers import draw
from sensor_scheduler.ros.robots.odometry import to_motion, to_odometry

FIELD = EXAMPLES / "field_monitoring.yaml"


def from_json(message):
    return json.loads(message.data)


def test_odometry_gives_its_planar_motion_and_a_zero_stamp_means_now():
    motion = Motion(12.5, 1.0, -2.0, yaw=2.5, forward=0.3, left=-0.1, turn=0.2)
    assert astuple(to_motion(to_odometry(motion, 12.5), now=99.0)) == pytest.approx(astuple(motion))
    assert to_motion(to_odometry(motion, 0.0), now=99.0).stamp == 99.0
    assert to_motion(to_odometry(Motion(1.0, math.nan, 0.0), 1.0), now=1.0) is None


def test_markers_show_a_warm_well_known_point_and_the_sensor_that_is_on():
    field = read_field(FIELD)
    variance = np.diag(field.dynamics.P0) * np.r_[0.25, np.ones(35)]
    record = StepRecord(0, 0.0, ("mast/thermometer",), (), np.r_[50.0, np.zeros(35)], variance, "native", "optimal")
    positions = field.positions({"drone1/odom": Motion(0.0, 1.0, 2.0)}, np.zeros(1))[0]
    tiles, bars, balls = draw(field, record, positions, "map").markers
    assert [tile.r > tile.b for tile in tiles.colors] == [True] + [False] * 35
    assert [point.z for point in bars.points[:4]] == pytest.approx([0, 5, 0, 10])
    assert [(p.x, p.y, c.g > c.r) for p, c in zip(balls.points, balls.colors, strict=True)] == [
        (1, 2, False),
        (25, 25, True),
    ]


def test_model_follows_a_robot_over_the_schedulers_horizon_and_lets_go_when_its_odometry_stops(ros):
    node = ros.start("field_model_node", {"field_file": FIELD, "use_sim_time": True})
    models = ros.listen(String, "system_model", LATCHED, lambda message: parse_model(from_json(message)))
    odometry = ros.publisher(Odometry, "drone1/odom", subscribers=1)
    schedules = ros.publisher(String, "schedule", LATCHED, subscribers=1)
    steps = iter(range(10**6))

    def model_at(seconds):
        ros.set_clock(seconds)
        odometry.publish(to_odometry(Motion(0.0, 10.0, 20.0, yaw=math.pi / 2, forward=5.0), 100.0))
        schedule = {"step": next(steps), "stamp": seconds, "period": 0.2, "active": [[], []]}
        schedules.publish(String(data=json.dumps(schedule)))
        return models[-1] if models and models[-1].stamp == seconds + 0.2 else None

    model = ros.wait_until(lambda: (model := model_at(100.0)) and model.C[:, 0].any() and model, "the robot's place")
    np.testing.assert_allclose(model.C[:, 0] @ read_field(FIELD).grid.points, [[10, 21.5], [10, 22.5], [10, 23.5]])

    ros.wait_until(lambda: (model := model_at(103.0)) and not model.C[:, 0].any(), "the robot to be let go")
    ros.wait_until(lambda: model_at(106.0) and "/drone1/odom has no stamp within 2 s" in node.output, "a warning")
    ros.wait_until(lambda: "/drone2/odom has sent no usable odometry" in node.output, "a warning")
    assert node.stop() == 0


def test_model_that_changes_at_every_step_keeps_the_scheduler_off_its_fallback(ros):
    records = ros.listen(String, "step_record", convert=from_json)
    stamps = ros.listen(String, "system_model", convert=lambda message: from_json(message)["stamp"])
    markers = ros.listen(MarkerArray, "field_markers")
    for executable in ("simulator_node", "field_model_node"):
        ros.start(executable, {"field_file": FIELD})
    ros.start(
        "scheduler_node", args=["--params-file", EXAMPLES / "field_monitoring.params.yaml", "-p", "time_limit:=0.03"]
    )

    def planned_afresh():
        # A stand-in for a late plan is greedy's, or repeats the figures of the plan that it was taken from.
        latest = records[-10:]
        starts = np.array([record["stamp"] for record in latest])
        return (
            len({record["objective"] for record in latest if record["solver"] == "native"}) == 10
            and np.abs(starts[:, None] - np.array(stamps or [0])).min(axis=1).max() < 0.01
            and any(name.startswith("drone") for record in latest for name in record["fused"])
        )

    ros.wait_until(planned_afresh, "10 steps in a row, each with a model and a plan of its own")
    assert len(ros.wait_until(lambda: markers, "markers")[-1].markers[0].points) == 36
    last = records[-1]
    errors = np.array(last["estimate"]) - FieldWorld(read_field(FIELD), seed=0).sample(last["step"]).state
    assert np.mean(errors**2) < 3 * np.mean(last["variance"])

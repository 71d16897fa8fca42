"""What the real node publishes, over DDS."""

import json
import math

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Bool, Float64MultiArray, String, UInt8MultiArray
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker, MarkerArray

from sensor_scheduler.ros.qos import LATCHED
from sensor_scheduler.ros.topic_names import topic_parts
from support.team import PERIOD, START, Team, walkers


def layout(message):
    return [(dimension.size, dimension.stride) for dimension in message.layout.dim]


def test_every_output_tells_of_the_same_steps_and_a_reset_starts_them_again(ros):
    masks, plans = (ros.listen(UInt8MultiArray, topic) for topic in ("activation_mask", "plan"))
    estimates, covariances = (ros.listen(Float64MultiArray, topic) for topic in ("estimate", "covariance"))
    team = Team(ros, walkers(), [{"per_step": 1}, {"sensors": ["a"], "active": True}], horizon=4)

    assert team.step() == {"step": 0, "stamp": START, "period": PERIOD, "active": [["a"]] * 4}
    team.measure(3, 5, 7)
    record = team.finish()
    ros.wait_until(lambda: masks and plans and estimates and covariances)

    assert list(masks[0].data) == [1, 0, 0]
    assert (list(plans[0].data), layout(plans[0])) == ([1, 0, 0] * 4, [(4, 12), (3, 3)])
    assert (record["step"], record["stamp"], record["active"], record["fused"]) == (0, START, ["a"], ["a"])
    assert record["estimate"] == list(estimates[0].data) == pytest.approx([2, 0, 0])
    assert list(covariances[0].data) == pytest.approx(np.diag([1 / 3, 1, 1]).ravel())
    assert layout(covariances[0]) == [(3, 9), (3, 3)]

    assert ros.call(Trigger, "sensor_scheduler/reset").success
    assert team.step()["step"] == 0
    assert team.finish()["estimate"] == [0, 0, 0]


def test_odd_names_stay_as_typed_and_get_latched_enable_topics_that_follow_the_model(ros):
    names = ["007", "on", "température 1", "temp_rature_1", "<b>x</b>"]
    models = ros.publisher(String, "system_model")
    team = Team(ros, walkers(names), {"sensors": names[:3], "active": True})
    assert team.set("budget", "[{per_step: 3}, {sensors: [007, on, température 1], active: true}]").successful
    assert team.step()["active"][0] == names[:3]

    topics = {name: f"sensors/{part}/enable" for name, part in topic_parts(names).items()}
    late = {name: ros.listen(Bool, topic, LATCHED, lambda message: message.data) for name, topic in topics.items()}
    ros.wait_until(lambda: all(late.values()))
    assert [late[name][0] for name in names] == [True, True, True, False, False]

    models.publish(String(data=json.dumps(walkers([*names[1:3], "newcomer"]))))
    newcomer = ros.listen(Bool, "sensors/newcomer/enable", LATCHED, lambda message: message.data)
    team.step_until(lambda _: newcomer[-1:] == [True] and late["007"][-1] is False, "007 to be switched off")
    assert team.schedules[-1]["active"][0] == ["on", "température 1", "newcomer"]


def test_named_states_come_out_as_odometry_pose_and_markers(ros):
    states = ["rover/x", "rover/y", "rover/yaw", "rover/vx", "wind"]
    sensors = [{"name": "gps", "C": np.eye(5)[:2].tolist(), "V": 1}, {"name": "vane", "C": [[0, 0, 0, 0, 1]], "V": 1}]
    model = {"dt": PERIOD, "states": states, "A": 1, "W": 0, "P0": [9, 1, 2, 3, 4], "sensors": sensors}
    odometry = ros.listen(Odometry, "estimates/rover/odometry")
    poses = ros.listen(PoseWithCovarianceStamped, "estimates/rover/pose")
    chosen = ros.listen(PoseWithCovarianceStamped, "estimates/kite/pose")
    markers = ros.listen(MarkerArray, "markers")
    team = Team(ros, model | {"x0": [1, 2, math.pi / 2, 5, 6]}, {"active": True}, frame_id="field")
    team.step_until(lambda _: odometry and poses and markers)
    team.finish()

    pose, twist = odometry[0].pose, odometry[0].twist
    assert (odometry[0].header.frame_id, odometry[0].child_frame_id) == ("field", "rover")
    stamp = odometry[0].header.stamp
    assert pytest.approx(stamp.sec + stamp.nanosec / 1e9) in [record["estimate_stamp"] for record in team.records]
    assert (pose.pose.position.x, pose.pose.position.y) == (1, 2)
    assert (pose.pose.orientation.z, pose.pose.orientation.w) == pytest.approx((0.5**0.5, 0.5**0.5))
    assert list(pose.covariance[::7]) == list(poses[0].pose.covariance[::7]) == [9, 1, 1e6, 1e6, 1e6, 2]  # no state
    # Facing north and moving east is moving to one's own right.
    assert (twist.twist.linear.x, twist.twist.linear.y) == pytest.approx((0, -5))
    assert list(twist.covariance[:8:7]) == pytest.approx([1e6, 3])

    drawn = {marker.ns: marker for marker in markers[0].markers}
    assert drawn[""].action == Marker.DELETEALL
    assert (drawn["uncertainty"].scale.x, drawn["uncertainty"].scale.y) == (12, 4)
    assert drawn["uncertainty"].pose.orientation.z * drawn["uncertainty"].pose.orientation.w == pytest.approx(0)
    assert (drawn["sensors"].text, drawn["other sensors"].text) == ("rover\ngps", "vane")

    assert "did you mean 'yaw'" in team.set("bodies", "{kite: {x: wind, jaw: 1}}").reason
    assert team.set("bodies", "{kite: {x: wind, z: 1}, ghost: {x: nothing}}").successful
    team.step_until(lambda _: chosen)
    assert (chosen[0].pose.pose.position.x, chosen[0].pose.pose.position.z) == (6, 2)
    team.logs("the model does not have: nothing")


def test_two_teams_share_a_parameter_file_and_nothing_else(ros, tmp_path):
    shared = {"use_sim_time": False, "state_file": tmp_path / "{node}.state", "log_file": tmp_path / "{node}.jsonl"}
    budgets = ros.publisher(String, "/blue/budget", LATCHED)
    budgets.publish(String(data="per_step: 2"))
    red = Team(ros, walkers(), namespace="/red", **shared)
    blue = Team(ros, namespace="/blue", **red.parameters)

    ros.wait_until(lambda: red.measure(4, 4, 4) or (red.records and red.records[-1]["fused"]))
    ros.wait_until(lambda: blue.records and len(blue.records[-1]["active"]) == 2)
    assert {len(record["active"]) for record in red.records} == {1}
    assert not any(record["fused"] for record in blue.records)
    for team in (red, blue):
        assert team.status("budget")["level"] == 0
        assert team.process.output.count("Settings:") == 1
        assert team.process.stop() == 0
    assert all((tmp_path / f"{colour}.sensor_scheduler.state").exists() for colour in ("red", "blue"))

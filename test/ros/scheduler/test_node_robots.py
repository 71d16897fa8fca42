"""A `robots` document in the real node, over DDS."""

import importlib.util
import json
import math

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from geometry_msgs.msg import Pose, PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from rclpy.time import Time
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, String
from visualization_msgs.msg import MarkerArray

from sensor_scheduler.ros.qos import LATCHED
from sensor_scheduler.ros.scheduler.endpoints import MANY_PUBLISHERS
from support.team import PERIOD, START, Team, stamped
from support.teams import drone, rover, sensor, team

ALL_ON = {"active": True}
ODOMETRY = {"topic": "odom", "type": "nav_msgs/msg/Odometry"}
HAS_TF2 = importlib.util.find_spec("tf2_ros") is not None


def odometry(stamp, speed=0.0):
    message = stamped(Odometry(child_frame_id="base"), stamp)
    message.header.frame_id, message.twist.twist.linear.x = "wheels", speed
    return message


def transform(parent, child, stamp, x, y, yaw):
    message = stamped(TransformStamped(child_frame_id=child), stamp)
    message.header.frame_id, shift, turn = parent, message.transform.translation, message.transform.rotation
    shift.x, shift.y, turn.z, turn.w = float(x), float(y), math.sin(yaw / 2), math.cos(yaw / 2)
    return message


def test_odometry_moves_a_robot_detections_place_it_and_its_pose_is_true_of_its_stamp(ros):
    listed = {"topic": "tags", "type": "sensor_msgs/msg/JointState", "target": "name[*]"}
    camera = sensor("range_bearing", 1e-3, to=["a", "b"], fields=["position[*]", "velocity[*]"], **listed)
    model = team(rover("r", camera, odometry=ODOMETRY, start=[3, 0, 0]), dt=PERIOD)
    twists, tags = ros.publisher(Odometry, "odom"), ros.publisher(JointState, "tags")
    poses, markers = ros.listen(Odometry, "estimates/r/odometry"), ros.listen(MarkerArray, "markers")
    models = ros.publisher(String, "system_model", LATCHED)
    node = Team(ros, model, ALL_ON)
    node.step()
    ros.wait_until(lambda: twists.get_subscription_count() and tags.get_subscription_count())

    twists.publish(odometry(START, speed=2.0))
    assert node.finish()["estimate"] == pytest.approx([3.2, 0, 0])
    ros.wait_until(lambda: poses and markers)
    twists.publish(odometry(START + PERIOD, speed=2.0))
    seen = JointState(name=["a", "b", "ghost"], position=[3.35, 6.65, 1.0], velocity=[math.pi, 0.0, 0.0])
    tags.publish(stamped(seen, START + 1.5 * PERIOD))  # 5 cm further on than the odometry says
    record = node.finish()
    assert (record["fused"], record["estimate"]) == (["r/range_bearing"], pytest.approx([3.45, 0, 0], abs=1e-3))

    ros.wait_until(lambda: len(poses) == len(markers) == 2)
    assert Time.from_msg(poses[1].header.stamp).nanoseconds / 1e9 == pytest.approx(START + 2 * PERIOD)
    assert (poses[1].child_frame_id, poses[1].pose.pose.position.x) == ("base", record["estimate"][0])
    assert list(poses[1].pose.covariance[14:29:7]) == [1e6] * 3
    drawn = {marker.ns: marker for marker in markers[1].markers}
    assert [point.x for point in drawn["landmarks"].points] == [0, 10, 10, -3]
    assert sorted(point.x for point in drawn["rays"].points) == pytest.approx([0, 3.45, 3.45, 10], abs=1e-3)
    assert "heading" in drawn

    model["robots"][0]["sensors"][0]["fields"][0] = "rang[*]"
    models.publish(String(data=json.dumps(model)))
    node.logs("refused /system_model: model.robots[0].sensors[0].fields")
    node.logs("ghost")
    node.step(60)
    assert "r" in node.status("filter", "odometry")["message"]


def test_a_fleet_reads_measurements_and_opens_a_robots_topics_once_someone_subscribes(ros):
    size = MANY_PUBLISHERS + 1
    robots = [drone(f"q{i}", sensor("position", 1e-3), start_sigma=10) for i in range(size)]
    node = Team(ros, team(*robots, dt=PERIOD), ALL_ON, policy="all_on")
    node.step()
    assert not ros.node.count_publishers("estimates/q7/pose")
    poses = ros.listen(PoseWithCovarianceStamped, "estimates/q7/pose")
    enabled = ros.listen(Bool, "sensors/q7/position/enable", LATCHED)
    ros.wait_until(lambda: ros.node.count_publishers("estimates/q7/pose"))

    node.measure(*np.arange(2 * size))
    assert node.finish()["estimate"][28:30] == pytest.approx([14, 15], abs=0.01)
    node.step_until(lambda _: poses and enabled)
    assert (poses[-1].pose.pose.position.y, enabled[0].data) == (pytest.approx(15, abs=0.1), True)
    counts = node.status("sensors")
    assert int(counts["ok"]) + int(counts["faulty"]) == size


@pytest.mark.skipif(HAS_TF2, reason="needs an install without tf2_ros, such as the ROS wheels")
def test_without_tf2_the_node_says_what_needs_it_and_masks_go_on(ros):
    node = Team(ros, team(rover("r", sensor("position", frame="antenna")), dt=PERIOD), ALL_ON)
    node.step()
    node.logs("r/position is not fused, for want of its mount: that needs tf2_ros")
    assert node.step()["active"][0] == ["r/position"]


@pytest.mark.skipif(not HAS_TF2, reason="needs tf2_ros, which comes with a ROS install and not with the wheels")
def test_a_mount_comes_from_tf_and_the_correction_takes_the_odometry_to_the_estimate(ros):
    import tf2_ros

    mocap = sensor("pose", 1e-4, frame="marker", topic="mocap", type="geometry_msgs/msg/Pose")
    model = team(rover("r", mocap, odometry=ODOMETRY, start=[3, 2, math.pi / 2]), dt=PERIOD)
    model["robots"].append({"name": "mast", "motion": "static", "start_sigma": 1})
    twists, readings = ros.publisher(Odometry, "odom"), ros.publisher(Pose, "mocap")
    static, moving = tf2_ros.StaticTransformBroadcaster(ros.node), tf2_ros.TransformBroadcaster(ros.node)
    tree = tf2_ros.TransformListener(tf2_ros.Buffer(), ros.node).buffer
    node = Team(ros, model, ALL_ON, publish_tf=True)

    def after_a_step(condition):
        twists.publish(odometry(node.now))
        node.step()
        return condition()

    ros.wait_until(
        lambda: after_a_step(lambda: "publish_tf: TF has no transform from wheels to base" in node.process.output)
    )
    node.logs("r/pose is not fused, for want of its mount: TF has no transform from base to marker")

    def corrected():
        moving.sendTransform(transform("wheels", "base", node.now, 7, -1, 0.3))
        readings.publish(reading)
        # The marker is a metre ahead of a robot that faces north.
        if tree.can_transform("map", "base", Time()) and node.records[-1]["fused"]:
            found = tree.lookup_transform("map", "base", Time()).transform
            pose = (found.translation.x, found.translation.y, found.rotation.z)
            return pose == pytest.approx((3.05, 2, 0.5**0.5), abs=1e-3)
        return False

    reading = Pose()
    reading.position.x, reading.position.y, reading.orientation.z, reading.orientation.w = 3.05, 3.0, 0.5**0.5, 0.5**0.5
    static.sendTransform(transform("base", "marker", 0, 1, 0, 0))
    ros.wait_until(lambda: after_a_step(corrected), "map to base, through the correction")
    assert "mast" not in node.process.output

"""Stock messages into the real node, over DDS."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import BatteryState, Imu, NavSatFix, Range, Temperature
from std_msgs.msg import Float64, Float64MultiArray

from sensor_scheduler.ros.qos import ANY_PUBLISHER as BEST_EFFORT
from sensor_scheduler.ros.qos import LATCHED, RELIABLE
from support.team import PERIOD, START, Team, stamped, walkers

ALL_ON = {"active": True}


def source(topic, kind, field, **more):
    return {"topic": topic, "type": f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}", "fields": [field], **more}


def thermometers(names):
    return walkers(names, {name: source(name, Temperature, "temperature") for name in names})


def test_stock_messages_of_any_quality_of_service_are_fused(ros):
    odometry, imu, pose, fix = Odometry(), Imu(), PoseWithCovarianceStamped(), NavSatFix(latitude=1e-4)
    odometry.twist.twist.linear.x, imu.angular_velocity.z, pose.pose.pose.position.y = 3.0, 6.0, 9.0
    pose.pose.covariance[7], fix.status.status = 2.0, 0
    sent = {
        "odometry": (odometry, "twist.twist.linear.x", RELIABLE, {}),
        "imu": (imu, "angular_velocity.z", BEST_EFFORT, {}),
        "pose": (pose, "pose.pose.position.y", LATCHED, {"message_covariance": True}),
        "fix": (fix, "north", BEST_EFFORT, {"datum": [0, 0, 0]}),
        "range": (Range(range=1.5, max_range=4.0), "range", BEST_EFFORT, {}),
        "temperature": (Temperature(temperature=21.0), "temperature", RELIABLE, {}),
        "bare": (Float64(data=-3.0), "data", RELIABLE, {}),
    }
    publishers = {name: ros.publisher(type(message), name, qos) for name, (message, _, qos, _) in sent.items()}
    sources = {name: source(name, type(message), field, **more) for name, (message, field, _, more) in sent.items()}
    team = Team(ros, walkers(list(sent), sources), ALL_ON)
    team.step()
    ros.wait_until(lambda: all(publisher.get_subscription_count() for publisher in publishers.values()))
    for name, (message, *_) in sent.items():
        publishers[name].publish(stamped(message, START + 0.05) if name in ("odometry", "fix") else message)

    record = team.finish()
    assert record["fused"] == list(sent)
    # The gain is 2/3 under the model's V, and 1/3 under the pose's own. A degree of latitude is 110,574 m there.
    assert record["estimate"] == pytest.approx([2, 4, 3, 11.0574 * 2 / 3, 1, 14, -2], rel=1e-5)


def test_late_repeated_skewed_and_bad_readings_leave_the_estimate_of_a_clean_run(ros):
    publishers = {name: ros.publisher(Temperature, name) for name in "ab"}
    team = Team(ros, thermometers("ab"), ALL_ON)
    team.step()
    ros.wait_until(lambda: all(publisher.get_subscription_count() for publisher in publishers.values()))
    team.step()
    for value, stamp in ((2.0, START + 0.15), (1.0, START + 0.05), (2.0, START + 0.15), (math.nan, 0)):
        publishers["a"].publish(stamped(Temperature(temperature=value), stamp))
    publishers["b"].publish(stamped(Temperature(temperature=7.0), team.now + 3.1))
    team.measure(1, 2, 3)

    first, variance = 2 / 3, 1 / 3 + 1
    assert team.finish()["estimate"] == pytest.approx([first + variance / (variance + 0.5) * (2 - first), 0])
    team.step(8)
    publishers["a"].publish(stamped(Temperature(temperature=9.0), START + 0.06))
    team.step()
    assert "b stamps its readings about 3" in team.status("sensor b", "ahead")["message"]
    counts = team.status("sensor a")
    assert [counts[key] for key in ("not finite", "duplicates", "too late")] == ["1"] * 3
    assert "temperature" in counts["last dropped"]
    assert team.status("filter")["refused arrays"] == "1"


def test_a_late_reading_is_fused_although_its_sensor_is_off_by_now(ros):
    publisher = ros.publisher(Temperature, "a")
    team = Team(ros, thermometers("ab"), [{"per_step": 1}, {"sensors": ["a"], "active": True}])
    team.step()
    ros.wait_until(publisher.get_subscription_count)
    assert team.set("budget", "{sensors: [a], active: false}").successful
    assert team.step()["active"][0] == ["b"]
    for value, stamp in ((50.0, START + 0.12), (60.0, START + 0.14), (3.0, START + 0.05)):
        publisher.publish(stamped(Temperature(temperature=value), stamp))

    record = team.finish()
    assert (record["fused"], record["estimate"]) == ([], pytest.approx([2, 0]))


def test_a_control_input_enters_the_prediction(ros):
    inputs = ros.publisher(Float64MultiArray, "control_input")
    team = Team(ros, walkers("ab") | {"B": [[1], [2]]})
    team.step()
    inputs.publish(Float64MultiArray(data=[0.5]))
    team.step_until(lambda _: team.records and team.records[-1]["estimate"][0] >= 1)
    assert np.diff([record["estimate"] for record in team.records], axis=0)[-1] == pytest.approx([0.5, 1])


def test_a_battery_rule_follows_its_battery_state(ros):
    states = ros.publisher(BatteryState, "rover/battery", BEST_EFFORT)
    team = Team(ros, walkers("ab"), {"sensors": ["a"], "battery": 1000, "steps": 1000, "topic": "rover/battery"})

    def left_after(**report):
        states.publish(BatteryState(**report))
        team.step(2)
        return sum(team.finish()["energy_left"].values())

    assert "a" in team.step()["active"][0]
    ros.wait_until(states.get_subscription_count)
    assert left_after(percentage=0.5) == pytest.approx(500, abs=3)
    assert left_after(percentage=math.nan, charge=1.0, capacity=4.0) == pytest.approx(250, abs=3)
    assert left_after(percentage=800.0, charge=math.nan) == pytest.approx(250, abs=6)
    team.logs("needs a `percentage` from 0 to 1")
    assert left_after(percentage=20.0, charge=math.nan) == pytest.approx(200, abs=3)
    assert left_after(percentage=1.0, charge=math.nan) == pytest.approx(10, abs=3)  # the scale is remembered
    assert left_after(percentage=0.0) == 0
    assert [team.step()["active"][0] for _ in range(5)] == [["b"]] * 5


def test_a_short_list_a_cut_message_and_a_topic_of_another_type_harm_only_their_own_sensors(ros):
    lists, good = ros.publisher(Float64MultiArray, "list"), ros.publisher(Temperature, "good")
    sources = {
        "a": source("good", Temperature, "temperature"),
        "b": source("list", Float64MultiArray, "data[2]"),
        "c": source("budget", Temperature, "temperature"),
        "d": source("other", Temperature, "temperature"),
    }
    ros.publisher(Float64, "other")
    team = Team(ros, walkers("abcd", sources), ALL_ON)
    team.step()
    ros.wait_until(lambda: lists.get_subscription_count() and good.get_subscription_count())
    lists.publish(Float64MultiArray(data=[1.0]))
    good.publish(b"\x00\x01\x00\x00\x00\x00\x00\x00")
    good.publish(Temperature(temperature=3.0))

    assert team.finish()["fused"] == ["a"]
    team.logs("has no data[2], since the list has 1 entries")
    team.logs("dropped a message on /good")
    team.logs("cannot open the sensor topic budget: the node already uses it for String, not Temperature")
    team.logs("/other is published as std_msgs/msg/Float64, not sensor_msgs/msg/Temperature")
    assert team.schedules[-1]["stamp"] == pytest.approx(START + PERIOD)

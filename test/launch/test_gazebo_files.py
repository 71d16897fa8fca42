"""The world, the bridge's configuration and the scenario describe the same rovers. These tests need no Gazebo."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

from sensor_scheduler.problem.messages.geodesy import local_metres
from sensor_scheduler.problem.scenario import read_scenario

ROOT = Path(__file__).parents[2]
TEAM = read_scenario(ROOT / "config" / "gazebo_scenario.yaml").model
BRIDGE = yaml.safe_load((ROOT / "config" / "gazebo_bridge.yaml").read_text())
WORLD = ElementTree.parse(ROOT / "worlds" / "rovers.sdf").find("world")
ROVER = ElementTree.parse(ROOT / "worlds" / "rover.sdf").find("model")
INCLUDED = {include.findtext("name"): include for include in WORLD.findall("include")}
DATUM = tuple(
    float(WORLD.findtext(f"spherical_coordinates/{key}")) for key in ("latitude_deg", "longitude_deg", "elevation")
)

each_robot = pytest.mark.parametrize("robot", TEAM.robots, ids=lambda robot: robot.name)


def numbers(element, path):
    return [float(word) for word in element.findtext(path).split()]


def systems(element, name):
    return element.findall(f"plugin[@name='gz::sim::systems::{name}']")


def test_world_has_four_rovers_that_move_and_whose_circles_never_meet():
    circles, [commands] = [], systems(WORLD, "TriggeredPublisher")
    for name, rover in INCLUDED.items():
        x, y, *_, yaw = numbers(rover, "pose")
        speed, turn = map(float, re.findall(r"[\d.]+", commands.findtext(f"output[@topic='/model/{name}/cmd_vel']")))
        circles.append((x + 1j * y + 1j * speed / turn * np.exp(1j * yaw), speed / turn))
    assert len(circles) == 4
    for i, (centre, radius) in enumerate(circles):
        assert all(abs(centre - other) > radius + reach + 1.5 for other, reach in circles[:i])


def test_world_downloads_and_renders_nothing():
    assert {uri.text for uri in (*WORLD.iter("uri"), *ROVER.iter("uri"))} == {"rover.sdf"}
    assert {sensor.get("type") for sensor in ROVER.iter("sensor")} == {"navsat", "imu"}
    assert all(systems(WORLD, name) for name in ("NavSat", "Imu", "Physics"))


def test_bridge_carries_exactly_the_worlds_topics_to_those_that_the_scenario_reads():
    expected = []
    for robot in TEAM.robots:
        for sensor, device in zip(ROVER.iter("sensor"), robot.devices, strict=True):
            name, kind = sensor.get("name"), sensor.get("type")
            assert device.name == f"{robot.name}/{name}"
            topic = f"/world/rovers/model/{robot.name}/link/body/sensor/{name}/{kind}"
            gz_type = {"navsat": "NavSat", "imu": "IMU"}[kind]
            expected.append((topic, gz_type, f"{device.source.topic}/raw", device.source.type, "GZ_TO_ROS"))
        publishers = systems(INCLUDED[robot.name], "OdometryPublisher")
        for publisher, source in zip(publishers, (robot.odometry.source, robot.truth), strict=True):
            expected.append((publisher.findtext("odom_topic"), "Odometry", source.topic, source.type, "GZ_TO_ROS"))
        command = f"{robot.name}/cmd_vel"
        expected.append((f"/model/{command}", "Twist", command, "geometry_msgs/msg/Twist", "ROS_TO_GZ"))
    expected += [(f"/world/{WORLD.get('name')}/clock", "Clock", "/clock", "rosgraph_msgs/msg/Clock", "GZ_TO_ROS")]
    keys = ("gz_topic_name", "gz_type_name", "ros_topic_name", "ros_type_name", "direction")
    entries = [dict(zip(keys, (topic, f"gz.msgs.{kind}", *rest), strict=True)) for topic, kind, *rest in expected]
    assert entries == BRIDGE


def test_scenario_has_the_worlds_rovers_and_datum():
    assert [robot.name for robot in TEAM.robots] == list(INCLUDED)
    assert WORLD.findtext("spherical_coordinates/world_frame_orientation") == "ENU"
    assert (TEAM.datum, numbers(WORLD, "spherical_coordinates/heading_deg")) == (DATUM, [0])


@each_robot
def test_scenario_has_each_rovers_true_start_and_noise(robot):
    x, y, *_, yaw = numbers(INCLUDED[robot.name], "pose")
    assert robot.start == (x, y, yaw)

    (degrees,) = numbers(ROVER, "link/sensor/navsat/position_sensing/horizontal/noise/stddev")
    metres = local_metres((DATUM[0] + degrees, DATUM[1] + degrees, DATUM[2]), DATUM)[:2]
    assert robot.devices[0].sigma == pytest.approx(metres, rel=0.01)

    odometry = systems(INCLUDED[robot.name], "OdometryPublisher")[0]
    drift = numbers(odometry, "gaussian_noise")[0] / np.sqrt(numbers(odometry, "odom_publish_frequency")[0])
    assert robot.noise[:2] == pytest.approx((drift, drift), rel=0.02)

"""The world, the bridge's configuration and the scenario describe the same rovers. These tests need no Gazebo."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

from sensor_scheduler import Problem, solve
from sensor_scheduler.problem.messages.geodesy import local_metres
from sensor_scheduler.problem.scenario import read_scenario

ROOT = Path(__file__).parents[2]
SCENARIO = ROOT / "config" / "gazebo_scenario.yaml"
MODEL = read_scenario(SCENARIO).model
BRIDGE = yaml.safe_load((ROOT / "config" / "gazebo_bridge.yaml").read_text())
WORLD = ElementTree.parse(ROOT / "worlds" / "rovers.sdf").find("world")
ROVERS = {model.get("name"): model for model in WORLD.findall("model") if model.findtext("static") != "true"}
DATUM = tuple(
    float(WORLD.findtext(f"spherical_coordinates/{key}")) for key in ("latitude_deg", "longitude_deg", "elevation")
)

each_rover = pytest.mark.parametrize("rover", ROVERS)


def numbers(element, path):
    return [float(word) for word in element.findtext(path).split()]


def system(element, name):
    return element.find(f"plugin[@name='gz::sim::systems::{name}']")


def sensor_of(rover):
    return MODEL.sensors[MODEL.names.index(f"{rover}/gnss")]


def test_world_has_four_rovers_that_move_and_whose_circles_never_meet():
    circles = []
    for rover in ROVERS.values():
        x, y, *_, yaw = numbers(rover, "pose")
        control = system(rover, "VelocityControl")
        radius = numbers(control, "initial_linear")[0] / numbers(control, "initial_angular")[2]
        circles.append((x + 1j * y + 1j * radius * np.exp(1j * yaw), abs(radius)))
    assert len(circles) == 4
    for i, (centre, radius) in enumerate(circles):
        assert radius > 0
        assert all(abs(centre - other) > radius + reach + 1.5 for other, reach in circles[:i])


def test_world_downloads_and_renders_nothing():
    assert not WORLD.findall(".//include") + WORLD.findall(".//uri")
    assert {sensor.get("type") for sensor in WORLD.iter("sensor")} == {"navsat"}
    assert system(WORLD, "NavSat") is not None
    assert system(WORLD, "Physics") is not None


def test_bridge_carries_exactly_the_worlds_topics_with_their_types_and_directions():
    expected = []
    for name, rover in ROVERS.items():
        source = sensor_of(name).source
        odometry = system(rover, "OdometryPublisher").findtext("odom_topic")
        command = system(rover, "VelocityControl").findtext("topic")
        expected += [
            (rover.findtext("link/sensor/topic"), "NavSat", f"{source.topic}/raw", source.type, "GZ_TO_ROS"),
            (odometry, "Odometry", f"{name}/ground_truth", "nav_msgs/msg/Odometry", "GZ_TO_ROS"),
            (command, "Twist", f"{name}/cmd_vel", "geometry_msgs/msg/Twist", "ROS_TO_GZ"),
        ]
    expected += [(f"/world/{WORLD.get('name')}/clock", "Clock", "/clock", "rosgraph_msgs/msg/Clock", "GZ_TO_ROS")]
    assert len({row[0] for row in expected}) == len(expected)
    keys = ("gz_topic_name", "gz_type_name", "ros_topic_name", "ros_type_name", "direction")
    entries = [dict(zip(keys, (topic, f"gz.msgs.{kind}", *rest), strict=True)) for topic, kind, *rest in expected]
    assert entries == BRIDGE


def test_scenario_has_one_sensor_for_each_of_the_worlds():
    in_world = [f"{name}/{sensor.get('name')}" for name, rover in ROVERS.items() for sensor in rover.iter("sensor")]
    assert list(MODEL.names) == in_world


@each_rover
def test_sensor_reads_its_own_rovers_position_about_the_worlds_datum(rover):
    sensor = sensor_of(rover)
    position = [MODEL.states.index(f"{rover}/{axis}") for axis in "xy"]
    assert WORLD.findtext("spherical_coordinates/world_frame_orientation") == "ENU"
    assert numbers(WORLD, "spherical_coordinates/heading_deg") == [0]
    assert sensor.source.datum == DATUM
    assert sensor.source.fields == ("east", "north")
    np.testing.assert_array_equal(MODEL.stage(0).C[sensor.rows], np.eye(MODEL.n)[position])


@each_rover
def test_sensors_variance_is_the_worlds_noise_in_degrees_turned_into_metres(rover):
    (degrees,) = numbers(ROVERS[rover], "link/sensor/navsat/position_sensing/horizontal/noise/stddev")
    east, north, _ = local_metres((DATUM[0] + degrees, DATUM[1] + degrees, DATUM[2]), DATUM)
    rows = sensor_of(rover).rows
    np.testing.assert_allclose(MODEL.stage(0).V[rows, rows], np.diag([east**2, north**2]), rtol=0.01)


@each_rover
def test_scenario_starts_the_rover_where_the_world_does(rover):
    x, y, *_, yaw = numbers(ROVERS[rover], "pose")
    speed = numbers(system(ROVERS[rover], "VelocityControl"), "initial_linear")[0]
    start = [MODEL.x0[MODEL.states.index(f"{rover}/{state}")] for state in ("x", "y", "vx", "vy")]
    np.testing.assert_allclose(start, [x, y, speed * np.cos(yaw), speed * np.sin(yaw)])


@each_rover
def test_every_step_has_a_fix_that_is_clear_of_its_start(rover):
    # With one fix a step, each could fall just before the schedule that opens its gate.
    assert numbers(ROVERS[rover], "link/sensor/update_rate")[0] * MODEL.dt >= 2


def test_radio_budget_leaves_a_choice_to_make():
    schedule = solve(Problem.from_file(SCENARIO), solver="greedy").schedule
    assert (schedule.sum(axis=1) == 1).all()

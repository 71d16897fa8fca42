"""What the demo and the tests do to keep to themselves."""

import os

import psutil
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from sensor_scheduler.ros.isolation import confine
from support.team import Team, walkers


def test_a_confined_node_opens_no_shared_memory_port_that_a_killed_one_could_leave_half_made(ros):
    team = Team(ros, walkers())
    team.step(2)
    mapped = [region.path for region in psutil.Process(team.process.pid).memory_maps()]
    assert [path for path in mapped if path.startswith("/dev/shm/") and "_port" in path] == []


@pytest.mark.parametrize(("chosen", "used"), [("zenoh", "fastrtps"), ("cyclonedds", "cyclonedds")])
def test_middleware_that_ignores_the_discovery_range_is_replaced(monkeypatch, chosen, used):
    monkeypatch.setenv("RMW_IMPLEMENTATION", f"rmw_{chosen}_cpp")
    confine()
    assert os.environ["RMW_IMPLEMENTATION"] == f"rmw_{used}_cpp"

"""Keeps every test's DDS traffic on this machine, and gives ROS tests a domain of their own."""

import pytest

from sensor_scheduler.ros.isolation import confine

confine()


@pytest.fixture
def ros(tmp_path):
    """A support.ros.Ros. The test fails if any process that it started printed a traceback."""
    pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")
    from support.ros import Ros

    with Ros(tmp_path) as domain:
        yield domain
    for process in domain.processes:
        assert "Traceback" not in process.output, process.output

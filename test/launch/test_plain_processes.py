"""The launch tests' assertions against the same nodes as plain processes, for machines without launch_testing."""

from importlib.resources import files

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from support import running_scheduler


def test_nodes_start_take_a_parameter_and_a_budget_and_exit_with_zero(ros):
    scenario = {"scenario_file": str(files("sensor_scheduler") / "scenarios" / "fleet_tracking.yaml")}
    nodes = [ros.start(executable, scenario, namespace="/team") for executable in ("scheduler_node", "simulator_node")]
    running_scheduler.check_start_up(ros, "/team")
    running_scheduler.check_parameter_change(ros, "/team")
    running_scheduler.check_budget_change(ros, "/team")
    assert [node.stop() for node in nodes] == [0, 0]

"""demo.launch.py, and with it scheduler.launch.py, under launch_testing. Run it by `launch_test FILE`."""

import sys
import tempfile
import unittest
from pathlib import Path

import launch_testing
from ament_index_python.packages import get_package_share_path
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription, SetEnvironmentVariable
from launch_testing.actions import ReadyToTest
from launch_testing.asserts import assertExitCodes

sys.path.insert(0, str(Path(__file__).parents[1]))  # launch_test does not read pytest's settings

from support import running_scheduler
from support.ros import Ros

NAMESPACE = "/team"


@launch_testing.parametrize("example", ["fleet_tracking", "field_monitoring", "lqg_formation"])
def generate_test_description(example):
    folder = tempfile.TemporaryDirectory()
    ros = Ros(folder.name)
    demo = IncludeLaunchDescription(
        str(get_package_share_path("sensor_scheduler") / "launch" / "demo.launch.py"),
        launch_arguments={"example": example, "namespace": NAMESPACE}.items(),
    )
    actions = [SetEnvironmentVariable("ROS_DOMAIN_ID", str(ros.domain)), demo, ReadyToTest()]
    return LaunchDescription(actions), {"ros": ros, "folder": folder}


class TestRunningDemo(unittest.TestCase):
    """unittest runs these in order of name, and start-up has to come before the changes."""

    def test_1_masks_go_out_and_readings_are_fused(self, ros):
        running_scheduler.check_start_up(ros, NAMESPACE)

    def test_2_new_horizon_takes_effect(self, ros):
        running_scheduler.check_parameter_change(ros, NAMESPACE)

    def test_3_new_budget_takes_effect(self, ros):
        running_scheduler.check_budget_change(ros, NAMESPACE)


@launch_testing.post_shutdown_test()
class TestStoppedDemo(unittest.TestCase):
    def test_every_node_exits_with_zero(self, proc_info, ros, folder):
        with folder, ros:
            assertExitCodes(proc_info)

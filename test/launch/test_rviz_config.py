"""The RViz configuration against what the real node publishes. RViz itself is not needed."""

from pathlib import Path

import pytest
import yaml

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from visualization_msgs.msg import MarkerArray

CONFIG = Path(__file__).parents[2] / "config"


def test_rviz_would_hear_every_rovers_markers_in_its_fixed_frame(ros):
    view = yaml.safe_load((CONFIG / "scheduler.rviz").read_text())["Visualization Manager"]
    (topic,) = [display["Topic"] for display in view["Displays"] if display["Class"].endswith("/MarkerArray")]
    qos = QoSProfile(
        depth=topic["Depth"],
        reliability=ReliabilityPolicy[topic["Reliability Policy"].upper()],
        durability=DurabilityPolicy[topic["Durability Policy"].upper()],
    )
    arrays = ros.listen(MarkerArray, f"/team/{topic['Value']}", qos)
    ros.start("scheduler_node", {"scenario_file": CONFIG / "gazebo_scenario.yaml"}, namespace="/team")
    markers = ros.wait_until(lambda: arrays, "markers")[0].markers
    assert {marker.header.frame_id for marker in markers} == {view["Global Options"]["Fixed Frame"]}
    assert {"rover1", "rover2", "rover3", "rover4"} <= {marker.text.partition("\n")[0] for marker in markers}

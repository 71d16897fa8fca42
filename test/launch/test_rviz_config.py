"""The RViz configuration against what the real nodes publish. RViz itself is not needed."""

from importlib.resources import files
from pathlib import Path

import pytest
import yaml

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from visualization_msgs.msg import MarkerArray

VIEW = yaml.safe_load((Path(__file__).parents[2] / "config" / "scheduler.rviz").read_text())["Visualization Manager"]
EXAMPLES = files("sensor_scheduler") / "scenarios"


def listen_as_rviz(ros, topic):
    qos = QoSProfile(
        depth=topic["Depth"],
        reliability=ReliabilityPolicy[topic["Reliability Policy"].upper()],
        durability=DurabilityPolicy[topic["Durability Policy"].upper()],
    )
    return ros.listen(MarkerArray, f"/team/{topic['Value']}", qos)


def test_each_marker_display_would_hear_its_node_in_the_fixed_frame(ros):
    topics = [display["Topic"] for display in VIEW["Displays"] if display["Class"].endswith("/MarkerArray")]
    heard = [listen_as_rviz(ros, topic) for topic in topics]
    ros.start("scheduler_node", namespace="/team", args=["--params-file", EXAMPLES / "field_monitoring.params.yaml"])
    ros.start("field_model_node", {"field_file": str(EXAMPLES / "field_monitoring.yaml")}, namespace="/team")
    ros.wait_until(lambda: all(heard), "markers for every display")
    assert len(heard) == 2
    frames = {marker.header.frame_id for arrays in heard for marker in arrays[0].markers}
    assert frames == {VIEW["Global Options"]["Fixed Frame"]}

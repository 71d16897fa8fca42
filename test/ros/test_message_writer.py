import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from rclpy.serialization import deserialize_message, serialize_message

from sensor_scheduler.problem.message_fields import FieldReader
from sensor_scheduler.problem.source import parse_source
from sensor_scheduler.ros.robots.message_writer import MessageWriter

MARKERS = {"fields": ["markers[*].pose.position.x", "markers[*].pose.orientation.yaw"], "target": "markers[*].id"}


@pytest.mark.parametrize(
    ("kind", "measures", "values", "keys"),
    [
        ("sensor_msgs/NavSatFix", "position", [120, -45, 3], {}),
        ("nav_msgs/Odometry", "pose", [1, 2, -3], {}),
        ("sensor_msgs/Range", "range", [2.5], {"target": "header.frame_id"}),
        ("sensor_msgs/Imu", None, [0.1, -0.2, 3], {"fields": [f"orientation.{a}" for a in ("yaw", "pitch", "roll")]}),
        ("sensor_msgs/JointState", None, [1, 2], {"fields": ["velocity[name=left]", "velocity[name=right]"]}),
        ("sensor_msgs/LaserScan", None, [4], {"fields": ["ranges[3]"]}),
        ("nav_msgs/OccupancyGrid", None, [4, 5], {"fields": ["data[1]", "info.width"]}),
        ("sensor_msgs/PointCloud", None, [4], {"fields": ["channels[name=heat].values[0]"]}),
        ("visualization_msgs/MarkerArray", "range_bearing", [5, 0.5], MARKERS),
    ],
)
def test_the_reader_gets_back_what_was_written(kind, measures, values, keys):
    entry = {"topic": "t", "type": kind, **keys}
    source = parse_source(entry, "s", len(values), measures=measures, datum=(45, 5, 200) if measures else None)
    writer, target = MessageWriter(source, "s"), "7" if "target" in keys else None
    message = deserialize_message(serialize_message(writer.write(values, 12.5, target)), writer.kind)
    [reading] = FieldReader(source).readings(message)
    assert reading.values == pytest.approx(values, abs=1e-5)
    assert (reading.target, reading.stamp) == (target, 12.5 if writer.is_stamped else None)

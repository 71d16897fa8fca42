"""gates.launch.py under the real `ros2 launch`."""

import json
import shutil

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")
pytest.importorskip("launch_ros", reason="needs launch_ros, which comes with a ROS install and not with the wheels")

from ament_index_python.packages import get_packages_with_prefixes
from sensor_msgs.msg import Temperature

from support.ros import PATIENCE
from support.running_scheduler import launch

pytestmark = pytest.mark.skipif(
    not shutil.which("ros2") or "sensor_scheduler" not in get_packages_with_prefixes(),
    reason="needs `ros2`, and this package built with colcon and sourced",
)


def test_one_robots_gates_start_in_the_teams_namespace_with_their_own_parameters(ros, tmp_path):
    source = {"C": 1, "V": 1, "type": "sensor_msgs/msg/Temperature", "fields": ["temperature"]}
    sensors = [{"name": name, "topic": f"r{name}", **source} for name in ("007/air", "007/water", "8/air")]
    scenario, parameters = tmp_path / "my scenario.json", tmp_path / "gates.yaml"
    scenario.write_text(json.dumps({"model": {"A": 1, "W": 1, "P0": 1, "sensors": sensors}, "budget": []}))
    parameters.write_text("/**/s007_water_gate:\n  ros__parameters: {input_topic: sonde}")
    arguments = {"robot": "007", "namespace": "north", "default_on": "true", "gate_params_file": parameters}
    process = launch(ros, "gates.launch.py", scenario_file=scenario, **arguments)
    try:
        for raw, topic in (("r007/air/raw", "r007/air"), ("sonde", "r007/water")):
            heard, driver = ros.listen(Temperature, f"/north/{topic}"), ros.publisher(Temperature, f"/north/{raw}")
            ros.wait_until(lambda heard=heard, driver=driver: driver.publish(Temperature()) or heard, topic)
        assert "8/air" not in process.output
    finally:
        assert process.stop() == 0


def test_mistyped_parameter_file_is_refused(ros, tmp_path):
    process = launch(ros, "gates.launch.py", scenario_file="team.yaml", gate_params_file=tmp_path / "absent.yaml")
    assert process.wait(PATIENCE) == 1
    assert "gate_params_file: there is no file" in process.output

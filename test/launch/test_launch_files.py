"""The launch files under the real `ros2 launch` and `launch_test`."""

import importlib.util
import shutil
from pathlib import Path

import psutil
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")
pytest.importorskip("launch_ros", reason="needs launch_ros, which comes with a ROS install and not with the wheels")

from ament_index_python.packages import get_packages_with_prefixes
from std_msgs.msg import UInt8MultiArray

from support.ros import PATIENCE
from support.running_scheduler import launch

pytestmark = pytest.mark.skipif(
    not shutil.which("ros2") or "sensor_scheduler" not in get_packages_with_prefixes(),
    reason="needs `ros2`, and this package built with colcon and sourced",
)

SCENARIO = "{horizon: 2, budget: {per_step: 1}, model: {dt: 0.1, A: [[0.9]], W: 1, P0: 1, C: [[1], [1], [1]], V: 1}}"


@pytest.fixture(autouse=True)
def interrupt_what_a_failed_test_leaves(ros):
    """The `ros` fixture ends processes by SIGTERM, on which launch exits without stopping its nodes."""
    yield
    for process in ros.processes:
        process.stop()


def is_scheduler_of(ros, cmdline, environ):
    return "scheduler_node" in " ".join(cmdline or []) and (environ or {}).get("ROS_DOMAIN_ID") == str(ros.domain)


def plan_shapes(ros, topic):
    return ros.listen(UInt8MultiArray, topic, convert=lambda message: [axis.size for axis in message.layout.dim])


@pytest.mark.skipif(not importlib.util.find_spec("launch_testing"), reason="needs launch_testing")
def test_every_example_passes_its_launch_tests(ros):
    tests = ros.run(["launch_test", str(Path(__file__).with_name("launch_test_demo.py"))])
    assert tests.wait(5 * PATIENCE) == 0, tests.output


def test_scheduler_takes_its_scenario_parameters_namespace_and_clock_from_the_arguments(ros, tmp_path):
    scenario, parameters = tmp_path / "my scenario.yaml", tmp_path / "parameters.yaml"
    scenario.write_text(SCENARIO)
    parameters.write_text("/**: {ros__parameters: {horizon: 4}}")
    shapes = plan_shapes(ros, "/north/plan")
    arguments = {"scenario_file": scenario, "params_file": parameters, "namespace": "north", "use_sim_time": "true"}
    process = launch(ros, "scheduler.launch.py", **arguments)
    ros.wait_until(lambda: "use_sim_time=True" in process.output, "the scheduler's settings")
    ros.wait_until(lambda: ros.set_clock(1) or shapes, "a plan")
    assert shapes[0] == [4, 3]
    assert process.stop() == 0
    assert "process has finished cleanly" in process.output


def test_scenario_and_clock_in_the_parameter_file_are_not_overridden_by_the_defaults(ros, tmp_path):
    scenario, parameters = tmp_path / "scenario.yaml", tmp_path / "parameters.yaml"
    scenario.write_text(SCENARIO)
    parameters.write_text(f"/**: {{ros__parameters: {{use_sim_time: true, scenario_file: '{scenario}'}}}}")
    process = launch(ros, "scheduler.launch.py", params_file=parameters)
    ros.wait_until(lambda: "use_sim_time=" in process.output, "the scheduler's settings")
    assert process.stop() == 0
    assert "use_sim_time=True" in process.output
    assert str(scenario) in process.output


def test_manuals_two_teams_do_not_share_their_arguments(ros, tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "gazebo.md").read_text("utf-8")
    (tmp_path / "teams.launch.xml").write_text(manual.split("```xml\n")[1].split("```")[0])
    (tmp_path / "north.params.yaml").write_text("/**: {ros__parameters: {horizon: 4}}")
    for team in ("north", "south"):
        (tmp_path / f"{team}.yaml").write_text(SCENARIO)
    north, south = plan_shapes(ros, "/north/plan"), plan_shapes(ros, "/south/plan")
    ros.run(["env", "--default-signal=INT", f"--chdir={tmp_path}", "ros2", "launch", "./teams.launch.xml"])
    ros.wait_until(lambda: north and south, "both teams' plans")
    assert (north[0], south[0]) == ([4, 3], [2, 3])


@pytest.mark.parametrize("argument", ["params_file", "scenario_file"])
def test_mistyped_file_is_refused_by_name_before_anything_starts(ros, tmp_path, argument):
    process = launch(ros, "demo.launch.py", **{argument: tmp_path / "absent.yaml"})
    assert process.wait(PATIENCE) == 1
    assert f"{argument}: there is no file" in process.output
    assert "process started" not in process.output


def test_missing_rviz_is_refused_and_leaves_no_scheduler_running(ros):
    if "rviz2" in get_packages_with_prefixes():
        pytest.skip("RViz is installed")
    process = launch(ros, "scheduler.launch.py", rviz="true")
    assert process.wait(PATIENCE) == 1
    assert "package 'rviz2' not found" in process.output
    assert not [node for node in psutil.process_iter(["cmdline", "environ"]) if is_scheduler_of(ros, **node.info)]


def test_demo_simulates_the_users_own_scenario(ros, tmp_path):
    (tmp_path / "scenario.yaml").write_text(SCENARIO)
    shapes = plan_shapes(ros, "/plan")
    process = launch(ros, "demo.launch.py", scenario_file=tmp_path / "scenario.yaml")
    assert ros.wait_until(lambda: shapes, "a plan")[0] == [2, 3]
    assert process.stop() == 0


def test_demo_ends_with_the_reason_when_the_scheduler_refuses_to_start(ros, tmp_path):
    (tmp_path / "parameters.yaml").write_text("/**: {ros__parameters: {horizon: 0}}")
    process = launch(ros, "demo.launch.py", params_file=tmp_path / "parameters.yaml")
    process.wait(PATIENCE)
    assert "error: parameter horizon" in process.output

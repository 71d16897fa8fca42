"""The scheduler with simulated robots: one of the examples, or your own `scenario_file`."""

from pathlib import Path

from ament_index_python.packages import get_package_share_path
from launch import Action, Event, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
    SetLaunchConfiguration,
    Shutdown,
)
from launch.event_handlers import OnProcessExit
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node, SetParametersFromFile

import sensor_scheduler

EXAMPLES = Path(sensor_scheduler.__file__).parent / "scenarios"
LAUNCH = get_package_share_path("sensor_scheduler") / "launch"


def generate_launch_description() -> LaunchDescription:
    team = [
        OpaqueFunction(function=choose_example),
        IncludeLaunchDescription(str(LAUNCH / "scheduler.launch.py")),
        OpaqueFunction(function=simulation),
    ]
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "example",
                default_value="fleet_tracking",
                choices=["fleet_tracking", "field_monitoring", "lqg_formation"],
                description="The robot team to simulate.",
            ),
            DeclareLaunchArgument("scenario_file", default_value="", description="Simulate this scenario instead."),
            DeclareLaunchArgument("seed", default_value="0", description="The seed of the simulated noise."),
            RegisterEventHandler(OnProcessExit(target_action=is_ours, on_exit=end_demo)),
            GroupAction(team),
        ]
    )


def choose_example(context: LaunchContext) -> list[Action]:
    """Give the scheduler the example's scenario, unless it has the user's."""
    example = context.launch_configurations["example"]
    if context.launch_configurations["scenario_file"]:
        return []
    if example == "field_monitoring":
        # Its model comes from field_model_node, so its budget is a parameter. `params_file` overrides these.
        return [SetParametersFromFile(str(EXAMPLES / "field_monitoring.params.yaml"))]
    return [SetLaunchConfiguration("scenario_file", str(EXAMPLES / f"{example}.yaml"))]


def simulation(context: LaunchContext) -> list[Action]:
    seed = {"seed": context.launch_configurations["seed"]}
    if scenario := context.launch_configurations["scenario_file"]:
        return [node("simulator_node", {"scenario_file": str(Path(scenario).expanduser()), **seed})]
    field = {"field_file": str(EXAMPLES / "field_monitoring.yaml")}
    return [node("simulator_node", field | seed), node("field_model_node", field)]


def node(executable: str, parameters: dict) -> Node:
    return Node(
        package="sensor_scheduler",
        executable=executable,
        namespace=LaunchConfiguration("namespace"),
        parameters=[{"use_sim_time": LaunchConfiguration("use_sim_time"), **parameters}],
        ros_arguments=["--log-level", LaunchConfiguration("log_level")],
        output="screen",
    )


def is_ours(action: Action) -> bool:
    return isinstance(action, Node) and action.node_package == "sensor_scheduler"


def end_demo(event: Event, context: LaunchContext) -> list[Action]:
    """Stop the rest when one node has gone, so that its reason is the last thing on the screen."""
    return [] if context.is_shutdown else [Shutdown(reason="a node of the demo has exited")]

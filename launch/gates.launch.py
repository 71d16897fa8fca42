"""One robot's gates, from the scenario. Each driver must publish on its sensor's `topic` with /raw after it."""

from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

FLAG = ["true", "false", "True", "False"]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("scenario_file", description="The scheduler's scenario."),
            DeclareLaunchArgument("robot", default_value="", description="Whose sensors to gate. Empty: everyone's."),
            DeclareLaunchArgument(
                "gate_params_file",
                default_value="",
                description="Further parameters, such as each driver's service, under names like /**/rover_gps_gate.",
            ),
            DeclareLaunchArgument("namespace", default_value="", description="The team's namespace."),
            DeclareLaunchArgument("default_on", default_value="false", choices=FLAG, description="With no schedule."),
            DeclareLaunchArgument("use_sim_time", default_value="false", choices=FLAG, description="Follow /clock."),
            DeclareLaunchArgument("log_level", default_value="info", description="debug, info, warn, error or fatal."),
            OpaqueFunction(function=gates),
        ]
    )


def gates(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    files = [Path(given["gate_params_file"]).expanduser().absolute()] if given["gate_params_file"] else []
    if files and not files[0].is_file():  # launch_ros alone would start the gates without it
        raise FileNotFoundError(f"gate_params_file: there is no file {files[0]}")
    # Only what was asked for is passed on, so that the defaults above never override the parameter file.
    flags = {key: True for key in ("default_on", "use_sim_time") if IfCondition(given[key]).evaluate(context)}
    texts = {key: ParameterValue(LaunchConfiguration(key), value_type=str) for key in ("scenario_file", "robot")}
    return [
        Node(
            package="sensor_scheduler",
            executable="gate_node",
            namespace=LaunchConfiguration("namespace"),
            parameters=[*files, flags | texts],
            ros_arguments=["--log-level", LaunchConfiguration("log_level")],
            output="screen",
        )
    ]

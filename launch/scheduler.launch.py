"""The scheduler alone, for your own robots. The other launch files include this one, and so take its arguments."""

from pathlib import Path

from ament_index_python.packages import get_package_share_path
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

CONFIG = get_package_share_path("sensor_scheduler") / "config"
FLAG = ["true", "false", "True", "False"]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "scenario_file",
                default_value="",
                description="The scenario to start from. Without one, the scheduler waits for a model and a budget.",
            ),
            DeclareLaunchArgument(
                "params_file",
                default_value=str(CONFIG / "scheduler.yaml"),
                description="The scheduler's ROS parameters.",
            ),
            DeclareLaunchArgument("namespace", default_value="", description="The team's namespace."),
            DeclareLaunchArgument("use_sim_time", default_value="false", choices=FLAG, description="Follow /clock."),
            DeclareLaunchArgument("log_level", default_value="info", description="debug, info, warn, error or fatal."),
            DeclareLaunchArgument("rviz", default_value="false", description="Show the scheduler's markers in RViz."),
            OpaqueFunction(function=nodes),
        ]
    )


def nodes(context: LaunchContext) -> list[Action]:
    # Only what was asked for is passed on, so that the defaults above never override the parameter file.
    clock = {"use_sim_time": True} if IfCondition(LaunchConfiguration("use_sim_time")).evaluate(context) else {}
    scenario = (
        {"scenario_file": file(context, "scenario_file")} if context.launch_configurations["scenario_file"] else {}
    )
    return [
        # First, because launch leaves earlier nodes running when it cannot find a package.
        Node(
            condition=IfCondition(LaunchConfiguration("rviz")),
            package="rviz2",
            executable="rviz2",
            namespace=LaunchConfiguration("namespace"),
            parameters=[clock],
            arguments=["--display-config", str(CONFIG / "scheduler.rviz")],
        ),
        Node(
            package="sensor_scheduler",
            executable="scheduler_node",
            namespace=LaunchConfiguration("namespace"),
            parameters=[file(context, "params_file"), clock | scenario],
            ros_arguments=["--log-level", LaunchConfiguration("log_level")],
            output="screen",
        ),
    ]


def file(context: LaunchContext, argument: str) -> str:
    """Return the file that an argument names. launch_ros alone would start the node without a mistyped one."""
    path = Path(context.launch_configurations[argument]).expanduser().absolute()
    if not path.is_file():
        raise FileNotFoundError(f"{argument}: there is no file {path}")
    return str(path)

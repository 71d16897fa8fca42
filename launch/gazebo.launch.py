"""Four rovers in Gazebo Harmonic, with ros_gz_bridge, a gate for each sensor, and the scheduler on simulated time."""

import shutil

from ament_index_python.packages import get_package_share_path, get_packages_with_prefixes
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    AppendEnvironmentVariable,
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    Shutdown,
)
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

SHARE = get_package_share_path("sensor_scheduler")


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "headless",
                default_value="false",
                choices=["true", "false", "True", "False"],
                description="Run Gazebo without its window.",
            ),
            DeclareLaunchArgument(
                "scenario_file",
                default_value=str(SHARE / "config" / "gazebo_scenario.yaml"),
                description="The scheduler's model of the rovers, and their batteries.",
            ),
            DeclareLaunchArgument("use_sim_time", default_value="true", description="Follow Gazebo's clock."),
            GroupAction(
                [
                    OpaqueFunction(function=require_gazebo),
                    IncludeLaunchDescription(str(SHARE / "launch" / "scheduler.launch.py")),
                    IncludeLaunchDescription(
                        str(SHARE / "launch" / "gates.launch.py"),
                        launch_arguments={"scenario_file": LaunchConfiguration("scenario_file")}.items(),
                    ),
                    OpaqueFunction(function=gazebo),
                ]
            ),
        ]
    )


def require_gazebo(context: LaunchContext) -> None:
    """Fail before anything has started. Gazebo is no dependency of the package, since robots do not need it."""
    if not shutil.which("gz") or "ros_gz_bridge" not in get_packages_with_prefixes():
        raise RuntimeError("this needs `gz` and ros_gz_bridge: sudo apt install ros-$ROS_DISTRO-ros-gz")


def gazebo(context: LaunchContext) -> list[Action]:
    server_only = ["-s"] if IfCondition(LaunchConfiguration("headless")).evaluate(context) else []
    return [
        AppendEnvironmentVariable("GZ_SIM_RESOURCE_PATH", str(SHARE / "worlds")),  # where the world finds rover.sdf
        # Not through ros_gz_sim's launch file: the shell that it starts keeps launch's signals from the server.
        ExecuteProcess(
            cmd=["gz", "sim", *server_only, "-r", str(SHARE / "worlds" / "rovers.sdf")],
            name="gazebo",
            output="screen",
            on_exit=Shutdown(reason="Gazebo has exited"),
        ),
        Node(
            package="ros_gz_bridge",
            executable="parameter_bridge",
            namespace=LaunchConfiguration("namespace"),
            parameters=[{"config_file": str(SHARE / "config" / "gazebo_bridge.yaml")}],
            ros_arguments=["--log-level", LaunchConfiguration("log_level")],
            output="screen",
        ),
    ]

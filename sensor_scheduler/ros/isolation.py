"""Keeping a demo's or a test's DDS traffic on this machine, and clear of what other processes have left there."""

import os
from importlib import metadata
from pathlib import Path

_PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")  # Fast DDS 2's, and 3's
# The middleware that is known to keep to the discovery range. Zenoh ignores it, and joins whatever its router has.
_CONFINABLE = ("rmw_fastrtps_cpp", "rmw_fastrtps_dynamic_cpp", "rmw_cyclonedds_cpp")
# Each of these could take the traffic to other hosts.
_NETWORK_VARIABLES = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS2_EASY_MODE",
    "ROS_LOCALHOST_ONLY",
    "CYCLONEDDS_URI",
    *_PROFILE_VARIABLES,
)


def confine(*, shared_memory: bool = False) -> None:
    """Set the environment of this process and its children. Call it before the first node is made."""
    for name in _NETWORK_VARIABLES:
        os.environ.pop(name, None)
    if os.environ.get("RMW_IMPLEMENTATION", "") not in ("", *_CONFINABLE):
        os.environ["RMW_IMPLEMENTATION"] = _CONFINABLE[0]
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if not shared_memory:
        os.environ.update(dict.fromkeys(_variables_read(), str(Path(__file__).with_name("udp_only.xml"))))


def _variables_read() -> tuple[str, ...]:
    """Kilted, whose rclpy is version 9, has Fast DDS 3, and logs a warning where the old variable is set."""
    try:
        version = int(metadata.version("rclpy").partition(".")[0])
    except metadata.PackageNotFoundError:
        version = 0
    return _PROFILE_VARIABLES[1:] if version >= 9 else _PROFILE_VARIABLES

"""Finding a message class from a name that may have come over the network."""

import importlib
import importlib.util
import re
from functools import cache
from pathlib import Path
from typing import Any

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem import values

_NAME = re.compile(r"([a-z][a-z0-9_]*)/(?:msg/)?([A-Z][A-Za-z0-9]*)")


def message_type(name: str, where: str = "type") -> Any:
    """Return the class of a message such as `nav_msgs/msg/Odometry`, importing nothing but a ROS interface package."""
    parts = _NAME.fullmatch(name)
    if not parts:
        raise InputError(f"{where} {values.show(name)} is not a message type, such as nav_msgs/msg/Odometry")
    try:
        known = _messages(parts[1])
    except ImportError:
        raise InputError(f"{where} {name!r}: no package of ROS messages named {parts[1]} is installed") from None
    if parts[2] not in known:
        raise InputError(f"{where} {name!r} is not a message of {parts[1]}; {values.suggestion(parts[2], known)}")
    return known[parts[2]]


@cache
def _messages(package: str) -> dict[str, Any]:
    # Importing runs code, so first look on disk for the type support that only generated packages have.
    try:
        spec = importlib.util.find_spec(package)
    except ValueError:
        spec = None
    folders = (spec and spec.submodule_search_locations) or []
    if not any(any(Path(folder).glob(f"{package}_s__rosidl_typesupport_c*")) for folder in folders):
        raise ImportError(package)
    members = vars(importlib.import_module(f"{package}.msg"))
    return {name: member for name, member in members.items() if hasattr(member, "get_fields_and_field_types")}

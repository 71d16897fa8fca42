"""Finding a message class from a name that may have come over the network."""

import importlib
import importlib.util
from functools import cache
from pathlib import Path
from typing import Any

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem import values
from sensor_scheduler.problem.source import parse_type


def message_type(name: str, where: str = "type") -> Any:
    """Return the class of a message such as `nav_msgs/msg/Odometry`, importing nothing but a ROS interface package."""
    package, message = parse_type(name, where)
    try:
        known = _messages(package)
    except ImportError:
        raise InputError(f"{where} {name!r}: no package of ROS messages named {package} is installed") from None
    if message not in known:
        raise InputError(f"{where} {name!r} is not a message of {package}; {values.suggestion(message, known)}")
    return known[message]


def type_name(kind: Any) -> str:
    """Return the name of a message class, as `message_type` takes it."""
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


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

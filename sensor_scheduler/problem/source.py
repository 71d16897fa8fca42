"""Where a sensor's readings come from on a robot: the keys `topic`, `type` and `fields`."""

import re
from dataclasses import dataclass
from typing import Any

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem import matrices, values

SOURCE_KEYS = ("topic", "type", "fields", "datum", "message_covariance")

# No part starts with an underscore, so a document can reach neither Python's internals nor arbitrary modules.
_TYPE = re.compile(r"([a-z][a-z0-9_]*)/(?:msg/)?([A-Z][A-Za-z0-9]*)")
_FIELD = re.compile(r"[a-z][a-z0-9_]*(\[[0-9]+\])?(\.[a-z][a-z0-9_]*(\[[0-9]+\])?)*")
_TOPIC = re.compile(r"(/|~/)?[A-Za-z_][A-Za-z0-9_]*(/[A-Za-z_][A-Za-z0-9_]*)*")


@dataclass(frozen=True)
class Source:
    """A sensor's own topic, and which numbers of its messages are the sensor's rows."""

    topic: str
    type: str  # as package/msg/Name
    fields: tuple[str, ...]  # one path per row, such as pose.pose.position.x or ranges[3]
    datum: tuple[float, float, float] | None = None  # latitude, longitude, altitude of a NavSatFix's origin
    message_covariance: bool = False  # take the noise from each message, where it has any


def parse_source(sensor: dict[str, Any], where: str, rows: int) -> Source | None:
    """Read the source keys of one sensor's mapping."""
    given = [key for key in SOURCE_KEYS if key in sensor]
    if not given:
        return None
    for key in ("topic", "type", "fields"):
        if key not in sensor:
            raise InputError(f"{where} has `{given[0]}`, so it needs `{key}` too")
    package, message = parse_type(sensor["type"], f"{where}.type")
    fields = values.names(sensor["fields"], f"{where}.fields")
    for i, field in enumerate(fields):
        if not _FIELD.fullmatch(field):
            raise InputError(f"{where}.fields[{i}] {field!r} is not a message field, such as twist.twist.linear.x")
    if len(fields) != rows:
        raise InputError(f"{where}.fields has {len(fields)} entries, but C has {rows} rows")
    return Source(
        topic=parse_topic(sensor["topic"], f"{where}.topic"),
        type=f"{package}/msg/{message}",
        fields=fields,
        datum=_parse_datum(sensor["datum"], f"{where}.datum") if "datum" in sensor else None,
        message_covariance=values.flag(sensor.get("message_covariance", False), f"{where}.message_covariance"),
    )


def parse_type(value: Any, where: str) -> tuple[str, str]:
    """Read a message type as its package and its name."""
    parts = _TYPE.fullmatch(values.name(value, where))
    if not parts:
        raise InputError(f"{where} {values.show(value)} is not a message type, such as nav_msgs/msg/Odometry")
    return parts[1], parts[2]


def parse_topic(value: Any, where: str) -> str:
    """Read a ROS topic name."""
    topic = values.name(value, where)
    if not _TOPIC.fullmatch(topic):
        raise InputError(f"{where} {topic!r} is not a ROS topic: use letters, digits, _ and /, with no digit first")
    return topic


def _parse_datum(value: Any, where: str) -> tuple[float, float, float]:
    datum = matrices.array(value, where)
    if datum.shape not in ((2,), (3,)) or abs(datum[0]) > 90 or abs(datum[1]) > 180:
        raise InputError(f"{where} must be [latitude, longitude, altitude], in degrees and metres")
    return float(datum[0]), float(datum[1]), float(datum[2]) if len(datum) == 3 else 0.0

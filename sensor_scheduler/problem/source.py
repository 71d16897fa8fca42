"""Where a sensor's readings come from on a robot, and when: the keys `topic`, `type`, `fields`, `rate` and so on."""

import re
from dataclasses import dataclass
from typing import Any

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem import matrices, values
from sensor_scheduler.problem.messages.paths import EVERY, parse_field
from sensor_scheduler.problem.messages.usual_fields import LOCAL_AXES, NAV_SAT_FIX, usual_fields

SOURCE_KEYS = ("topic", "type", "fields", "datum", "message_covariance", "stamp")
TIMING_KEYS = ("rate", "latency", "warm_up", "arrival")

Datum = tuple[float, float, float]  # latitude and longitude in degrees, and altitude in metres

# No part starts with an underscore, so a document can reach neither Python's internals nor arbitrary modules.
_TYPE = re.compile(r"([a-z][a-z0-9_]*)/(?:msg/)?([A-Z][A-Za-z0-9]*)")
_TOPIC = re.compile(r"(/|~/)?[A-Za-z_][A-Za-z0-9_]*(/[A-Za-z_][A-Za-z0-9_]*)*")
_STAMPS = ("header", "arrival")


@dataclass(frozen=True)
class Source:
    """A sensor's own topic, and which numbers of its messages are the sensor's rows."""

    topic: str
    type: str  # as package/msg/Name
    fields: tuple[str, ...]  # one path per row, such as pose.pose.position.x, ranges[3] or tags[*].range
    datum: Datum | None = None  # of a NavSatFix that is read in local metres
    message_covariance: bool = False  # take the noise from each message, where it has any
    stamp: str = "header"  # or "arrival", to ignore the header's
    target: str | None = None  # the path of the field that says what a reading is of
    measures: str | None = None  # on a robot: a kind of sensor, "odometry" or "truth"


@dataclass(frozen=True)
class Timing:
    """What a document says of when a sensor's readings come."""

    rate: float | None = None  # Hz
    latency: float | None = None  # seconds from a reading's stamp to its arrival
    warm_up: float = 0.0  # seconds from being switched on to the first reading
    arrival: float = 1.0  # the chance that a reading arrives at all


def parse_source(
    entry: dict[str, Any], where: str, rows: int, *, measures: str | None = None, datum: Datum | None = None
) -> Source | None:
    """Read a mapping's source keys. A robot's `measures` implies the usual fields; `datum` is its team's."""
    given = [key for key in (*SOURCE_KEYS, "target") if key in entry]
    if not given:
        return None
    for key in ("topic", "type") if measures else ("topic", "type", "fields"):
        if key not in entry:
            raise InputError(f"{where} has `{given[0]}`, so it needs `{key}` too")
    kind = "{}/msg/{}".format(*parse_type(entry["type"], f"{where}.type"))
    fields = _parse_fields(entry, where, rows, kind, measures)
    target = values.name(entry["target"], f"{where}.target") if "target" in entry else None
    _check_paths(fields, target, where, measures)
    local = kind == NAV_SAT_FIX and any(field in LOCAL_AXES for field in fields)
    if measures and local and datum is None and "datum" not in entry:
        raise InputError(f"{where} reads a NavSatFix, so the model needs `datum: [latitude, longitude, altitude]`")
    stamp = values.name(entry.get("stamp", "header"), f"{where}.stamp")
    if stamp not in _STAMPS:
        raise InputError(f"{where}.stamp is {stamp!r}; {values.suggestion(stamp, _STAMPS)}")
    return Source(
        topic=parse_topic(entry["topic"], f"{where}.topic"),
        type=kind,
        fields=fields,
        datum=parse_datum(entry["datum"], f"{where}.datum") if "datum" in entry else datum if local else None,
        message_covariance=values.flag(entry.get("message_covariance", False), f"{where}.message_covariance"),
        stamp=stamp,
        target=target,
        measures=measures,
    )


def parse_timing(entry: dict[str, Any], where: str) -> Timing:
    """Read the timing keys of one sensor's mapping. They need no topic."""
    arrival = values.positive(entry.get("arrival", 1.0), f"{where}.arrival")
    if arrival > 1:
        raise InputError(f"{where}.arrival is the chance that a reading arrives, so at most 1, not {arrival:g}")
    return Timing(
        rate=values.positive(entry["rate"], f"{where}.rate") if "rate" in entry else None,
        latency=values.number(entry["latency"], f"{where}.latency", 0) if "latency" in entry else None,
        warm_up=values.number(entry.get("warm_up", 0.0), f"{where}.warm_up", 0),
        arrival=arrival,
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


def parse_datum(value: Any, where: str) -> Datum:
    """Read the latitude, longitude and optional altitude of an origin."""
    datum = matrices.array(value, where)
    if datum.shape not in ((2,), (3,)) or abs(datum[0]) > 90 or abs(datum[1]) > 180:
        raise InputError(f"{where} must be [latitude, longitude, altitude], in degrees and metres")
    return float(datum[0]), float(datum[1]), float(datum[2]) if len(datum) == 3 else 0.0


def _parse_fields(entry: dict[str, Any], where: str, rows: int, kind: str, measures: str | None) -> tuple[str, ...]:
    if measures and "fields" not in entry:
        if usual := usual_fields(kind, measures, rows):
            return usual
        raise InputError(f"{where} needs `fields`, since a {kind} has no usual place for {measures}")
    fields = values.names(entry["fields"], f"{where}.fields")
    if len(fields) != rows and (measures, len(fields)) != ("truth", 2):  # the truth may lack a yaw
        expected = f"{measures} takes {rows}" if measures else f"C has {rows} rows"
        raise InputError(f"{where}.fields has {len(fields)} entries, but {expected}")
    return fields


def _check_paths(fields: tuple[str, ...], target: str | None, where: str, measures: str | None) -> None:
    paths = [parse_field(field, f"{where}.fields[{i}]") for i, field in enumerate(fields)]
    listed = any(EVERY in path for path in paths)
    if listed and measures in (None, "odometry", "truth"):
        raise InputError(f"{where}.fields has [*], which is for a robot's sensors; pick one entry, as [0] or [name=a]")
    if target and EVERY in parse_field(target, f"{where}.target") and not listed:
        raise InputError(f"{where}.target has [*], so its `fields` need [*] too")

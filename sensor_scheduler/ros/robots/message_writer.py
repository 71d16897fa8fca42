"""Make the message that a sensor's driver would send: the reverse of `FieldReader`."""

import math
import re
from collections.abc import Sequence
from typing import Any

from rclpy.time import Time
from scipy.spatial.transform import Rotation

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem.message_fields import FieldReader
from sensor_scheduler.problem.messages.geodesy import fix_at
from sensor_scheduler.problem.messages.paths import ANGLES, EVERY, Match, Path, euler_angles, field_names, parse_field
from sensor_scheduler.problem.messages.usual_fields import LOCAL_AXES
from sensor_scheduler.problem.source import Source
from sensor_scheduler.ros.message_types import message_type

_ENTRY = re.compile(r"(?:sequence<)?([\w/]+)")


class MessageWriter:
    """Writes one reading in each message."""

    def __init__(self, source: Source, where: str) -> None:
        self.kind = message_type(source.type, f"{where}.type")
        FieldReader(source, where).check(self.kind())
        self._source, self._where = source, where
        self.is_stamped = "header" in field_names(self.kind()) and source.stamp == "header"
        self._paths = [parse_field(field, where) for field in source.fields]
        self._target = parse_field(source.target, where) if source.target else None

    def write(self, values: Sequence[float], stamp: float, target: str | None = None, frame: str = "") -> Any:
        """Return the message. Values beyond its fields are left out, as a yaw is where the truth has none."""
        message, local = self.kind(), {}
        if "header" in field_names(message):
            message.header.stamp, message.header.frame_id = Time(nanoseconds=round(stamp * 1e9)).to_msg(), frame
        for path, value in zip(self._paths, values, strict=False):
            if self._source.datum and path[0] in LOCAL_AXES:
                local[path[0]] = float(value)
            else:
                _put(message, path, float(value))
        if self._source.datum:
            east, north, up = (local.get(axis, 0.0) for axis in LOCAL_AXES)
            message.latitude, message.longitude, message.altitude = fix_at((east, north, up), self._source.datum)
            message.status.status = 0
        if self._target and target is not None:
            try:
                _put(message, self._target, target)
            except ValueError:
                raise InputError(f"{self._where}.target is a number, which {target!r} is not") from None
        return message


def _put(message: Any, path: Path, value: float | str) -> None:
    """Set a field, lengthening the lists on the way to it."""
    name, rest = str(path[0]), path[1:]
    if name in ANGLES and name not in field_names(message):
        angles = list(euler_angles(message.x, message.y, message.z, message.w))
        angles[ANGLES.index(name)] = float(value)
        message.x, message.y, message.z, message.w = Rotation.from_euler("xyz", angles).as_quat().tolist()
    elif not rest:
        setattr(message, name, _like(getattr(message, name), value))
    elif isinstance(rest[0], str):
        _put(getattr(message, name), rest, value)
    else:
        entries, index = _entries(message, name, rest[0])
        if rest[1:]:
            _put(entries[index], rest[1:], value)
        else:
            entries[index] = _like(entries[index], value)


def _entries(message: Any, name: str, choice: int | Match) -> tuple[Any, int]:
    """Return a list that has the chosen entry, and that entry's place."""
    entries, blank = getattr(message, name), _blank(message.get_fields_and_field_types()[name])
    index = choice if isinstance(choice, int) else 0
    if isinstance(choice, Match) and choice != EVERY:
        inside = choice.key in field_names(blank())
        keys = [
            str(key) for key in ([getattr(e, choice.key) for e in entries] if inside else getattr(message, choice.key))
        ]
        index = [*keys, choice.value].index(choice.value)
        _put(message, (name, index, choice.key) if inside else (choice.key, index), choice.value)
    while len(entries) <= index:
        entries.append(blank())
    return entries, index


def _blank(declared: str) -> Any:
    """Return the type of a list's entries."""
    entry = _ENTRY.findall(declared)[0]
    return message_type(entry) if "/" in entry else str if "string" in entry else int


def _like(old: Any, value: float | str) -> Any:
    if isinstance(old, str):
        return str(value)
    return type(old)(round(float(value))) if isinstance(old, int) and math.isfinite(float(value)) else float(value)

"""A sensor's reading, taken from a ROS message. Works alike on rclpy's messages and on those of a recording."""

import math
import numbers
import re
from collections.abc import Collection
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.problem import values
from sensor_scheduler.problem.source import Source

_Path = tuple[str | int, ...]

_LOCAL_AXES = ("east", "north", "up")
_AXES = ("x", "y", "z")
_BLOCKS = {"position": 0, "linear": 0, "angular": 3}  # where a vector starts in a 6 x 6 covariance
_NO_FIX = -1
_EQUATOR_RADIUS = 6_378_137.0  # WGS 84
_ECCENTRICITY_SQUARED = 6.69437999014e-3


class MessageReading(NamedTuple):
    """What one message says."""

    values: Floats  # one per field; NaN where the message marks it as invalid
    stamp: float | None  # seconds; None if the message has no stamp, or a zero one
    covariance: Floats | None  # only with `message_covariance`, and where the message's is positive definite


class FieldReader:
    """Reads the `fields` of one sensor's messages."""

    def __init__(self, source: Source, where: str = "sensor") -> None:
        self._source = source
        self._where = where
        self._paths = [_split(field) for field in source.fields]
        self._is_fix = source.type == "sensor_msgs/msg/NavSatFix"
        self._local = self._is_fix and any(field in _LOCAL_AXES for field in source.fields)
        if self._local and source.datum is None:
            raise InputError(f"{where} reads local metres, so it needs `datum: [latitude, longitude, altitude]`")
        if source.datum is not None and not self._local:
            raise InputError(f"{where}.datum is only for a sensor_msgs/msg/NavSatFix with fields east, north or up")

    def check(self, sample: Any) -> None:
        """Refuse fields that this type of message does not have. `sample` may be an empty message."""
        for path in self._paths:
            try:
                self._number(sample, path, dict.fromkeys(_LOCAL_AXES, 0.0) if self._local else {})
            except _PastTheEnd as error:
                if error.length:  # an empty list is of variable length, and may be longer in a real message
                    raise
                continue
            if self._source.message_covariance and self._variance_place(sample, path) is None:
                raise InputError(f"{self._where}.message_covariance: {self._source.type} has none for {_join(path)}")

    def read(self, message: Any) -> MessageReading:
        """Return the message's reading. A field that it lacks is an InputError."""
        local = self._local_metres(message) if self._local else {}
        found = np.array([self._number(message, path, local) for path in self._paths])
        for row, path in enumerate(self._paths):
            if self._is_invalid(message, path):
                found[row] = np.nan
        covariance = self._covariance(message) if self._source.message_covariance else None
        return MessageReading(found, stamp_of(message), covariance)

    def _number(self, message: Any, path: _Path, local: dict[str, float]) -> float:
        if len(path) == 1 and path[0] in local:
            return local[str(path[0])]
        value = self._follow(message, path)
        if not isinstance(value, (float, numbers.Real, np.bool_)):
            inside = _field_names(value)
            hint = f"; it has the fields {', '.join(inside)}" if inside else ""
            raise InputError(f"{self._where}.fields: {_join(path)} of {self._source.type} is not a number{hint}")
        return float(value)

    def _follow(self, value: Any, path: _Path) -> Any:
        """Walk down declared fields only, so that a path never reaches Python's own attributes."""
        for depth, part in enumerate(path):
            if isinstance(part, str) and part in _field_names(value):
                value = getattr(value, part)
            elif isinstance(part, int) and _is_list(value) and part < len(value):
                value = value[part]
            else:
                raise self._missing(value, path, depth)
        return value

    def _missing(self, parent: Any, path: _Path, depth: int) -> InputError:
        problem = f"{self._where}.fields: {self._source.type} has no {_join(path[: depth + 1])}"
        if isinstance(path[depth], int) and _is_list(parent):
            return _PastTheEnd(f"{problem}, since the list has {len(parent)} entries", len(parent))
        known = [*_field_names(parent), *(_LOCAL_AXES if self._is_fix and not depth else ())]
        return InputError(f"{problem}; {values.suggestion(str(path[depth]), known)}" if known else problem)

    def _is_invalid(self, message: Any, path: _Path) -> bool:
        """Apply the ways in which stock messages say that a number is no measurement."""
        if self._is_fix:
            return bool(message.status.status == _NO_FIX)
        if self._source.type == "sensor_msgs/msg/Range" and path == ("range",):
            return _is_outside(message.range, message.min_range, message.max_range)
        if self._source.type == "sensor_msgs/msg/LaserScan" and path[0] == "ranges":
            return _is_outside(self._follow(message, path), message.range_min, message.range_max)
        if self._source.type == "sensor_msgs/msg/Imu" and f"{path[0]}_covariance" in _field_names(message):
            return bool(getattr(message, f"{path[0]}_covariance")[0] == -1)
        return False

    def _local_metres(self, fix: Any) -> dict[str, float]:
        assert self._source.datum is not None
        # A receiver with no altitude sends NaN, and still knows its place on the ground.
        altitude = fix.altitude if math.isfinite(fix.altitude) else self._source.datum[2]
        east, north, up = local_metres((fix.latitude, fix.longitude, altitude), self._source.datum)
        return {"east": east, "north": north, "up": up if math.isfinite(fix.altitude) else math.nan}

    def _variance_place(self, message: Any, path: _Path) -> tuple[_Path, int] | None:
        """Return the path of the covariance that describes a field, and the field's row in it."""
        if self._is_fix:
            return (("position_covariance",), _LOCAL_AXES.index(str(path[0]))) if path[0] in _LOCAL_AXES else None
        if len(path) == 1:
            # These messages hold one measurement, which stands just before its variance.
            fields = list(_field_names(message))
            return (("variance",), 0) if fields[-2:] == [path[0], "variance"] else None
        if path[-1] not in _AXES or path[-2] == "orientation":  # its covariance is of angles, not of the quaternion
            return None
        axis = _AXES.index(str(path[-1]))
        if f"{path[-2]}_covariance" in _field_names(self._follow(message, path[:-2])):
            return (*path[:-2], f"{path[-2]}_covariance"), axis
        if len(path) > 2 and path[-2] in _BLOCKS and "covariance" in _field_names(self._follow(message, path[:-3])):
            return (*path[:-3], "covariance"), _BLOCKS[str(path[-2])] + axis
        return None

    def _covariance(self, message: Any) -> Floats | None:
        places = [place for path in self._paths if (place := self._variance_place(message, path))]
        if len(places) < len(self._paths) or (self._is_fix and not message.position_covariance_type):
            return None
        V = np.zeros((len(places), len(places)))
        for holder in {holder for holder, _ in places}:
            flat = np.ravel(self._follow(message, holder))
            ours, theirs = zip(*((i, row) for i, (at, row) in enumerate(places) if at == holder), strict=True)
            size = math.isqrt(len(flat))
            if size * size != len(flat) or max(theirs) >= size:
                return None
            V[np.ix_(ours, ours)] = flat.reshape(size, size)[np.ix_(theirs, theirs)]
        V = V / 2 + V.T / 2
        # Drivers leave zeros where they do not know.
        return V if np.isfinite(V).all() and np.linalg.eigvalsh(V)[0] > 0 else None


def stamp_of(message: Any) -> float | None:
    """Return the seconds in a message's header, or None if it has none or they are zero."""
    stamp = getattr(getattr(message, "header", message), "stamp", None)
    return getattr(stamp, "sec", 0) + 1e-9 * getattr(stamp, "nanosec", 0) or None


def local_metres(place: tuple[float, float, float], datum: tuple[float, float, float]) -> tuple[float, float, float]:
    """Return east, north and up of a place, in the datum's tangent plane. Both are degrees, degrees and metres."""
    if not (abs(place[0]) <= 90 and abs(place[1]) <= 360):
        return math.nan, math.nan, math.nan
    dx, dy, dz = (a - b for a, b in zip(_earth_centred(*place), _earth_centred(*datum), strict=True))
    latitude, longitude = math.radians(datum[0]), math.radians(datum[1])
    outward = math.cos(longitude) * dx + math.sin(longitude) * dy
    return (
        math.cos(longitude) * dy - math.sin(longitude) * dx,
        math.cos(latitude) * dz - math.sin(latitude) * outward,
        math.sin(latitude) * dz + math.cos(latitude) * outward,
    )


class _PastTheEnd(InputError):
    def __init__(self, message: str, length: int = 0) -> None:
        super().__init__(message)
        self.length = length


def _earth_centred(latitude: float, longitude: float, altitude: float) -> tuple[float, float, float]:
    latitude, longitude = math.radians(latitude), math.radians(longitude)
    normal = _EQUATOR_RADIUS / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2)
    from_axis = (normal + altitude) * math.cos(latitude)
    above_equator = (normal * (1 - _ECCENTRICITY_SQUARED) + altitude) * math.sin(latitude)
    return from_axis * math.cos(longitude), from_axis * math.sin(longitude), above_equator


def _field_names(value: Any) -> Collection[str]:
    return _declared_fields(value.__class__)


@cache
def _declared_fields(kind: Any) -> Collection[str]:
    if hasattr(kind, "get_fields_and_field_types"):
        return tuple(kind.get_fields_and_field_types())
    return tuple(name for name in getattr(kind, "__dataclass_fields__", ()) if name[0].islower())


def _is_list(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str)


def _is_outside(value: float, low: float, high: float) -> bool:
    return bool(low < high and not low <= value <= high)


def _split(field: str) -> _Path:
    return tuple(int(part) if part.isdigit() else part for part in re.findall(r"\w+", field))


def _join(path: _Path) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(".")

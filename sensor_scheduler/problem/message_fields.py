"""A sensor's readings, taken from a ROS message. Works alike on rclpy's messages and on those of a recording."""

import math
import numbers
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.problem.messages.covariances import Place, claimed_covariance, variance_place
from sensor_scheduler.problem.messages.geodesy import local_metres
from sensor_scheduler.problem.messages.paths import (
    ANGLES,
    EVERY,
    Match,
    PastTheEnd,
    Path,
    expand,
    field_names,
    follow,
    label,
    parse_field,
    spell,
)
from sensor_scheduler.problem.messages.usual_fields import LOCAL_AXES, NAV_SAT_FIX, usual_fields
from sensor_scheduler.problem.messages.validity import CHECKS, other_axes
from sensor_scheduler.problem.source import Source

_NUMBER = (float, numbers.Real, np.bool_)
_WITHOUT_AXES = (NAV_SAT_FIX, "sensor_msgs/msg/Range")  # which way their frame points does not matter


class MessageReading(NamedTuple):
    """What a message says of one thing."""

    values: Floats  # one per field; NaN where there is a `problem`, and for a yaw that the truth lacks
    stamp: float | None  # seconds; None with `stamp: arrival`, or if the message has none or a zero one
    covariance: Floats | None  # only with `message_covariance`; see `claimed_covariance` and `fill_unknown`
    target: str | None = None
    problem: str | None = None  # why this is no measurement


class FieldReader:
    """Reads the `fields` of one sensor's messages."""

    def __init__(self, source: Source, where: str = "sensor") -> None:
        self._source, self._where = source, where
        self._paths = [_path(field) for field in source.fields]
        self._target = [_path(source.target)] if source.target else []
        self._chooses = any(isinstance(part, Match) for path in self._paths + self._target for part in path)
        self._places: list[Place | None] = []  # of the fields' variances
        self._check = CHECKS.get(source.type)
        self._assumes_axes = source.type not in _WITHOUT_AXES and source.fields == usual_fields(
            source.type, source.measures or "", len(source.fields)
        )
        self._local = source.type == NAV_SAT_FIX and any(field in LOCAL_AXES for field in source.fields)
        if self._local and source.datum is None:
            raise InputError(f"{where} reads local metres, so it needs `datum: [latitude, longitude, altitude]`")
        if source.datum is not None and not self._local:
            raise InputError(f"{where}.datum is only for a sensor_msgs/msg/NavSatFix with fields east, north or up")

    def check(self, sample: Any) -> None:
        """Refuse fields that this type of message does not have. `sample` may be an empty message."""
        local = dict.fromkeys(LOCAL_AXES, 0.0) if self._local else {}
        for key, written in [*(("fields", path) for path in self._paths), *(("target", path) for path in self._target)]:
            try:
                for path in expand(sample, written):
                    if key == "target":
                        _target(sample, path)
                        continue
                    _number(sample, path, local)
                    if self._source.message_covariance and variance_place(sample, path) is None:
                        key = "message_covariance"
                        raise InputError(f"has none for {spell(path)}")
            except InputError as error:
                # An empty list is of variable length, and may be longer in a real message.
                if not isinstance(error, PastTheEnd) or error.length:
                    raise self._placed(error, key) from None

    def readings(self, message: Any) -> list[MessageReading]:
        """Return one reading, or one for each entry of [*], or none where no entry matches [name=...].

        A field that the message lacks is an InputError.
        """
        paths = self._paths + self._target
        try:
            entries = _entries(message, paths) if self._chooses else [tuple(paths)]
            return [self._reading(message, chosen) for chosen in entries]
        except InputError as error:
            raise self._placed(error, "fields") from None

    def _reading(self, message: Any, chosen: Sequence[Path]) -> MessageReading:
        source, paths = self._source, chosen[: len(self._paths)]
        local = self._local_metres(message) if self._local else {}
        found = [_number(message, path, local) for path in paths]
        problem = other_axes(_frame_of(message)) if self._assumes_axes else None
        if problem:
            found = [math.nan] * len(found)
        for row, (path, value) in enumerate(zip(paths, found, strict=True)):
            if cause := (self._check and self._check(message, path, value)) or _not_finite(path, value):
                found[row] = math.nan
                if (source.measures, row) != ("truth", 2):  # a true position is of use without its yaw
                    problem = problem or cause
        if source.measures == "truth":
            found += [math.nan] * (3 - len(found))
        claims = source.message_covariance and (source.type != NAV_SAT_FIX or message.position_covariance_type)
        return MessageReading(
            values=np.array(found),
            stamp=None if source.stamp == "arrival" else stamp_of(message) or _entry_stamp(message, paths[0]),
            covariance=self._covariance(message, paths) if claims else None,
            target=_target(message, chosen[-1]) if self._target else None,
            problem=problem,
        )

    def _covariance(self, message: Any, paths: Sequence[Path]) -> Floats | None:
        if self._chooses or not self._places:
            self._places = [variance_place(message, path) for path in paths]
        return claimed_covariance(message, self._places)

    def _local_metres(self, fix: Any) -> dict[str, float]:
        assert self._source.datum is not None
        # A receiver with no altitude sends NaN, and still knows its place on the ground.
        altitude = fix.altitude if math.isfinite(fix.altitude) else self._source.datum[2]
        east, north, up = local_metres((fix.latitude, fix.longitude, altitude), self._source.datum)
        return {"east": east, "north": north, "up": up if math.isfinite(fix.altitude) else math.nan}

    def _placed(self, error: InputError, key: str) -> InputError:
        local = "; a fix also has east, north and up" if self._source.type == NAV_SAT_FIX and key == "fields" else ""
        return InputError(f"{self._where}.{key}: {self._source.type} {error}{local}")


def stamp_of(message: Any) -> float | None:
    """Return the seconds in a message's header, or None if it has none or they are zero."""
    stamp = getattr(getattr(message, "header", message), "stamp", None)
    return getattr(stamp, "sec", 0) + 1e-9 * getattr(stamp, "nanosec", 0) or None


def targets_of(message: Any, field: str) -> list[str]:
    """Return what a message's readings are of, by a sensor's `target`. A field that it lacks is an InputError."""
    try:
        return [_target(message, path) for path in expand(message, _path(field))]
    except InputError as error:
        raise InputError(f"target: the message {error}") from None


@cache
def _path(field: str) -> Path:
    return parse_field(field, "the field")


def _entries(message: Any, paths: Sequence[Path]) -> list[tuple[Path, ...]]:
    """Return the paths of each reading in a message. A path without [*] serves them all."""
    expanded = [expand(message, path) for path in paths]
    if not all(expanded):
        return []
    counts = {spell(path): len(found) for path, found in zip(paths, expanded, strict=True) if EVERY in path}
    if len(set(counts.values())) > 1:
        raise InputError("has lists of unequal lengths: " + ", ".join(f"{n} of {path}" for path, n in counts.items()))
    count = max(counts.values(), default=1)
    return list(zip(*(found * (count // len(found)) for found in expanded), strict=True))


def _number(message: Any, path: Path, local: dict[str, float]) -> float:
    if len(path) == 1 and path[0] in local:
        return local[str(path[0])]
    value = follow(message, path)
    if not isinstance(value, _NUMBER):
        hint = f"; it has the fields {', '.join(inside)}" if (inside := field_names(value)) else ""
        raise InputError(f"has {spell(path)}, which is not a number{hint}")
    return float(value)


def _target(message: Any, path: Path) -> str:
    value = follow(message, path)
    if not isinstance(value, (str, *_NUMBER)):
        raise InputError(f"has {spell(path)}, which is neither a text nor a number")
    return label(value).removeprefix("/" if str(path[-1]).endswith("frame_id") else "")  # as ROS 1 wrote frames


def _not_finite(path: Path, value: float) -> str | None:
    if math.isfinite(value):
        return None
    return f"{spell(path[:-1])} is not a rotation" if path[-1] in ANGLES and path[:-1] else f"{spell(path)} is {value}"


def _frame_of(message: Any) -> str:
    return getattr(getattr(message, "header", None), "frame_id", "")


def _entry_stamp(message: Any, path: Path) -> float | None:
    """Return the stamp of the list entry that a path goes through, as in a TFMessage."""
    depth = next((depth for depth, part in enumerate(path) if isinstance(part, int)), None)
    return None if depth is None else stamp_of(follow(message, path[: depth + 1]))

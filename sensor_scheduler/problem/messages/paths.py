"""Paths into a message, such as `pose.pose.position.x`, `ranges[3]`, `velocity[name=wheel]` and `tags[*].id`."""

import math
import re
from collections.abc import Collection
from functools import cache
from typing import Any, NamedTuple

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem import values

ANGLES = ("roll", "pitch", "yaw")
_QUATERNION = ("x", "y", "z", "w")

# No name starts with an underscore, so a document cannot reach Python's internals.
_NAME = r"[a-z][a-z0-9_]*"
_STEP = re.compile(rf"({_NAME})(?:\[(?:([0-9]{{1,9}})|(\*)|({_NAME})=([^\[\]]+))\])?")
_PATH = re.compile(rf"{_STEP.pattern}(\.{_STEP.pattern})*")


class Match(NamedTuple):
    """The entry of a list whose `key` is `value`. The key is a list beside it, or else a field of each entry."""

    key: str
    value: str

    def __str__(self) -> str:
        return f"{self.key}={self.value}" if self.key else self.value


EVERY = Match("", "*")
Path = tuple[str | int | Match, ...]


class PastTheEnd(InputError):
    """A list is shorter than a path expects."""

    def __init__(self, message: str, length: int = 0) -> None:
        super().__init__(message)
        self.length = length


def parse_field(field: str, where: str) -> Path:
    """Split a field into its names and its choices of an entry."""
    if not _PATH.fullmatch(field):
        raise InputError(
            f"{where} {field!r} is not a message field, such as twist.twist.linear.x, ranges[3] or velocity[name=wheel]"
        )
    path: list[str | int | Match] = []
    for name, index, every, key, value in _STEP.findall(field):
        path += [name, *([int(index)] if index else [EVERY] if every else [Match(key, value)] if key else [])]
    if path.count(EVERY) > 1:
        raise InputError(f"{where} {field!r} has [*] more than once")
    return tuple(path)


def spell(path: Path) -> str:
    """Return a path as a document writes it."""
    return "".join(f".{part}" if isinstance(part, str) else f"[{part}]" for part in path).lstrip(".")


def follow(value: Any, path: Path) -> Any:
    """Walk down declared fields and numbered entries. The InputError for a wrong path reads "has no ..."."""
    for depth, part in enumerate(path):
        if isinstance(part, str) and part in field_names(value):
            value = getattr(value, part)
        elif isinstance(part, int) and is_list(value):
            if part >= len(value):
                length = len(value)
                raise PastTheEnd(f"has no {spell(path[: depth + 1])}, since the list has {length} entries", length)
            value = value[part]
        elif part in ANGLES and field_names(value) == _QUATERNION:
            value = euler_angles(value.x, value.y, value.z, value.w)[ANGLES.index(str(part))]
        else:
            known = [*field_names(value), *(ANGLES if field_names(value) == _QUATERNION else ())]
            hint = f"; {values.suggestion(str(part), known)}" if known else ""
            raise InputError(f"has no {spell(path[: depth + 1])}{hint}")
    return value


def expand(message: Any, path: Path) -> list[Path]:
    """Return the paths, with numbers for entries, that a path stands for in one message: none, one or, by [*], many."""
    for depth, part in enumerate(path):
        if isinstance(part, Match):
            entries = follow(message, path[:depth])
            if not is_list(entries):
                raise InputError(f"has no {spell(path[: depth + 1])}, since {spell(path[:depth])} is not a list")
            chosen = range(len(entries)) if part == EVERY else _matching(message, path[:depth], entries, part)
            return [found for i in chosen for found in expand(message, (*path[:depth], i, *path[depth + 1 :]))]
    return [path]


def label(value: Any) -> str:
    """Return a text or a number as the name that a document would give it."""
    if isinstance(value, str):
        return value
    return str(int(value)) if float(value).is_integer() else str(value)


def euler_angles(x: float, y: float, z: float, w: float) -> tuple[float, float, float]:
    """Return roll, pitch and yaw about the fixed axes (REP 103) of a quaternion of any length; NaN if that is zero."""
    norm = x * x + y * y + z * z + w * w
    if not 0 < norm < math.inf:
        return math.nan, math.nan, math.nan
    return (
        math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z),
        math.asin(max(-1.0, min(1.0, 2 * (w * y - x * z) / norm))),
        math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z),
    )


def field_names(value: Any) -> Collection[str]:
    """Return the fields that a message declares; none for anything else."""
    return _declared_fields(value.__class__)


def is_list(value: Any) -> bool:
    """Tell a message's lists, which may be arrays, from its other fields."""
    return hasattr(value, "__len__") and not isinstance(value, str)


def _matching(message: Any, path: Path, entries: Any, match: Match) -> list[int]:
    if len(entries) and match.key in field_names(entries[0]):
        keys = [getattr(entry, match.key) for entry in entries]
    elif len(entries):
        keys = follow(message, (*path[:-1], match.key))
    else:
        return []
    if not is_list(keys) or (len(keys) and (field_names(keys[0]) or is_list(keys[0]))):
        raise InputError(f"has no {spell((*path, match))}, since {match.key} does not name the entries")
    return [i for i, key in enumerate(keys[: len(entries)]) if label(key) == match.value][:1]


@cache
def _declared_fields(kind: Any) -> Collection[str]:
    if hasattr(kind, "get_fields_and_field_types"):
        return tuple(kind.get_fields_and_field_types())
    return tuple(name for name in getattr(kind, "__dataclass_fields__", ()) if name[0].islower())

"""Write what was learned into the user's own document, and leave the rest of it alone."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from sensor_scheduler.problem.robots.robot import Device, Mount, Odometry, Robot
from sensor_scheduler.problem.robots.team import Team

_TEXT = ("name", "to", "frame", "target", "topic", "fields", "sensors", "robots", "states", "active")
_BY_NAME = ("landmarks", "target_bias")  # mappings whose keys are the user's own


class Change(NamedTuple):
    """One key that has a new value. Both values are as a document spells them."""

    owner: str  # a robot, <robot>/odometry, or a sensor
    key: str
    before: Any
    after: Any


def edited(document: Mapping[str, Any], before: Team, after: Team) -> tuple[dict[str, Any], list[Change]]:
    """Return a copy of the document that `before` was read from, with the numbers of `after`."""
    result, changes = _copy(document), []
    for entry, old, new in zip(result["robots"], before.robots, after.robots, strict=True):
        for owner, part, old_keys, new_keys in _parts(entry, old, new):
            for key, value in new_keys.items():
                if value != old_keys[key]:
                    part[key] = value
                    changes.append(Change(owner, key, old_keys[key], value))
    return result, changes


def _parts(entry: dict[str, Any], old: Robot, new: Robot) -> Iterator[tuple[str, Any, dict[str, Any], dict[str, Any]]]:
    yield old.name, entry, _robot_keys(old), _robot_keys(new)
    if old.odometry and new.odometry:
        yield f"{old.name}/odometry", entry["odometry"], _odometry_keys(old.odometry), _odometry_keys(new.odometry)
    sensors = {f"{old.name}/{sensor['name']}": sensor for sensor in entry.get("sensors", [])}
    for first, second in zip(old.devices, new.devices, strict=True):
        yield first.name, sensors[first.name], _sensor_keys(first), _sensor_keys(second)


def _robot_keys(robot: Robot) -> dict[str, Any]:
    return {"noise": {key: _digits(noise) for key, noise in zip(robot.motion.noise_keys, robot.noise, strict=True)}}


def _odometry_keys(odometry: Odometry) -> dict[str, Any]:
    return {
        "gains": [_places(gain) for gain in odometry.gains],
        "bias": [_places(bias, 5) for bias in odometry.bias],
        "slip": _places(odometry.slip),
        "drag": _places(odometry.drag, 3),
        "delay": _places(odometry.delay, 3),
    }


def _sensor_keys(device: Device) -> dict[str, Any]:
    def each(numbers: list[float]) -> float | list[float]:
        return numbers[0] if len(numbers) == 1 else numbers

    mount, view = device.mount or Mount(), device.view._asdict()
    limits = {"range": math.inf, "angle": math.pi}
    return {
        "sigma": each([_digits(sigma) for sigma in device.sigma]),
        "sigma_per_metre": each([_digits(sigma) for sigma in device.sigma_per_metre]),
        "scale": each([_places(scale) for scale in device.scale]),
        "bias": each([_places(bias, 5) for bias in device.bias]),
        "target_bias": {name: _places(bias) for name, bias in device.target_bias.items() if bias},
        "depth": _places(device.depth, 3),
        "delay": _places(device.delay, 3),
        "mount": [_places(number) for number in (mount if mount.z else mount[:3])],
        "view": {key: _digits(edge) for key, edge in view.items() if edge < limits[key]},
        "detection": _digits(device.detection, 2),
    }


def _digits(number: float, digits: int = 3) -> float:
    return float(f"{number:.{digits}g}")


def _places(number: float, places: int = 4) -> float:
    return round(float(number), places) + 0.0  # which has no sign


def _copy(value: Any) -> Any:
    """Unlike deepcopy, this parts what YAML aliases share, so that each robot can have its own numbers."""
    if isinstance(value, Mapping):
        return {key: _copy(item) for key, item in value.items()}
    return [_copy(item) for item in value] if isinstance(value, (list, tuple)) else value


def as_typed(value: Any, key: str = "") -> Any:
    """Return a document with its numbers and flags as such. They are read from YAML as text, and would be quoted."""
    if isinstance(value, Mapping):
        return {name: as_typed(item, "" if key in _BY_NAME else name) for name, item in value.items()}
    if isinstance(value, list):
        return [as_typed(item, key) for item in value]
    if not isinstance(value, str) or key in _TEXT:
        return value
    with suppress(ValueError):
        return int(value) if value.lstrip("-").isdigit() else float(value)
    return {"true": True, "false": False}.get(value.lower(), value)

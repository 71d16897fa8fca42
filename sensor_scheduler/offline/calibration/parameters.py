"""The numbers of a document that bend a reading or a move, as opposed to those that say how noisy it is."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sensor_scheduler.offline.calibration.evidence import (
    FEWEST_READINGS,
    TRUE_YAW,
    Evidence,
    has_truth,
    is_truth,
)
from sensor_scheduler.problem.robots.geometry import YAW
from sensor_scheduler.problem.robots.robot import Device, Mount, Odometry, Robot
from sensor_scheduler.problem.robots.team import Team

_OF_THE_WORLD = ("position", "pose")  # the sensors that read the world's own coordinates

_Part = TypeVar("_Part", Device, Odometry)


class Parameter(NamedTuple):
    """One number of a sensor, or of a robot's odometry."""

    owner: str  # the sensor's name, or the robot's
    key: str
    entry: int | str | None  # within the key's list or mapping
    spread: float  # how far a data sheet or a tape measure is commonly off


def parameters(team: Team, evidence: Evidence) -> tuple[list[Parameter], list[Parameter]]:
    """Return those that the recording may tell, and those that it cannot.

    Without truth, time and heading are the odometry's, and the sensors are calibrated against that. Of any other two
    that can stand in for each other, the one of smaller spread will be left as it is.
    """
    free: list[Parameter] = []
    held: list[Parameter] = []
    for robot in team.robots:
        if robot.odometry:
            lacks = {"delay": not has_truth(robot), "slip": all(one.measures != TRUE_YAW for one in robot.devices)}
            for one in _of_odometry(robot.name):
                (held if lacks.get(one.key) else free).append(one)
        devices = [device for device in robot.devices if not is_truth(device)]
        # With neither truth nor odometry, time is the first sensor's.
        clock = devices[0].name if devices and not (robot.odometry or has_truth(robot)) else None
        for device in devices:
            seen = [device.targets[t] for t in np.unique(evidence.samples[device.name].targets) if device.targets]
            enough = len(evidence.samples[device.name].times) >= FEWEST_READINGS
            # With nothing of known size, a smaller world explains any data with less noise.
            sized = has_truth(robot) or len(team.landmarks.keys() & seen) > 1
            placed = has_truth(robot) or device.measures not in _OF_THE_WORLD
            lacks = {"scale": not sized, "bias": not placed, "delay": device.name == clock}
            for one in _of_sensor(robot, device, seen):
                (held if not enough or lacks.get(one.key) else free).append(one)
    return free, held


def values_of(team: Team, chosen: Iterable[Parameter]) -> list[float]:
    """Return what a team has for some parameters."""
    parts: dict[str, Any] = {robot.name: robot.odometry for robot in team.robots}
    parts.update({device.name: device for device in team.devices})
    return [_value(parts[one.owner], one) for one in chosen]


def with_values(team: Team, chosen: Sequence[Parameter], values: Iterable[float]) -> Team:
    """Return the team with other values for some parameters."""
    changes = defaultdict(list)
    for one, value in zip(chosen, values, strict=True):
        changes[one.owner].append((one, float(value)))

    def changed(part: _Part, owner: str) -> _Part:
        for one, value in changes[owner]:
            part = _with_value(part, one, value)
        return part

    def of_robot(robot: Robot) -> Robot:
        devices = tuple(changed(device, device.name) for device in robot.devices)
        return replace(robot, devices=devices, odometry=robot.odometry and changed(robot.odometry, robot.name))

    return replace(team, robots=tuple(map(of_robot, team.robots)))


def nudged(part: _Part, parameter: Parameter, by: float) -> _Part:
    """Return a sensor or an odometry with something added to one of its parameters."""
    return _with_value(part, parameter, _value(part, parameter) + by)


def _of_odometry(robot: str) -> Iterator[Parameter]:
    for i in range(2):
        yield Parameter(robot, "gains", i, 0.2)
        yield Parameter(robot, "bias", i, 0.03)
    yield Parameter(robot, "slip", None, 0.1)
    yield Parameter(robot, "drag", None, 0.5)
    yield Parameter(robot, "delay", None, 0.15)


def _of_sensor(robot: Robot, device: Device, seen: Sequence[str]) -> Iterator[Parameter]:
    name, kind, model = device.name, device.measures, device.model
    turns, ranges = YAW in robot.motion.axes, kind in ("range", "range_bearing")
    for i, sigma in enumerate(device.sigma):
        # An angle's bias is the mount's yaw, and a heading has no zero to be scaled about.
        if i not in model.angles:
            yield Parameter(name, "bias", i, max(0.2, 2 * sigma))
        if i not in model.angles or model.sees_targets:
            yield Parameter(name, "scale", i, (0.01 if kind in _OF_THE_WORLD else 0.1) * (abs(device.scale[i]) or 1))
    if kind == "range" and len(seen) > 1:
        yield from (Parameter(name, "target_bias", target, 0.2) for target in seen)
    if ranges and turns and device.view.angle < np.pi / 2:
        yield Parameter(name, "depth", None, 1.0)
    if turns and kind not in ("heading", "turn_rate"):
        yield from (Parameter(name, "mount", i, 0.3) for i in range(2))
    if kind not in ("position", "range", "turn_rate"):
        yield Parameter(name, "mount", 2, 0.2)
    if robot.noise or model.sees_targets:
        yield Parameter(name, "delay", None, 0.2)


def _value(part: Device | Odometry, parameter: Parameter) -> float:
    held = getattr(part, parameter.key)
    if isinstance(held, Mapping):
        return float(held.get(parameter.entry, 0))
    return float(held if parameter.entry is None else (held or Mount())[parameter.entry])  # type: ignore[index]


def _with_value(part: _Part, parameter: Parameter, value: float) -> _Part:
    held = getattr(part, parameter.key)
    whole: dict[str, Any] = {}
    if parameter.entry is None:
        whole[parameter.key] = value
    elif isinstance(held, Mapping):
        whole[parameter.key] = {**held, parameter.entry: value}
    else:
        entries = tuple(value if i == parameter.entry else old for i, old in enumerate(held or Mount()))
        whole[parameter.key] = Mount(*entries) if parameter.key == "mount" else entries
    return replace(part, **whole)

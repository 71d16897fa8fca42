"""Read a `robots` document."""

import math
from collections.abc import Mapping
from typing import Any

from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_LANDMARKS, MAX_ROBOTS, MAX_SENSOR_ROWS, MAX_STATES, MAX_TEAM_ROWS
from sensor_scheduler.problem import values
from sensor_scheduler.problem.robots import motion_models
from sensor_scheduler.problem.robots.device_document import Targets, numbers, parse_device
from sensor_scheduler.problem.robots.geometry import TURN_RATE, VX, VY, VZ, YAW
from sensor_scheduler.problem.robots.motion_models import MotionModel
from sensor_scheduler.problem.robots.robot import Odometry, Robot, Triple
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.source import Datum, parse_datum, parse_source

_TEAM_KEYS = ("robots", "landmarks", "dt", "datum", "format")
_MOTION_KEYS = ("motion", "dimensions", "start", "start_sigma", "noise", "odometry")
_ROBOT_KEYS = ("name", *_MOTION_KEYS, "truth", "sensors", "route", "speed")
_TOPIC_KEYS = ("topic", "type", "fields", "stamp")
_MOTIONS = ("unicycle", "constant_velocity", "static")
_DEFAULT_NOISE = {
    motion_models.UNICYCLE_ON_ODOMETRY: 0.05,
    motion_models.UNICYCLE: 0.3,
    motion_models.CONSTANT_VELOCITY: 0.5,
    motion_models.CONSTANT_VELOCITY_3D: 0.5,
}
_ANYWHERE = 1000.0  # metres: the standard deviation of a place that is not given
_MAX_SIGMA = 1e7  # past which rounding would swamp the first reading
_MAX_SIGMAS = {YAW: math.pi, TURN_RATE: 1.0}  # so that one large number can stand for every state


def parse_team(document: Any, where: str = "model") -> Team:
    """Read a model document that lists `robots`."""
    given = values.mapping(document, where, _TEAM_KEYS, required=("robots",))
    datum = parse_datum(given["datum"], f"{where}.datum") if "datum" in given else None
    landmarks = _parse_landmarks(given.get("landmarks", {}), f"{where}.landmarks")
    listed = values.sequence(given["robots"], f"{where}.robots")
    values.integer(len(listed), f"{where}: the number of robots", 1, MAX_ROBOTS)
    places = [f"{where}.robots[{r}]" for r in range(len(listed))]
    entries = [values.mapping(one, at, _ROBOT_KEYS, ("name", "motion")) for one, at in zip(listed, places, strict=True)]
    names = [values.name(entry["name"], f"{at}.name") for entry, at in zip(entries, places, strict=True)]
    values.require_distinct(names, f"{where}.robots")
    if shared := landmarks.keys() & names:
        raise InputError(f"{where}.landmarks has {min(shared)!r}, which is also a robot's name")

    targets, robots, rows = Targets([*landmarks, *names]), [], 0
    for name, entry, at in zip(names, entries, places, strict=True):
        robots.append(_parse_robot(name, entry, at, targets, datum))
        rows += sum(device.model.size * max(len(device.targets), 1) for device in robots[-1].devices)
        if rows > MAX_TEAM_ROWS:
            raise InputError(f"{at} takes the sensors' values past the limit of {MAX_TEAM_ROWS:,}; narrow each `to`")
    if not rows:
        raise InputError(f"{where}: no robot has `sensors` with anything to see, so there is nothing to schedule")
    team = Team(tuple(robots), landmarks, values.positive(given["dt"], f"{where}.dt") if "dt" in given else None, datum)
    values.require_distinct(team.names, f"{where}: sensors")
    _check_clusters(team, where)
    return team


def _parse_landmarks(value: Any, where: str) -> dict[str, Triple]:
    if not isinstance(value, Mapping):
        raise InputError(f"{where} must map names to [x, y], not {values.show(value)}")
    values.integer(len(value), f"{where}: their number", 0, MAX_LANDMARKS)
    return {values.name(name, f"a name in {where}"): _point(place, f"{where}.{name}") for name, place in value.items()}


def _point(value: Any, where: str) -> Triple:
    x, y, z, *_ = *numbers(value, where, (2, 3), "x, y and perhaps a height"), 0.0
    return x, y, z


def _parse_robot(name: str, entry: dict[str, Any], where: str, targets: Targets, datum: Datum | None) -> Robot:
    motion = _parse_motion(entry, where)
    start, start_sigma = _parse_start(entry, where, motion)
    noise = entry.get("noise", {})
    if noise and not motion.noise_keys:
        raise InputError(f"{where} is static, so it takes no `noise`")
    noise = values.mapping(noise, f"{where}.noise", motion.noise_keys)
    noise = {"sideways": noise.get("speed", _DEFAULT_NOISE.get(motion)), "turning": 0, **noise}
    listed = values.sequence(entry.get("sensors", []), f"{where}.sensors")
    devices = [parse_device(one, f"{where}.sensors[{j}]", name, motion, targets, datum) for j, one in enumerate(listed)]
    values.require_distinct([device.name for device in devices], f"{where}.sensors")
    # A sensor of other robots, where there are none yet, has nothing to be switched on for.
    devices = [device for device in devices if device.targets or not device.model.sees_targets]
    truth = values.mapping(entry.get("truth", {}), f"{where}.truth", _TOPIC_KEYS)
    route = values.sequence(entry.get("route", []), f"{where}.route")
    return Robot(
        name=name,
        motion=motion,
        start=start,
        start_sigma=start_sigma,
        noise=tuple(
            values.number(noise.get(key, _DEFAULT_NOISE[motion]), f"{where}.noise.{key}", 0)
            for key in motion.noise_keys
        ),
        odometry=_parse_odometry(entry["odometry"], f"{where}.odometry") if "odometry" in entry else None,
        truth=parse_source(truth, f"{where}.truth", 3, measures="truth", datum=datum),
        devices=tuple(devices),
        route=tuple(_point(point, f"{where}.route[{i}]") for i, point in enumerate(route)),
        speed=values.positive(entry["speed"], f"{where}.speed") if "speed" in entry else None,
    )


def _parse_motion(entry: dict[str, Any], where: str) -> MotionModel:
    kind = values.name(entry["motion"], f"{where}.motion")
    if kind not in _MOTIONS:
        raise InputError(f"{where}.motion {kind!r} is unknown; {values.suggestion(kind, _MOTIONS)}")
    dimensions = values.integer(entry.get("dimensions", 2), f"{where}.dimensions", 2, 3)
    if dimensions == 3 and kind != "constant_velocity":
        raise InputError(f"{where}.dimensions is 3, which needs `motion: constant_velocity`")
    if "odometry" in entry and kind != "unicycle":
        raise InputError(f"{where}.odometry needs `motion: unicycle`; otherwise list it as a sensor of `velocity`")
    if kind == "unicycle":
        return motion_models.UNICYCLE_ON_ODOMETRY if "odometry" in entry else motion_models.UNICYCLE
    if kind == "static":
        return motion_models.STATIC
    return motion_models.CONSTANT_VELOCITY_3D if dimensions == 3 else motion_models.CONSTANT_VELOCITY


def _parse_start(entry: dict[str, Any], where: str, motion: MotionModel) -> tuple[tuple[float, ...], ...]:
    """Both lists may stop after the pose. A pose that is not given at all is unknown."""
    n, meaning = len(motion.states), ", ".join(motion.states)
    pose = sum(axis not in (VX, VY, VZ, TURN_RATE) for axis in motion.axes)
    start = numbers(entry.get("start", 0), f"{where}.start", (n, pose, 2), meaning, one_for_all=True)
    usual = [1.0 if "start" in entry or i >= pose else _ANYWHERE for i in range(n)]
    if YAW in motion.axes:
        usual[2] = 0.3 if "start" in entry and len(start) > 2 else math.pi
    at = f"{where}.start_sigma"
    sigma = numbers(entry.get("start_sigma", usual), at, (n, pose), meaning, one_for_all=True, minimum=0)
    sigma = (*sigma, *usual[len(sigma) :])
    limits = [_MAX_SIGMAS.get(axis, _MAX_SIGMA) for axis in motion.axes]
    return (*start, *[0.0] * (n - len(start))), tuple(map(min, sigma, limits))


def _parse_odometry(value: Any, where: str) -> Odometry:
    given = values.mapping(value, where, (*_TOPIC_KEYS, "gains", "bias", "slip", "drag", "delay"))

    def pair(key: str, default: float) -> tuple[float, float]:
        speed, turn = numbers(given.get(key, default), f"{where}.{key}", (2,), "speed and turn rate", one_for_all=True)
        return speed, turn

    return Odometry(
        source=parse_source(given, where, 2, measures="odometry"),
        gains=pair("gains", 1),
        bias=pair("bias", 0),
        slip=values.number(given.get("slip", 0), f"{where}.slip"),
        drag=values.number(given.get("drag", 0), f"{where}.drag"),
        delay=values.number(given.get("delay", 0), f"{where}.delay"),
    )


def _check_clusters(team: Team, where: str) -> None:
    structure = team.arrays.structure
    for states, rows in zip(structure.partition.members, structure.row_partition.members, strict=True):
        for size, limit, kind in ((states.shape[1], MAX_STATES, "states"), (rows.shape[1], MAX_SENSOR_ROWS, "rows")):
            if size > limit:
                name = team.robots[team.arrays.state_robot[states[0, 0]]].name
                raise InputError(
                    f"{where}: {name} and the robots that it is tied to by `to` have {size:,} {kind} together,"
                    f" over the limit of {limit:,}; narrow each `to`"
                )

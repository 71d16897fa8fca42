"""Read one sensor of a `robots` document."""

import math
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem import values
from sensor_scheduler.problem.robots.geometry import YAW, Z
from sensor_scheduler.problem.robots.measurement_models import MEASUREMENT_MODELS, MeasurementModel
from sensor_scheduler.problem.robots.motion_models import UNICYCLE_ON_ODOMETRY, MotionModel
from sensor_scheduler.problem.robots.robot import Device, Mount, View
from sensor_scheduler.problem.source import SOURCE_KEYS, TIMING_KEYS, Datum, parse_source, parse_timing

_TARGET_KEYS = ("to", "target", "each", "view", "depth", "target_bias", "sigma_per_metre")
_OWN_KEYS = ("name", "measures", "sigma", "energy", "mount", "frame", "scale", "bias", "delay", "detection")
_KEYS = (*_OWN_KEYS, *_TARGET_KEYS, *SOURCE_KEYS, *TIMING_KEYS)
_MIN_SIGMA = 1e-9


class Targets:
    """The names of a team's landmarks and robots, and what each glob matches among them."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._matches = {name: [name] for name in names}  # an exact name is never read as a glob

    def matching(self, patterns: Sequence[str], own: str, where: str) -> tuple[str, ...]:
        """Return what some patterns match, but for the sensor's own robot. A glob may match nothing yet."""
        for pattern in patterns:
            if pattern not in self._matches:
                if not set(pattern) & set("*?["):
                    advice = values.suggestion(pattern, self._names)
                    raise InputError(f"{where} has {pattern!r}, which is no landmark or robot; {advice}")
                self._matches[pattern] = [name for name in self._names if fnmatchcase(name, pattern)]
        return tuple(dict.fromkeys(name for pattern in patterns for name in self._matches[pattern] if name != own))


def parse_device(
    value: Any, where: str, robot: str, motion: MotionModel, targets: Targets, datum: Datum | None
) -> Device:
    """Read an entry of a robot's `sensors`."""
    entry = values.mapping(value, where, _KEYS, required=("name", "measures", "sigma"))
    measures = values.name(entry["measures"], f"{where}.measures")
    model = _parse_model(entry, where, measures, motion)
    seen = _parse_targets(entry, where, model, robot, targets)

    def per_value(key: str, default: float, minimum: float = -math.inf) -> tuple[float, ...]:
        meaning = f"one for each value of a {measures} reading"
        given = entry.get(key, default)
        return numbers(given, f"{where}.{key}", (model.size,), meaning, one_for_all=True, minimum=minimum)

    detection = values.positive(entry.get("detection", 1), f"{where}.detection")
    if detection > 1:
        raise InputError(f"{where}.detection is the chance of a reading, so at most 1, not {detection:g}")
    mount = numbers(entry["mount"], f"{where}.mount", (3, 2, 4), "x, y, yaw and perhaps z") if "mount" in entry else ()
    return Device(
        name=f"{robot}/{values.name(entry['name'], f'{where}.name')}",
        measures=measures,
        model=model,
        sigma=per_value("sigma", 1, _MIN_SIGMA),
        sigma_per_metre=per_value("sigma_per_metre", 0, 0),
        scale=per_value("scale", 1),
        bias=per_value("bias", 0),
        target_bias=_parse_target_bias(entry.get("target_bias", {}), f"{where}.target_bias"),
        delay=values.number(entry.get("delay", 0), f"{where}.delay"),
        depth=values.number(entry.get("depth", 0), f"{where}.depth"),
        mount=Mount(*mount) if mount else None,
        frame=values.name(entry["frame"], f"{where}.frame") if "frame" in entry else None,
        view=_parse_view(entry.get("view", {}), f"{where}.view"),
        detection=detection,
        targets=seen,
        each=values.flag(entry.get("each", False), f"{where}.each"),
        energy=values.number(entry.get("energy", 1.0), f"{where}.energy", 0),
        source=parse_source(entry, where, model.size, measures=measures, datum=datum),
        timing=parse_timing(entry, where),
    )


def numbers(
    value: Any, where: str, sizes: Sequence[int], meaning: str, *, one_for_all: bool = False, minimum: float = -math.inf
) -> tuple[float, ...]:
    """Read a list of one of some lengths. With `one_for_all`, a bare number stands for a list of the first."""
    if one_for_all and not isinstance(value, (list, tuple, np.ndarray)):
        return (values.number(value, where, minimum),) * sizes[0]
    listed = values.sequence(value, where)
    if len(listed) not in sizes:
        expected = " or ".join(map(str, sorted(set(sizes))))
        raise InputError(f"{where} has {len(listed)} entries, but takes {expected}: {meaning}")
    return tuple(values.number(item, f"{where}[{i}]", minimum) for i, item in enumerate(listed))


def _parse_model(entry: dict[str, Any], where: str, measures: str, motion: MotionModel) -> MeasurementModel:
    if measures not in MEASUREMENT_MODELS:
        raise InputError(f"{where}.measures {measures!r} is unknown; {values.suggestion(measures, MEASUREMENT_MODELS)}")
    kind, in_plane, in_space = MEASUREMENT_MODELS[measures]
    if not set(kind.needs) <= set(motion.axes):
        advice = "use `motion: unicycle`"
        if motion is UNICYCLE_ON_ODOMETRY and YAW not in kind.needs:
            advice = "a robot on `odometry` takes that as known, so leave out one or the other"
        raise InputError(
            f"{where} measures {measures}, but its robot's states are {', '.join(motion.states)}; {advice}"
        )
    sizes = in_space if Z in motion.axes else in_plane
    lengths = [len(entry[key]) for key in ("fields", "sigma") if isinstance(entry.get(key), (list, tuple))]
    return kind(next((length for length in lengths if length in sizes), sizes[0]))


def _parse_targets(
    entry: dict[str, Any], where: str, model: MeasurementModel, robot: str, targets: Targets
) -> tuple[str, ...]:
    if not model.sees_targets:
        for key in entry.keys() & _TARGET_KEYS:
            raise InputError(f"{where} has `{key}`, which is for sensors that see landmarks or other robots")
        return ()
    if "to" not in entry:
        raise InputError(f"{where} needs `to`: the landmarks and robots that it can see, by name or glob")
    patterns = values.names(entry["to"], f"{where}.to")
    seen = targets.matching(patterns, robot, f"{where}.to")
    if len(seen) > 1 and "topic" in entry and "target" not in entry:
        raise InputError(f"{where} can see {len(seen)} targets, so it needs `target`: the field that names each")
    return seen


def _parse_view(value: Any, where: str) -> View:
    given = values.mapping(value, where, View._fields)
    view = View(**{key: values.positive(limit, f"{where}.{key}") for key, limit in given.items()})
    if view.angle > 2 * math.pi:
        raise InputError(f"{where}.angle is {view.angle:g}, but it is in radians, to either side")
    return view


def _parse_target_bias(value: Any, where: str) -> dict[str, float]:
    if not isinstance(value, Mapping):
        raise InputError(f"{where} must map targets' names to numbers, not {values.show(value)}")
    return {values.name(name, where): values.number(bias, f"{where}.{name}") for name, bias in value.items()}

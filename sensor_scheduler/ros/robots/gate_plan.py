"""The gates that a model needs."""

from typing import Any

from sensor_scheduler.errors import InputError
from sensor_scheduler.online.sensors.gate_report import EVERY_TARGET
from sensor_scheduler.problem import values
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.source import Source
from sensor_scheduler.problem.system import System
from sensor_scheduler.ros.topic_names import topic_parts


def plan_gates(model: System, robot: str = "") -> dict[str, dict[str, Any]]:
    """Return each gate's parameters by its node's name: one for each topic of a robot's sensors, or of everyone's.

    A gate passes `<topic>/raw` to `<topic>`. A topic that also carries odometry or the truth gets none.
    """
    shared: dict[str, dict[str, Source]] = {}
    for name, source in _sources(model).items():
        shared.setdefault(source.topic, {})[name] = source
    for member in model.robots if isinstance(model, Team) else ():
        for always in (member.odometry and member.odometry.source, member.truth):
            shared.pop(always.topic if always else "", None)
    groups = [group for group in shared.values() if not robot or any(f"{n}/".startswith(f"{robot}/") for n in group)]
    if not groups:
        robots = {name.split("/")[0] for group in shared.values() for name in group}
        if robots:
            raise InputError(f"robot {robot!r} has no sensor to gate; {values.suggestion(robot, sorted(robots))}")
        raise InputError("no sensor of the model has a `topic` of its own, so there is nothing to gate")
    stems = [next(iter(group)).removesuffix(EVERY_TARGET).replace("/", " ") for group in groups]
    parts = topic_parts(stems)
    return {f"{parts[stem]}_gate": _parameters(group) for stem, group in zip(stems, groups, strict=True)}


def _sources(model: System) -> dict[str, Source]:
    if isinstance(model, Team):
        return {one.name + EVERY_TARGET * one.each: one.source for one in model.devices if one.source}
    return {sensor.name: sensor.source for sensor in model.sensors if sensor.source}


def _parameters(group: dict[str, Source]) -> dict[str, Any]:
    (name, source), *others = group.items()
    parameters: dict[str, Any] = {"sensors": list(group)} if others else {"sensor": name}
    parameters |= {"input_topic": f"{source.topic}/raw", "output_topic": source.topic, "type": source.type}
    if all(one.stamp == "arrival" for one in group.values()):
        parameters["stamp"] = "arrival"
    if source.target and all(n.endswith(EVERY_TARGET) and one.target == source.target for n, one in group.items()):
        parameters["target"] = source.target
    return parameters

"""A recording as arrays, for a few robots at a time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.offline.team_recording import Reading, TeamRecording, Truth
from sensor_scheduler.problem.blocks import components
from sensor_scheduler.problem.robots.geometry import YAW, Z
from sensor_scheduler.problem.robots.measurement_models import Heading, MeasurementModel, Position
from sensor_scheduler.problem.robots.robot import Device, Robot
from sensor_scheduler.problem.robots.team import Team

TRUE_POSITION, TRUE_YAW = "true position", "true yaw"  # what the sensors that stand for the truth measure
FEWEST_READINGS = 20  # of a sensor, to learn anything about it

_GROUP_STATES = 18  # Up to here, Python's overhead outweighs the algebra, so unrelated robots are best done together.
_TRUTH_SIGMA = 0.005  # metres or radians, to begin with


class Samples(NamedTuple):
    """One sensor's k readings, by time."""

    times: Floats
    targets: Indices  # among the sensor's own; 0 where it has none
    values: Floats  # k x size
    stated: Floats  # k x size: the variances that its messages give, or NaN

    def only(self, chosen: Bools | Indices) -> "Samples":
        """Return some of them."""
        return Samples._make(array[chosen] for array in self)


@dataclass(frozen=True)
class Evidence:
    """Times are in seconds from the recording's start."""

    knots: Floats  # the evenly spaced times at which states are estimated
    samples: dict[str, Samples]  # by sensor
    twists: dict[str, Floats]  # by robot: k x (time, speed, turn rate)

    def nearest(self, times: Floats) -> Indices:
        """Return the knot nearest to each time."""
        return np.clip(np.rint(times / self.knots[1]), 0, len(self.knots) - 1).astype(np.intp)

    def thinned(self, most: int) -> "Evidence":
        """Return it with at most so many readings of each sensor."""
        rng, samples = np.random.default_rng(0), {}
        for name, own in self.samples.items():
            samples[name] = own.only(np.sort(rng.permutation(len(own.times))[:most]))
        return replace(self, samples=samples)


def is_truth(device: Device) -> bool:
    """Say whether a sensor stands for the truth."""
    return device.measures in (TRUE_POSITION, TRUE_YAW)


def has_truth(robot: Robot) -> bool:
    """Say whether the recording has a robot's true position."""
    return any(map(is_truth, robot.devices))


def groups(team: Team, recording: TeamRecording) -> Iterator[tuple[Team, Evidence]]:
    """Yield teams that saw nothing of each other, with what they recorded.

    Robots and sensors that recorded nothing are left out, and the truth becomes further sensors.
    """
    start, seconds = recording.start, recording.end - recording.start
    spacing = min(max(team.dt or 1.0, 0.25), 0.5)
    knots = spacing * np.arange(int(seconds / spacing) + 2.0)
    twists, readings = defaultdict(list), defaultdict(list)
    for twist in recording.odometry:
        twists[twist.robot].append((twist.stamp - start, *twist.values))
    for reading in recording.readings:
        if len(reading.values):
            readings[reading.name].append(reading)

    for robots in _packed([robot for robot in team.robots if not robot.odometry or robot.name in twists], readings):
        known, members = {None, *team.landmarks, *(robot.name for robot in robots)}, []
        evidence = Evidence(knots, {}, {robot.name: np.array(twists[robot.name]) for robot in robots if robot.odometry})
        for robot in robots:
            found = []
            for device in robot.devices:
                if own := [reading for reading in readings[device.name] if reading.target in known]:
                    device = replace(device, targets=tuple(name for name in device.targets if name in known))
                    found.append((device, _samples(device, own, start)))
            if robot.name in recording.truth:
                found += _truth_sensors(robot, recording.truth[robot.name], start, evidence)
            evidence.samples.update({device.name: samples for device, samples in found})
            members.append(replace(robot, devices=tuple(device for device, _ in found)))
        if evidence.samples:
            yield replace(team, robots=tuple(members)), evidence


def _packed(robots: Sequence[Robot], readings: dict[str, list[Reading]]) -> list[list[Robot]]:
    number = {robot.name: r for r, robot in enumerate(robots)}
    links = {
        (r, number[reading.target])
        for r, robot in enumerate(robots)
        for device in robot.devices
        for reading in readings[device.name]
        if reading.target in number
    }
    if not robots:
        return []
    labels = components(len(robots), *np.array(list(links), np.intp).reshape(-1, 2).T)
    packs: list[list[Robot]] = []
    for label in dict.fromkeys(labels):
        cluster = [robot for robot, own in zip(robots, labels, strict=True) if own == label]
        if packs and sum(len(robot.start) for robot in packs[-1] + cluster) <= _GROUP_STATES:
            packs[-1] += cluster
        else:
            packs.append(cluster)
    return packs


def _samples(device: Device, readings: Sequence[Reading], start: float) -> Samples:
    number: dict[str | None, int] = {name: t for t, name in enumerate(device.targets)}
    unknown = np.full(device.model.size, np.nan)
    return Samples(
        np.array([reading.stamp for reading in readings]) - start,
        np.array([number.get(reading.target, 0) for reading in readings], np.intp),
        np.array([reading.values for reading in readings]),
        np.array([unknown if reading.V is None else reading.V.diagonal() for reading in readings]),
    )


def _truth_sensors(robot: Robot, truth: Truth, start: float, evidence: Evidence) -> list[tuple[Device, Samples]]:
    """Of the truth, the sample nearest to each knot is enough."""
    times, found = truth.stamps - start, []
    knots = evidence.nearest(times)
    gaps = np.abs(times - evidence.knots[knots])
    order = np.lexsort((gaps, knots))
    chosen = order[np.unique(knots[order], return_index=True)[1]]
    chosen = chosen[gaps[chosen] <= evidence.knots[1] / 2]
    size = 3 if Z in robot.motion.axes and np.isfinite(truth.poses[:, Z]).any() else 2
    kinds: list[tuple[str, MeasurementModel, slice]] = [(TRUE_POSITION, Position(size), slice(size))]
    if YAW in robot.motion.axes:
        kinds.append((TRUE_YAW, Heading(1), slice(YAW, YAW + 1)))
    for measures, model, columns in kinds:
        own = chosen[np.isfinite(truth.poses[chosen, columns]).all(1)]
        if len(own) < 2:
            break
        values, zeros = truth.poses[own, columns], (0.0,) * model.size
        device = Device(
            name=f"{robot.name}/{measures}",
            measures=measures,
            model=model,
            sigma=(_TRUTH_SIGMA,) * model.size,
            sigma_per_metre=zeros,
            scale=(1.0,) * model.size,
            bias=zeros,
        )
        found.append((device, Samples(times[own], np.zeros(len(own), np.intp), values, np.full_like(values, np.nan))))
    return found

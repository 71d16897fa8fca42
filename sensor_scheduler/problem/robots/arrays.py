"""A team as arrays, so that all robots of a kind move, and all sensors of a kind read, in one call."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats, Indices
from sensor_scheduler.problem.blocks import Structure, components
from sensor_scheduler.problem.robots.geometry import BODY_SIZE, with_direction
from sensor_scheduler.problem.robots.measurement_models import Calibration, MeasurementModel, Prediction
from sensor_scheduler.problem.robots.motion_models import MotionModel
from sensor_scheduler.problem.robots.robot import Robot, Triple, padded
from sensor_scheduler.problem.sensor import Sensor

PLANNED_TARGETS = 8  # of one sensor in one step. More would slow the solver, and hardly change its choice.


class MotionGroup(NamedTuple):
    """The robots that share a motion model."""

    model: MotionModel
    robots: Indices
    states: Indices  # robots x n
    noise: Floats  # robots x noise_keys


class SensorGroup(NamedTuple):
    """The sensors that share a measurement model and a number of targets."""

    model: MeasurementModel
    sensors: Indices
    devices: Indices
    targets: Indices  # sensors x targets; one column of -1 where there are none


class TeamArrays:
    """Targets are numbered: the robots, then the landmarks. As a state or a target, -1 is none."""

    def __init__(
        self,
        robots: Sequence[Robot],
        landmarks: Mapping[str, Triple],
        sensors: tuple[Sensor, ...],
        channels: Sequence[tuple[int, tuple[str, ...]]],
    ) -> None:
        self._sensors = sensors
        self.body_states = np.full((len(robots), BODY_SIZE), -1, np.intp)
        self.state_robot = np.arange(len(robots)).repeat([len(robot.start) for robot in robots])
        axes = [axis for robot in robots for axis in robot.motion.axes]
        self.body_states[self.state_robot, axes] = np.arange(len(axes))
        self.motions = tuple(self._motion_group(model, robots) for model in dict.fromkeys(r.motion for r in robots))
        self.motion_of, self.place_in_motion = np.zeros((2, len(robots)), np.intp)
        for g, group in enumerate(self.motions):
            self.motion_of[group.robots], self.place_in_motion[group.robots] = g, np.arange(len(group.robots))

        self.target_numbers = {name: t for t, name in enumerate([*(robot.name for robot in robots), *landmarks])}
        self.target_states = np.vstack([self.body_states[:, :3], np.full((len(landmarks) + 1, 3), -1)])
        self._fixed = np.array([*[(0.0, 0.0, 0.0)] * len(robots), *landmarks.values(), (0.0, 0.0, 0.0)])

        devices = [device for robot in robots for device in robot.devices]
        self.device_robot = np.arange(len(robots)).repeat([len(robot.devices) for robot in robots])
        self._calibration = Calibration(*map(np.array, zip(*(device.calibration for device in devices), strict=True)))
        self._sigma = np.array([(padded(device.sigma), padded(device.sigma_per_metre)) for device in devices])
        self.view = np.array([device.view for device in devices])  # devices x (range, angle)
        self.detection = np.array([device.detection for device in devices])

        self.sensor_device = np.array([d for d, _ in channels], np.intp)
        kinds: dict[tuple[MeasurementModel, int], list[tuple[int, int, list[int]]]] = {}
        for j, (d, names) in enumerate(channels):
            targets = [self.target_numbers[name] for name in names] or [-1]
            kinds.setdefault((devices[d].model, len(targets)), []).append((j, d, targets))
        self.sensor_groups = tuple(
            SensorGroup(model, *map(np.array, zip(*members, strict=True))) for (model, _), members in kinds.items()
        )

    @cached_property
    def structure(self) -> Structure:
        """The clusters of robots that see each other. Its sensors have the rows that plans use."""
        count = len(self.body_states)
        carriers, sizes = np.zeros((2, len(self._sensors)), np.intp)
        observers, seen = [], []
        for model, sensors, devices, targets in self.sensor_groups:
            carriers[sensors] = self.device_robot[devices]
            sizes[sensors] = model.size * min(targets.shape[1], PLANNED_TARGETS)
            i, t = np.nonzero((targets >= 0) & (targets < count))
            observers.append(carriers[sensors[i]])
            seen.append(targets[i, t])
        clusters = components(count, np.concatenate(observers), np.concatenate(seen))
        ends = zip(self._sensors, sizes.tolist(), sizes.cumsum().tolist(), strict=True)
        planned = tuple(replace(sensor, rows=slice(end - size, end)) for sensor, size, end in ends)
        return Structure.of(planned, clusters[self.state_robot], clusters[carriers])

    def states_of(self, robot: int) -> Indices:
        """Return one robot's states."""
        states: Indices = self.motions[self.motion_of[robot]].states[self.place_in_motion[robot]]
        return states

    def columns(self, devices: Indices, targets: Indices) -> Indices:
        """Return the states behind the columns of k predictions' J, k x 11."""
        return np.concatenate([self.body_states[self.device_robot[devices]], self.target_states[targets]], 1)

    def predict(self, model: MeasurementModel, devices: Indices, targets: Indices, at: Floats) -> Prediction:
        """Return what k devices of one kind read of k targets. `at` is the state at their `columns`, 0 where none."""
        calibration = Calibration(*[numbers[devices] for numbers in self._calibration])
        return model.predict(at[:, :BODY_SIZE], at[:, BODY_SIZE:] + self._fixed[targets], calibration)

    def variances(self, devices: Indices, prediction: Prediction) -> Floats:
        """Return the noise of each of those readings' values, k x size."""
        sigma = self._sigma[devices, :, : prediction.values.shape[1]]
        variances: Floats = sigma[:, 0] ** 2 + sigma[:, 1] ** 2 * (prediction.offset**2).sum(1, keepdims=True)
        return variances

    def spread(self, targets: Indices, at: Floats, P: Floats) -> tuple[Floats, Floats]:
        """Return the variances of k targets' places from their observers: along the line of sight, and across it.

        `at` and P are the mean and the covariance at their `columns`.
        """
        own, other = slice(0, 2), slice(BODY_SIZE, BODY_SIZE + 2)
        D = P[:, own, own] + P[:, other, other] - P[:, own, other] - P[:, other, own]
        line = with_direction(at[:, other] + self._fixed[targets, :2] - at[:, own])
        along = ((D @ line[:, :, None])[:, :, 0] * line).sum(1) / ((line * line).sum(1) + 1e-300)
        return np.maximum(along, 0), np.maximum(D[:, 0, 0] + D[:, 1, 1] - along, 0)

    def positions(self, x: Floats) -> Floats:
        """Return where every target is at a state, targets x 3."""
        positions: Floats = (values_at(x, self.target_states) + self._fixed)[:-1]
        return positions

    def _motion_group(self, model: MotionModel, robots: Sequence[Robot]) -> MotionGroup:
        members = np.array([r for r, robot in enumerate(robots) if robot.motion is model])
        noise = np.array([robots[r].noise for r in members])
        return MotionGroup(model, members, self.body_states[members][:, model.axes], noise)


def values_at(x: Floats, states: Indices) -> Floats:
    """Return x[..., states], with 0 for -1."""
    return np.where(states >= 0, x[..., states], 0.0)

"""Where a team was throughout a recording, and how far its motion and its readings differ from that."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.offline.calibration.dead_reckoning import DeadReckoning
from sensor_scheduler.offline.calibration.evidence import Evidence
from sensor_scheduler.problem.robots.geometry import BODY_SIZE, YAW, Z, wrap
from sensor_scheduler.problem.robots.motion_models import Move
from sensor_scheduler.problem.robots.robot import Device, Odometry, Robot
from sensor_scheduler.problem.robots.team import Team


class Residuals(NamedTuple):
    """By how much k things of m values exceed their predictions."""

    values: Floats  # k x m
    J: Floats  # k x m x c: the Jacobian of the predictions by some states
    columns: Indices  # k x c: those states, as knot x the team's n + state


class Sightings(NamedTuple):
    """A sensor's readings, against the tracks."""

    residuals: Residuals
    variances: Floats  # k x m
    offsets: Floats  # k x 3: each target in the sensor's frame


@dataclass(frozen=True, eq=False)
class Tracks:
    """Between knots, a robot moves from the nearest one as its motion model says."""

    team: Team
    evidence: Evidence
    x: Floats  # knots x n
    _reckonings: dict[tuple[str, Odometry], DeadReckoning] = field(default_factory=dict, init=False)

    @cached_property
    def states(self) -> dict[str, Indices]:
        """Each robot's columns of x."""
        ends = np.cumsum([len(robot.start) for robot in self.team.robots])
        return {r.name: np.arange(end - len(r.start), end) for r, end in zip(self.team.robots, ends, strict=True)}

    def moves(self, robot: Robot, noise: tuple[float, ...] | None = None) -> tuple[Residuals, Move]:
        """Compare each knot with the move from the one before."""
        knots, own = self.evidence.knots, self.states[robot.name]
        before = np.arange(len(knots) - 1)
        move = self.move(robot, before, knots[1:], noise)
        residuals = self.x[1:, own] - move.x
        if YAW in robot.motion.axes:
            residuals[:, 2] = wrap(residuals[:, 2])
        J = np.concatenate([move.F, np.broadcast_to(-np.eye(len(own)), move.F.shape)], 2)
        return Residuals(residuals, J, before[:, None] * self.team.n + np.append(own, own + self.team.n)), move

    def sightings(self, robot: Robot, device: Device, knots: Indices | None = None) -> Sightings:
        """Compare a sensor's readings with their predictions, each from a knot: by default the nearest."""
        samples = self.evidence.samples[device.name]
        times = samples.times - device.delay
        knots = self.evidence.nearest(times) if knots is None else knots
        own = self.move(robot, knots, times)
        places = np.array([self.team.landmarks.get(name, (0, 0, 0)) for name in device.targets] or [(0, 0, 0)], float)
        places = places[samples.targets]
        others = [other for other in self.team.robots if other.name in device.targets]
        widest = max((len(other.start) for other in others), default=0)
        by_other, other_states = np.zeros((len(times), 3, widest)), np.zeros((len(times), widest), np.intp)
        for other in others:
            seen = samples.targets == device.targets.index(other.name)
            move, d = self.move(other, knots[seen], times[seen]), 2 + (Z in other.motion.axes)
            places[seen, :d], by_other[seen, :d, : len(other.start)] = move.x[:, :d], move.F[:, :d]
            other_states[seen, : len(other.start)] = self.states[other.name]

        predicted, J, offsets = device.model.predict(robot.body(own.x), places, device.calibration)
        if device.target_bias:
            predicted[:, 0] += np.take([device.target_bias.get(name, 0) for name in device.targets], samples.targets)
        J = np.concatenate([J[:, :, robot.motion.axes] @ own.F, J[:, :, BODY_SIZE:] @ by_other], 2)
        states = np.hstack([np.broadcast_to(self.states[robot.name], own.x.shape), other_states])
        variances = np.square(device.sigma) + np.square(device.sigma_per_metre) * (offsets**2).sum(1, keepdims=True)
        return Sightings(
            Residuals(device.model.residual(samples.values, predicted), J, knots[:, None] * self.team.n + states),
            np.where(np.isnan(samples.stated), variances, samples.stated),
            offsets,
        )

    def move(self, robot: Robot, knots: Indices, times: Floats, noise: tuple[float, ...] | None = None) -> Move:
        """Move a robot from each of some knots to its own time, with its own noise or another."""
        starts = self.evidence.knots[knots]
        travel = self._reckoning(robot).travel(starts, times) if robot.odometry else np.zeros((len(times), 3))
        noises = np.broadcast_to(robot.noise if noise is None else noise, (len(times), len(robot.noise)))
        return robot.motion.move(self.x[knots[:, None], self.states[robot.name]], times - starts, noises, travel)

    def guessed(self, robot: Robot) -> Bools:
        """Say which moves from knot to knot lack the odometry that they need."""
        knots = self.evidence.knots
        if not robot.odometry:
            return np.zeros(len(knots) - 1, bool)
        return self._reckoning(robot).is_silent(knots[:-1], knots[1:])

    def _reckoning(self, robot: Robot) -> DeadReckoning:
        assert robot.odometry
        if (key := (robot.name, robot.odometry)) not in self._reckonings:
            self._reckonings[key] = DeadReckoning(robot.odometry, self.evidence.twists[robot.name])
        return self._reckonings[key]

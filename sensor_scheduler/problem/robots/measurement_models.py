"""What sensors read. Each model works on k readings at once, from body vectors and so for any motion model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.problem.robots.geometry import (
    BODY_SIZE,
    TURN_RATE,
    VX,
    VZ,
    YAW,
    X,
    Y,
    Z,
    left_of,
    rotation,
    turned,
    with_direction,
    wrap,
)


class Calibration(NamedTuple):
    """The numbers of k sensors, or of one for all. A sensor reads scale x the ideal value + bias."""

    mount: Floats  # k x 4: x, y, z and yaw on the robot
    scale: Floats  # k x 3, of which the reading's size is used
    bias: Floats  # k x 3
    depth: Floats  # k: 0 where a range is the distance, and 1 where it is measured along the sensor's x axis


class Prediction(NamedTuple):
    """What k sensors should read."""

    values: Floats  # k x size
    J: Floats  # k x size x 11: by the robot's body vector, and then by the target's x, y and z
    offset: Floats  # k x 3: the target in the sensor's frame; zero without one


@dataclass(frozen=True)
class MeasurementModel(ABC):
    """A kind of sensor, whose readings have `size` values."""

    size: int

    angles: ClassVar[tuple[int, ...]] = ()  # the values that wrap
    needs: ClassVar[tuple[int, ...]] = ()  # the entries of the body vector that must be states
    sees_targets: ClassVar[bool] = False

    def predict(self, body: Floats, target: Floats, calibration: Calibration) -> Prediction:
        """Return the readings of robots with k x 8 body vectors, whose targets are at k x 3 positions."""
        values, J, offset = self._ideal(body, target, calibration)
        scale, bias = calibration.scale[..., : self.size], calibration.bias[..., : self.size]
        return Prediction(scale * values + bias, scale[..., None] * J, offset)

    def residual(self, read: Floats, predicted: Floats) -> Floats:
        """Return read - predicted, with angles the short way round."""
        residual = read - predicted
        for i in self.angles:
            residual[..., i] = wrap(residual[..., i])
        return residual

    def linearisation_variance(self, offset: Floats, along: Floats, across: Floats, turn: Floats) -> Floats:
        """Return what the second-order terms add to each value's noise, k x size.

        `along` and `across` are the variances of the target's place from the sensor, along the line of sight and
        across it, and `turn` is that of the robot's yaw. Counting them keeps a precise sensor from being trusted at a
        point that it was not linearised for.
        """
        return np.zeros((len(offset), self.size))

    @abstractmethod
    def _ideal(self, body: Floats, target: Floats, calibration: Calibration) -> Prediction: ...


class _OfItself(MeasurementModel):
    """It reads some entries of its own body vector, which differs from the robot's by the mount."""

    entries: tuple[int, ...]

    def _ideal(self, body: Floats, target: Floats, calibration: Calibration) -> Prediction:
        mount, entries = calibration.mount, list(self.entries[: self.size])
        own, J = body.copy(), np.zeros((len(body), 1, 1)) + np.eye(BODY_SIZE, BODY_SIZE + 3)
        if mount.any():
            arm, back = turned(rotation(body[:, YAW]), mount[..., :3]), rotation(-mount[..., 3])
            sweep = turned(back, left_of(mount[..., :3]))
            own[:, :3] += arm
            own[:, YAW] = wrap(body[:, YAW] + mount[..., 3])
            own[:, _VELOCITY] = turned(back, body[:, _VELOCITY]) + body[:, TURN_RATE, None] * sweep
            J[:, :3, YAW], J[:, _VELOCITY, _VELOCITY], J[:, _VELOCITY, TURN_RATE] = left_of(arm), back, sweep
        return Prediction(own[:, entries], J[:, entries], np.zeros((len(body), 3)))


class Position(_OfItself):
    """x, y and perhaps z, as from GNSS."""

    entries = (X, Y, Z)


class Pose(_OfItself):
    """x, y and yaw, as from a localiser."""

    entries, angles, needs = (X, Y, YAW), (2,), (YAW,)


class Heading(_OfItself):
    """Yaw, as from a compass."""

    entries, angles, needs = (YAW,), (0,), (YAW,)


class Velocity(_OfItself):
    """Forward, leftward and upward speed, or the first of those."""

    entries, needs = tuple(range(VX, VZ + 1)), (VX,)


class TurnRate(_OfItself):
    """The rate of yaw, as from a gyro."""

    entries, needs = (TURN_RATE,), (TURN_RATE,)


class _OfTarget(MeasurementModel):
    """It reads a function of where a landmark or another robot is in its own frame."""

    sees_targets = True

    def _ideal(self, body: Floats, target: Floats, calibration: Calibration) -> Prediction:
        mount = calibration.mount
        into_sensor = rotation(-body[:, YAW] - mount[..., 3])
        from_robot = turned(into_sensor, target - body[:, :3])
        offset = from_robot - turned(rotation(-mount[..., 3]), mount[..., :3]) if mount.any() else from_robot
        values, by_offset = self._of(with_direction(offset), calibration.depth)
        J, by_target = np.zeros((len(body), self.size, BODY_SIZE + 3)), by_offset @ into_sensor
        J[:, :, :3], J[:, :, YAW], J[:, :, BODY_SIZE:] = -by_target, -turned(by_offset, left_of(from_robot)), by_target
        return Prediction(values, J, offset)

    @abstractmethod
    def _of(self, offset: Floats, depth: Floats) -> tuple[Floats, Floats]:
        """Return the values, k x size, and their Jacobian by the offset, k x size x 3."""


class Range(_OfTarget):
    """The distance, heights included, as from a UWB radio."""

    def _of(self, offset: Floats, depth: Floats) -> tuple[Floats, Floats]:
        share = np.asarray(depth)[..., None]
        axis = (1 - share) * offset / np.sqrt(_squares(offset))[:, None] + share * (1, 0, 0)
        return (axis * offset).sum(1, keepdims=True), axis[:, None]

    def linearisation_variance(self, offset: Floats, along: Floats, across: Floats, turn: Floats) -> Floats:
        # Successive readings share this error, so it counts several times. Less lets a robot lock onto the wrong side
        # of a beacon that it passes closely.
        return (4 * across**2 / (2 * _squares(offset) + across))[:, None]


class Bearing(_OfTarget):
    """The direction in the plane, to the left of the sensor's x axis."""

    angles = (0,)

    def _of(self, offset: Floats, depth: Floats) -> tuple[Floats, Floats]:
        return np.arctan2(offset[:, 1:2], offset[:, :1]), (left_of(offset) / _squares(offset[:, :2])[:, None])[:, None]

    def linearisation_variance(self, offset: Floats, along: Floats, across: Floats, turn: Floats) -> Floats:
        return (along * across / _squares(offset[:, :2]) ** 2)[:, None]


class RangeBearing(_OfTarget):
    """Both, as from a lidar or a camera that sees tags."""

    angles = (1,)
    _parts = Range(1), Bearing(1)

    def _of(self, offset: Floats, depth: Floats) -> tuple[Floats, Floats]:
        values, J = zip(*(part._of(offset, depth) for part in self._parts), strict=True)
        return np.concatenate(values, 1), np.concatenate(J, 1)

    def linearisation_variance(self, offset: Floats, along: Floats, across: Floats, turn: Floats) -> Floats:
        return np.concatenate([part.linearisation_variance(offset, along, across, turn) for part in self._parts], 1)


class RelativePosition(_OfTarget):
    """The target's x, y and perhaps z in the sensor's frame."""

    def _of(self, offset: Floats, depth: Floats) -> tuple[Floats, Floats]:
        return offset[:, : self.size], np.zeros((len(offset), 1, 1)) + np.eye(self.size, 3)

    def linearisation_variance(self, offset: Floats, along: Floats, across: Floats, turn: Floats) -> Floats:
        return (turn * (along + across + turn * _squares(offset[:, :2]) / 2))[:, None] * (1.0, 1.0, 0.0)[: self.size]


# By the word in `measures`: the model, and the sizes that its readings can have in the plane and in space, usual first.
MEASUREMENT_MODELS: dict[str, tuple[type[MeasurementModel], tuple[int, ...], tuple[int, ...]]] = {
    "position": (Position, (2,), (3, 2)),
    "pose": (Pose, (3,), (3,)),
    "heading": (Heading, (1,), (1,)),
    "velocity": (Velocity, (2, 1), (3, 2, 1)),
    "turn_rate": (TurnRate, (1,), (1,)),
    "range": (Range, (1,), (1,)),
    "bearing": (Bearing, (1,), (1,)),
    "range_bearing": (RangeBearing, (2,), (2,)),
    "relative_position": (RelativePosition, (2, 3), (3, 2)),
}

_VELOCITY = slice(VX, VZ + 1)


def _squares(vectors: Floats) -> Floats:
    squares: Floats = (vectors * vectors).sum(1) + 1e-18
    return squares

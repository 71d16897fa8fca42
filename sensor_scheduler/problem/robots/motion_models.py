"""How robots move. Each model works on k robots at once."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.problem.robots.geometry import (
    TURN_RATE,
    VX,
    VY,
    VZ,
    YAW,
    X,
    Y,
    Z,
    arc,
    left_of,
    rotation,
    turned,
    wrap,
)


class Move(NamedTuple):
    """Where k robots get to."""

    x: Floats  # k x n
    F: Floats  # k x n x n, its Jacobian
    W: Floats  # k x n x n, the covariance that the move adds; linear in each squared `noise`


@dataclass(frozen=True)
class MotionModel(ABC):
    """A kind of motion. The numbers that differ between robots are arguments, so that a fleet moves in one call."""

    states: tuple[str, ...]
    axes: tuple[int, ...]  # each state's place in the body vector
    noise_keys: tuple[str, ...]

    @abstractmethod
    def move(self, x: Floats, seconds: Floats, noise: Floats, travel: Floats) -> Move:
        """Move x, k x n, on by k times. `noise` is k x noise_keys, and `travel` the odometry's x, y and yaw, k x 3."""


@dataclass(frozen=True)
class Static(MotionModel):
    """It stays where it is."""

    def move(self, x: Floats, seconds: Floats, noise: Floats, travel: Floats) -> Move:
        return Move(x, _identities(x), np.zeros((len(x), 2, 2)))


@dataclass(frozen=True)
class ConstantVelocity(MotionModel):
    """White acceleration on each axis. It has no heading, so its body's axes are the world's."""

    def move(self, x: Floats, seconds: Floats, noise: Floats, travel: Floats) -> Move:
        d, T = x.shape[1] // 2, seconds[:, None, None]
        drives = np.eye(2 * d, k=d)
        F = np.eye(2 * d) + T * drives
        W = T**2 / 3 * (drives @ drives.T) + T / 2 * (drives + drives.T) + drives.T @ drives
        return Move(turned(F, x), F, noise[:, :, None] ** 2 * np.abs(T) * W)


@dataclass(frozen=True)
class UnicycleOnOdometry(MotionModel):
    """It goes where its odometry says, and drifts from there by `speed`, `sideways` and `turn` in a root second.

    Its heading also drifts by `turning` for each root radian that it turns.
    """

    def move(self, x: Floats, seconds: Floats, noise: Floats, travel: Floats) -> Move:
        step = turned(rotation(x[:, 2]), travel)
        moved, lever, F = x + step, left_of(step), _identities(x)
        moved[:, 2] = wrap(moved[:, 2])
        F[:, :, 2] += lever
        # A turn that goes wrong a share s of the way along moves the end by (1 - s) levers, whose variance is 1/12.
        mean = lever / 2 + (0, 0, 1)
        turning = _outer(mean, mean) + _outer(lever, lever) / 12
        ahead = rotation(x[:, 2] + travel[:, 2] / 2)[:, :, 0]
        along, squares, T = _outer(ahead, ahead), noise.T[:, :, None, None] ** 2, np.abs(seconds)[:, None, None]
        turn = squares[1] * T + squares[3] * np.abs(travel[:, 2, None, None])
        return Move(moved, F, T * (squares[0] * along + squares[2] * (_PLANE - along)) + turn * turning)


@dataclass(frozen=True)
class Unicycle(MotionModel):
    """With no odometry, its speed and turn rate are states, and they drift by `speed` and `turn`."""

    def move(self, x: Floats, seconds: Floats, noise: Floats, travel: Floats) -> Move:
        R, speed, half = rotation(x[:, 2]), x[:, 3], x[:, 4] * seconds / 2
        per_speed = turned(R, arc(np.ones(len(x)), x[:, 4], seconds)) * (1, 1, 0)
        step, moved, F = speed[:, None] * per_speed, x.copy(), _identities(x)
        moved[:, :3] += step
        moved[:, 2] = wrap(x[:, 2] + 2 * half)
        small = np.abs(half) < 1e-4
        safe = np.where(small, 1.0, half)
        shortening = np.where(small, -half / 3, (np.cos(safe) - np.sin(safe) / safe) / safe)  # of sin(half) / half
        ahead = rotation(x[:, 2] + half)[:, :, 0]
        F[:, :3, 2] += left_of(step)
        F[:, :3, 3] = per_speed
        F[:, :3, 4] = seconds[:, None] / 2 * (left_of(step) + (speed * seconds * shortening)[:, None] * ahead)
        F[:, 2, 4] = seconds

        # A kick to the speed or the turn rate, a share s of the time before the end, moves the end by G (1, s, s^2).
        G, T = np.zeros((len(x), 2, 5, 3)), seconds[:, None]
        G[:, 0, 3, 0], G[:, 0, :3, 1] = 1, ahead * T
        G[:, 1, 4, 0], G[:, 1, 2, 1], G[:, 1, :3, 2] = 1, seconds, left_of(ahead) * speed[:, None] * T**2 / 2
        variances = noise**2 * np.abs(T)
        return Move(moved, F, (variances[:, :, None, None] * G @ _POWER_MEANS @ G.swapaxes(2, 3)).sum(1))


STATIC = Static(("x", "y"), (X, Y), ())
CONSTANT_VELOCITY = ConstantVelocity(("x", "y", "vx", "vy"), (X, Y, VX, VY), ("acceleration",))
CONSTANT_VELOCITY_3D = ConstantVelocity(("x", "y", "z", "vx", "vy", "vz"), (X, Y, Z, VX, VY, VZ), ("acceleration",))
UNICYCLE_ON_ODOMETRY = UnicycleOnOdometry(("x", "y", "yaw"), (X, Y, YAW), ("speed", "turn", "sideways", "turning"))
UNICYCLE = Unicycle(("x", "y", "yaw", "speed", "turn_rate"), (X, Y, YAW, VX, TURN_RATE), ("speed", "turn"))

_PLANE = np.diag([1.0, 1, 0])
_POWER_MEANS = 1 / (1 + np.add.outer(np.arange(3), np.arange(3)))  # of s^i s^j, for s from 0 to 1


def _identities(x: Floats) -> Floats:
    return np.zeros((len(x), 1, 1)) + np.eye(x.shape[1])


def _outer(a: Floats, b: Floats) -> Floats:
    return a[:, :, None] * b[:, None, :]

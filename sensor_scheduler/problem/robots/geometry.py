"""Angles and arcs in the plane, and the body vector through which sensors see any robot."""

import numpy as np

from sensor_scheduler.arrays import Floats

# A body vector. Every motion model's states are some of these, and the rest are 0. The velocity is in the body's frame.
X, Y, Z, YAW, VX, VY, VZ, TURN_RATE = range(8)
BODY_SIZE = 8


def wrap(angle: Floats, period: Floats | float = 2 * np.pi) -> Floats:
    """Return the same angles within half a period of zero."""
    wrapped: Floats = angle - period * np.rint(angle / period)
    return wrapped


def rotation(yaw: Floats) -> Floats:
    """Return the matrices that turn about z, ... x 3 x 3."""
    R, cos, sin = np.zeros((*np.shape(yaw), 3, 3)), np.cos(yaw), np.sin(yaw)
    R[..., 0, 0], R[..., 0, 1], R[..., 1, 0], R[..., 1, 1], R[..., 2, 2] = cos, -sin, sin, cos, 1
    return R


def turned(R: Floats, vectors: Floats) -> Floats:
    """Return R v for ... x 3 vectors."""
    return (R @ vectors[..., None])[..., 0]


def left_of(vectors: Floats) -> Floats:
    """Return z x v for ... x 3 vectors, which is how v changes as it turns."""
    return vectors @ _QUARTER_TURN


def with_direction(vectors: Floats) -> Floats:
    """Return k vectors, with a micrometre along x for any that has no length in the plane, as between two starts."""
    nudged = vectors.copy()
    nudged[(vectors[:, 0] == 0) & (vectors[:, 1] == 0), 0] = 1e-6
    return nudged


def arc(speed: Floats, turn_rate: Floats, seconds: Floats | float, slip: Floats | float = 0.0) -> Floats:
    """Return the x, y and yaw that a steady twist covers, ... x 3, in the frame where it starts."""
    turn = turn_rate * seconds
    chord = speed * seconds * np.sinc(turn / (2 * np.pi))
    return np.stack([chord * np.cos(slip + turn / 2), chord * np.sin(slip + turn / 2), turn], -1)


_QUARTER_TURN = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 0]])

"""Where a robot is going: extrapolated from its odometry, or played along a simulated patrol."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from sensor_scheduler.arrays import Floats


@dataclass(frozen=True)
class Motion:
    """A planar pose and twist. As in nav_msgs/Odometry, the velocity is in the robot's own frame."""

    stamp: float
    x: float
    y: float
    yaw: float = 0.0
    forward: float = 0.0  # m/s
    left: float = 0.0  # m/s
    turn: float = 0.0  # rad/s

    def positions(self, times: Floats) -> Floats:
        """Return times x 2 positions along the arc that a constant twist traces."""
        elapsed = times - self.stamp
        half_turn = self.turn * elapsed / 2
        velocity = complex(self.forward, self.left) * cmath.exp(1j * self.yaw)
        chord = velocity * elapsed * np.sinc(half_turn / np.pi) * np.exp(1j * half_turn)
        return np.column_stack([self.x + chord.real, self.y + chord.imag])


@dataclass(frozen=True, eq=False)
class Patrol:
    """A closed route, driven at a constant speed from the first waypoint."""

    waypoints: Floats  # points x 2
    speed: float

    def motion(self, time: float) -> Motion:
        """Return the true motion, `time` seconds after the start."""
        legs = np.roll(self.waypoints, -1, axis=0) - self.waypoints
        lengths = np.hypot(*legs.T)
        ends = np.cumsum(lengths)
        if ends[-1] == 0:
            return Motion(time, *self.waypoints[0].tolist())
        distance = self.speed * time % ends[-1]
        leg = int(np.searchsorted(ends, distance, side="right"))
        x, y = self.waypoints[leg] + legs[leg] * (1 - (ends[leg] - distance) / lengths[leg])
        return Motion(time, float(x), float(y), math.atan2(legs[leg, 1], legs[leg, 0]), self.speed)

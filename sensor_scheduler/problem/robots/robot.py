"""One robot of a team, as its document describes it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.problem.robots.geometry import BODY_SIZE
from sensor_scheduler.problem.robots.measurement_models import Calibration, MeasurementModel
from sensor_scheduler.problem.robots.motion_models import MotionModel
from sensor_scheduler.problem.source import Source, Timing

Triple = tuple[float, float, float]


class Mount(NamedTuple):
    """Where a sensor sits in its robot's frame."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    z: float = 0.0


class View(NamedTuple):
    """Where a sensor sees its targets."""

    range: float = math.inf
    angle: float = math.pi  # to either side of its x axis


@dataclass(frozen=True, kw_only=True)
class Device:
    """A sensor on a robot. With `each`, masks switch it for every target apart."""

    name: str  # <robot>/<name>
    measures: str
    model: MeasurementModel
    sigma: tuple[float, ...]  # for each value, as are the next three
    sigma_per_metre: tuple[float, ...]  # the noise's variance is sigma^2 + (this x the target's distance)^2
    scale: tuple[float, ...]
    bias: tuple[float, ...]
    target_bias: Mapping[str, float] = field(default_factory=dict)  # further, on the first value
    delay: float = 0.0  # a reading is of this many seconds before its stamp
    depth: float = 0.0
    mount: Mount | None = None
    frame: str | None = None  # where TF has the mount, if none is given
    view: View = field(default_factory=View)
    detection: float = 1.0  # the chance that a step brings any reading of a target in view
    targets: tuple[str, ...] = ()
    each: bool = False
    energy: float = 1.0
    source: Source | None = None
    timing: Timing = field(default_factory=Timing)

    @cached_property
    def target_set(self) -> frozenset[str]:
        """Its targets, to look one up."""
        return frozenset(self.targets)

    @property
    def calibration(self) -> Calibration:
        """Its numbers, as `model.predict` takes them for any number of readings."""
        x, y, yaw, z = self.mount or Mount()
        return Calibration(np.array([x, y, z, yaw]), padded(self.scale), padded(self.bias), np.array(self.depth))


@dataclass(frozen=True, kw_only=True)
class Odometry:
    """A robot's twist. Its true speed and turn rate are gains x those reported + bias, unless both read 0."""

    source: Source | None = None
    gains: tuple[float, float] = (1.0, 1.0)
    bias: tuple[float, float] = (0.0, 0.0)
    slip: float = 0.0  # the robot moves this many radians to the left of its heading
    drag: float = 0.0  # turns slow it: the speed's gain is times exp(-drag x |the reported turn rate|)
    delay: float = 0.0  # a twist holds from this many seconds before its stamp


@dataclass(frozen=True, kw_only=True)
class Robot:
    """A robot, whose states are its motion model's."""

    name: str
    motion: MotionModel
    start: tuple[float, ...]  # for each state
    start_sigma: tuple[float, ...]
    noise: tuple[float, ...]  # for each of the motion model's `noise_keys`
    odometry: Odometry | None = None
    truth: Source | None = None
    devices: tuple[Device, ...] = ()
    route: tuple[Triple, ...] = ()  # waypoints, for simulation
    speed: float | None = None  # along them

    def body(self, x: Floats) -> Floats:
        """Return the body vectors of ... x n states, ... x 8."""
        body = np.zeros((*x.shape[:-1], BODY_SIZE))
        body[..., self.motion.axes] = x
        return body


def padded(values: tuple[float, ...]) -> Floats:
    """Return a reading's numbers as three, so that sensors of any size share an array."""
    return np.array([*values, 0.0, 0.0][:3])

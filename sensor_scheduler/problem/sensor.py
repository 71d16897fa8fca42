"""The sensors that a mask switches, whatever kind of model they belong to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sensor_scheduler.arrays import Floats, Indices
from sensor_scheduler.problem.source import Source


@dataclass(frozen=True)
class Sensor:
    """Rows of a model's readings that are switched together."""

    name: str
    rows: slice
    energy: float = 1.0  # per activation
    source: Source | None = None
    sees_targets: bool = False  # so it may have nothing to report, and still be working


class SensorSet:
    """Arrays over a model's sensors."""

    sensors: tuple[Sensor, ...]

    @property
    def m(self) -> int:
        """The number of sensors."""
        return len(self.sensors)

    @property
    def rows(self) -> int:
        """The number of values that all sensors read together."""
        return len(self.owner)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Each sensor's name."""
        return tuple(sensor.name for sensor in self.sensors)

    @cached_property
    def energy(self) -> Floats:
        """Each sensor's cost per activation."""
        return np.array([sensor.energy for sensor in self.sensors])

    @cached_property
    def owner(self) -> Indices:
        """Each row's sensor, so that mask[owner] selects rows."""
        return np.repeat(np.arange(self.m), [sensor.rows.stop - sensor.rows.start for sensor in self.sensors])

"""The sensors that a mask switches, whatever kind of model they belong to."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sensor_scheduler.arrays import Floats, Indices
from sensor_scheduler.problem.source import Source, Timing


@dataclass(frozen=True)
class Sensor:
    """Rows of a model's readings that are switched together."""

    name: str
    rows: slice
    energy: float = 1.0  # per activation
    source: Source | None = None
    timing: Timing = field(default_factory=Timing)
    rows_per_target: int = 0  # 0 unless it reads landmarks or other robots

    @property
    def sees_targets(self) -> bool:
        """Whether it may have nothing to report, and still be working."""
        return self.rows_per_target > 0

    @property
    def size(self) -> int:
        """The number of values in one reading."""
        return self.rows_per_target or self.rows.stop - self.rows.start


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

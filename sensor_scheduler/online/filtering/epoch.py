"""One step as the filter sees it, and what every kind of filter does with one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.online.filtering.odometry import Twists
from sensor_scheduler.online.filtering.outliers import Streak
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.blocks import BlockModel
from sensor_scheduler.problem.system import System

_STAMP_ROUNDING = 1e-6  # seconds; a float holds today's stamps to 2e-7


class Reading(NamedTuple):
    """One sensor's values at one time."""

    name: str
    values: Floats
    time: float | None  # its stamp, else its arrival if that is known
    stamped: bool
    V: Floats | None = None
    target: str | None = None  # what it is of, for a sensor that sees several things


class Fusion(NamedTuple):
    """What one step's readings did."""

    posterior: "Belief"
    stamp: float  # the time that the posterior is of
    fused: tuple[str, ...]
    surprise: Mapping[str, float]  # each sensor's normalised innovation squared, per row; about 1 if the model fits
    sightings: tuple[tuple[str, str], ...] = ()  # each fused sensor, and a target that it saw


@dataclass(eq=False)
class Epoch:
    """One step: its model, its mask and the readings that belong to it."""

    step: int
    stamp: float
    seconds: float  # its length
    model: System
    k: int  # its place in the model's series
    mask: Bools
    gate: float
    control: Floats | None
    twists: Twists
    readings: dict[int, list[Reading]] = field(default_factory=dict)  # by sensor
    prior: "Belief | None" = None  # both are worked out when asked for
    fusion: Fusion | None = None
    start: float = field(init=False)  # the stamps that it takes, which are none once the clock has gone back
    end: float = field(init=False)

    def __post_init__(self) -> None:
        self.start, self.end = self.stamp, self.stamp + self.seconds

    def holds(self, time: float) -> bool:
        """Say whether a time falls in this step."""
        return self.start <= time + _STAMP_ROUNDING < self.end

    def is_before(self, time: float) -> bool:
        """Say whether this step is over by a time."""
        return self.end <= time + _STAMP_ROUNDING


class Belief(Protocol):
    """An estimate under one model, before or after a step's readings. It never changes, so any thread may use it."""

    @property
    def model(self) -> System: ...

    @property
    def x(self) -> Floats: ...

    @property
    def P(self) -> BlockDiagonal: ...

    @property
    def streaks(self) -> Mapping[str, Streak]:
        """The sensors whose last readings were outliers."""

    def fuse(self, epoch: Epoch) -> Fusion:
        """From a step's prior, fuse its readings."""

    def expect(self, epoch: Epoch, on: Bools) -> "Belief":
        """From a step's prior, return the posterior to be expected if some sensors report."""

    def advance(self, epoch: Epoch, later: Epoch) -> "Belief":
        """From a step's posterior, return a later step's prior, still under this model."""

    def linear_model(self, epoch: Epoch, steps: int) -> BlockModel:
        """From a step's prior, return the model to plan that step and the next ones on."""

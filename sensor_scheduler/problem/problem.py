"""Problem 1 of the paper: minimise the sum of trace(M_k P_k|k) over schedules with H gamma <= b."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.blocks import BlockModel, split
from sensor_scheduler.problem.constraints import Constraints, compile_budget
from sensor_scheduler.problem.cost import blocks_cost, schedule_cost
from sensor_scheduler.problem.documents import errors_from
from sensor_scheduler.problem.model import Model
from sensor_scheduler.problem.scenario import Scenario, parse_scenario, read_scenario
from sensor_scheduler.problem.system import at_start

Weight = Floats | BlockDiagonal
_Form = TypeVar("_Form")


@dataclass(frozen=True, eq=False)
class Problem:
    """One horizon to schedule. Build it with `from_dict` or `from_file`."""

    model: Model | BlockModel
    weights: tuple[Weight, ...]  # M_k, one per step
    constraints: Constraints

    @classmethod
    def from_dict(cls, document: Any) -> "Problem":
        """Read a scenario document. A model given as a path is relative to the working directory."""
        return cls.from_scenario(parse_scenario(document, Path()))

    @classmethod
    def from_file(cls, path: str | Path) -> "Problem":
        """Read a scenario file, YAML or JSON."""
        scenario = read_scenario(path)
        with errors_from(path):
            return cls.from_scenario(scenario)

    @classmethod
    def from_scenario(cls, scenario: Scenario) -> "Problem":
        """Write out a scenario's first horizon. Robots are linearised from their `start`."""
        system, horizon = scenario.model, scenario.horizon
        model = system if isinstance(system, Model) else at_start(system, horizon)
        return cls(model, scenario.objective.weights(model, horizon), compile_budget(scenario.budget, system, horizon))

    @property
    def horizon(self) -> int:
        """The number of steps."""
        return len(self.weights)

    @property
    def sensor_names(self) -> tuple[str, ...]:
        """The sensors, in the order of a schedule's columns."""
        return self.model.names

    @cached_property
    def dense(self) -> tuple[Model, tuple[Floats, ...]]:
        """The model and the weights as whole matrices."""
        model = self.model if isinstance(self.model, Model) else self.model.dense()
        return model, self._weights_as(lambda M: M.dense() if isinstance(M, BlockDiagonal) else M)

    @cached_property
    def blocks(self) -> tuple[BlockModel, tuple[BlockDiagonal, ...]]:
        """The model and the weights in independent blocks."""
        model = split(self.model) if isinstance(self.model, Model) else self.model
        parts = model.partition
        return model, self._weights_as(
            lambda M: M.regrouped(parts) if isinstance(M, BlockDiagonal) else BlockDiagonal.of(M, parts)
        )

    def as_schedule(self, schedule: ArrayLike, where: str = "schedule") -> Bools:
        """Check that an array is horizon x sensors, of 0 and 1."""
        try:
            given = np.asarray(schedule, float)
        except (TypeError, ValueError):
            given = np.empty(0)
        if given.shape != (self.horizon, self.model.m) or not ((given == 0) | (given == 1)).all():
            raise InputError(f"{where} must be {self.horizon} steps x {self.model.m} sensors, each 0 or 1")
        return given.astype(bool)

    def cost(self, schedule: ArrayLike) -> float:
        """Return the objective of a horizon x sensors schedule, whether or not it keeps the budget."""
        on = self.as_schedule(schedule)
        if isinstance(self.model, Model):
            return schedule_cost(*self.dense, on)
        return blocks_cost(*self.blocks, on)

    def _weights_as(self, convert: Callable[[Weight], _Form]) -> tuple[_Form, ...]:
        """Steps that share a weight go on sharing it."""
        converted = {key: convert(M) for key, M in {id(M): M for M in self.weights}.items()}
        return tuple(converted[id(M)] for M in self.weights)

"""Problem 1 of the paper: minimise the sum of trace(M_k P_k|k) over schedules with H gamma <= b."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.problem.constraints import Constraints, compile_budget
from sensor_scheduler.problem.cost import schedule_cost
from sensor_scheduler.problem.documents import errors_from
from sensor_scheduler.problem.model import Model
from sensor_scheduler.problem.scenario import Scenario, parse_scenario, read_scenario


@dataclass(frozen=True, eq=False)
class Problem:
    """One horizon to schedule. Build it with `from_dict` or `from_file`."""

    model: Model
    weights: tuple[Floats, ...]  # M_k, one per step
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
        """Write out a scenario's first horizon."""
        model, horizon = scenario.model, scenario.horizon
        return cls(model, scenario.objective.weights(model, horizon), compile_budget(scenario.budget, model, horizon))

    @property
    def horizon(self) -> int:
        """The number of steps."""
        return len(self.weights)

    @property
    def sensor_names(self) -> tuple[str, ...]:
        """The sensors, in the order of a schedule's columns."""
        return self.model.names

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
        return schedule_cost(self.model, self.weights, self.as_schedule(schedule))

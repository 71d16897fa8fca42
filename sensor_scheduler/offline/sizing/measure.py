"""The one figure of error that a mission is sized by."""

from dataclasses import dataclass

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.offline.scoring import step_weight
from sensor_scheduler.problem.accuracy import HasStates, positions
from sensor_scheduler.problem.objective import Default, LeastEnergy, Objective, Position, Relative
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Measure(Objective):
    """The error is the root of the mission's mean trace(Q P Q') / `count`. As an objective, it lowers just that."""

    Q: Floats  # outputs x n, or the diagonal
    count: int
    meaning: str

    def roots(self, model: HasStates, horizon: int) -> tuple[Floats, ...]:
        return (self.Q,) * horizon

    def error(self, mean_cost: float) -> float:
        """Return the error, given the mean of trace(Q P Q')."""
        return float(np.sqrt(mean_cost / self.count))


def measure_of(scenario: Scenario) -> Measure:
    """Return what the scenario's objective cares for, in units that its author would use."""
    model, objective = scenario.model, scenario.objective
    if isinstance(objective, LeastEnergy):
        limits = objective.limits(model)
        Q = np.sqrt(np.bincount([state for limit in limits for state in limit.states], minlength=model.n))
        return Measure(Q, len(limits), "RMS error of what is kept")
    if isinstance(objective, Position) or (isinstance(objective, Default) and isinstance(model, Team)):
        return Measure(Position().roots(model, 1)[0], len(positions(model.states or ())), "RMS position error")
    if (weight := step_weight(scenario)) is None:
        return Measure(np.ones(model.n), model.n, "RMS error of all states")
    if isinstance(objective, Relative):
        return Measure(weight, max(1, int(np.count_nonzero(weight))), "RMS error as a share of the spread")
    return Measure(weight, 1, "root of the mean cost")

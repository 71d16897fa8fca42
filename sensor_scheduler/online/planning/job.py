"""What the planner is asked, and what it answers."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.online.spending.demands import Demands
from sensor_scheduler.online.spending.ledger import BudgetState
from sensor_scheduler.online.status import Finding
from sensor_scheduler.problem.blocks import BlockModel
from sensor_scheduler.problem.system import System
from sensor_scheduler.solvers.contract import Solution


@dataclass(frozen=True, eq=False)
class Plan:
    """A schedule from its budget state's step on, and where it came from."""

    demands: Demands
    settings: Settings
    schedule: Bools  # horizon x sensors
    solver: str
    solution: Solution | None = None
    probe: int | None = None
    findings: tuple[Finding, ...] = ()  # about the solver and the objective
    conflicts: tuple[str, ...] = ()  # beyond those of the demands

    @property
    def budget_state(self) -> BudgetState:
        """Where the budget stood when the plan was made."""
        return self.demands.partial.budget_state


@dataclass(frozen=True, eq=False)
class Job:
    """All that one plan needs. Nothing in it changes, so another thread may work on it."""

    budget_state: BudgetState
    settings: Settings
    model: System
    forecast: Callable[[int], BlockModel]  # for so many steps; its P0 is the covariance before the first's readings
    silent: Bools
    probe: int | None
    previous: Plan | None  # that gave the last mask
    time_limit: float
    arrival: Floats | None = None  # steps x sensors, a horizon or more: the chance that a paid slot brings a reading
    warm_up: Indices | None = None  # the steps that each sensor must have been on before it brings any
    cancel: threading.Event = field(default_factory=threading.Event)

"""What every solver is given, and what it gives back."""

import math
import threading
import time
from dataclasses import dataclass, replace
from enum import Enum

from sensor_scheduler.arrays import Bools


class Status(str, Enum):
    """How much is known. Each compares equal to its text."""

    OPTIMAL = "optimal"  # the gap is proved
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"  # proved
    UNKNOWN = "unknown"  # nothing was found in time

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of `solve`. Without a schedule, `objective` and `gap` are infinite."""

    status: Status
    schedule: Bools | None  # horizon x sensors
    objective: float
    lower_bound: float  # no schedule within the budget costs less; infinite where there is none
    gap: float  # 1 - lower_bound / objective
    solve_time: float  # wall seconds
    solver: str


@dataclass(frozen=True, eq=False)
class Options:
    """What a back end is asked for."""

    deadline: float = math.inf  # on time.monotonic()
    gap: float = 1e-4
    warm_start: Bools | None = None  # horizon x sensors; it may break the budget
    cancel: threading.Event | None = None
    threads: int = 1
    frugal: bool = False  # stop once the schedule no longer improves and a proof is far

    def remaining(self) -> float:
        """Return the seconds left: none once cancelled."""
        if self.cancel is not None and self.cancel.is_set():
            return 0.0
        return max(0.0, self.deadline - time.monotonic())

    def share(self, part: float) -> "Options":
        """Return the same, with only a part of the time that is left."""
        return replace(self, deadline=time.monotonic() + part * self.remaining())

    def expired(self) -> bool:
        """Say whether the search must stop."""
        return self.remaining() <= 0


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a back end's `search(problem, options)` found."""

    schedule: Bools | None  # within the budget
    lower_bound: float = 0.0  # math.inf proves that no schedule is
    objective: float | None = None  # only where the filter's own recursion has scored the schedule to full precision

"""Each step's floor: what its own best choice costs when all free items of earlier steps are on."""

import numpy as np

from sensor_scheduler.solvers.native.instance import Workspace
from sensor_scheduler.solvers.native.kernels.enumeration import Enumeration
from sensor_scheduler.solvers.native.kernels.stagewise import find_floor, floor_seconds
from sensor_scheduler.solvers.native.kernels.tableau import Tableau
from sensor_scheduler.solvers.native.look_back import LookBack

_LOOK_BACK_ROUNDS = 2
_MAX_RANK_ROWS = 400
_MAX_ROUNDING = 1e-4


class Floors:
    """A lower bound on each step's cost within the domain: 0 until `find` is called."""

    def __init__(self, work: Workspace, enumeration: Enumeration) -> None:
        self._work, self._enumeration, self._sought = work, enumeration, False
        self._seconds = {k: floor_seconds(work, enumeration, k) for k in work.instance.weighted}
        self.seconds = sum(self._seconds.values())  # to enumerate every step
        self.values = [0.0] * work.instance.steps
        self.votes = np.zeros(work.size)  # for each item, 1 per step that would choose it and -1 per other
        self.enumerated = False  # whether every step was, as the stagewise search needs

    @property
    def total(self) -> float:
        """A lower bound on the whole cost."""
        return sum(self.values)

    def find(self, seconds: float) -> bool:
        """Enumerate the steps that fit in `seconds`, and bound all by rank if some do not. Do nothing a second time."""
        if self._sought:
            return False
        work, self._sought, self.enumerated = self._work, True, self.seconds <= seconds
        if not self.enumerated:
            self.bound_by_rank(work.instance.weighted)
        for k, needed in self._seconds.items():
            if (self.enumerated or needed <= min(seconds, work.clock.remaining())) and not work.clock.expired():
                self.values[k] = max(self.values[k], find_floor(work, self._enumeration, k, self.votes))
                seconds -= needed
        return True

    def bound_by_rank(self, steps: list[int]) -> None:
        """Give those of some steps that have no floor yet one that needs no enumeration."""
        for k in steps:
            if not (self.values[k] or self._work.clock.expired()):
                self.values[k] = self._by_rank(k)

    def _by_rank(self, k: int) -> float:
        """No r readings gain more than the best r combinations of them all: the largest eigenvalues of S^-1 G."""
        work, items, readings = self._work, self._work.free_items(k), self._work.free_readings(k)
        if not 0 < len(readings) <= _MAX_RANK_ROWS:
            return 0.0
        sizes = np.sort(np.bincount(work.reading_items[readings]))
        rank = sizes[-self._enumeration.most_picks(items) :].sum()
        constant, (S,), (G,) = Tableau(work).of(readings, True, k, k)
        if not (rounding := len(S) * work.rounding) < _MAX_ROUNDING:
            return 0.0
        whitener = np.linalg.inv(np.linalg.cholesky(S))
        return max(0.0, float(constant * (1 - rounding) - np.linalg.eigvalsh(whitener @ G @ whitener.T)[-rank:].sum()))

    def look_back(self, seconds: float) -> None:
        """Raise the floors by `LookBack`, in rounds, as far as about `seconds` allow."""
        plans = {k: LookBack(self._work, self._enumeration, k) for k in self._work.instance.weighted if k > 0}
        floors = {k: plan.floors() for k, plan in plans.items()}
        for k in list(plans) * _LOOK_BACK_ROUNDS:
            if plans[k].seconds <= seconds and not self._work.clock.expired():
                seconds -= plans[k].seconds
                if self.values[k] < (floor := next(floors[k], 0)) < np.inf:
                    self.values[k] = floor

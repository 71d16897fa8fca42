"""Each step's floor: what its own best choice costs when all free items of earlier steps are on."""

import numpy as np

from sensor_scheduler.solvers.native.instance import Workspace
from sensor_scheduler.solvers.native.kernels.enumeration import Enumeration
from sensor_scheduler.solvers.native.kernels.stagewise import find_floor, floor_seconds
from sensor_scheduler.solvers.native.look_back import LookBack

_LOOK_BACK_ROUNDS = 3


class Floors:
    """A lower bound on each step's cost within the domain: 0 until `find` is called."""

    def __init__(self, work: Workspace, enumeration: Enumeration) -> None:
        self._work, self._enumeration, self._found = work, enumeration, False
        self.seconds = sum(floor_seconds(work, enumeration, k) for k in work.instance.weighted)  # that `find` takes
        self.values = [0.0] * work.instance.steps
        self.votes = np.zeros(work.size)  # for each item, 1 per step that would choose it and -1 per other

    @property
    def total(self) -> float:
        """A lower bound on the whole cost."""
        return sum(self.values)

    def find(self) -> bool:
        """Enumerate each step on its own. Return False where that was done before."""
        found, self._found = self._found, True
        for k in [] if found else self._work.instance.weighted:
            if not self._work.clock.expired():
                self.values[k] = find_floor(self._work, self._enumeration, k, self.votes)
        return not found

    def look_back(self, seconds: float) -> None:
        """Raise the floors by `LookBack`, in rounds, as far as about `seconds` allow."""
        plans = {k: LookBack(self._work, self._enumeration, k) for k in self._work.instance.weighted if k > 0}
        floors = {k: plan.floors() for k, plan in plans.items()}
        for k in list(plans) * _LOOK_BACK_ROUNDS:
            if plans[k].seconds <= seconds and not self._work.clock.expired():
                seconds -= plans[k].seconds
                if self.values[k] < (floor := next(floors[k], 0)) < np.inf:
                    self.values[k] = floor

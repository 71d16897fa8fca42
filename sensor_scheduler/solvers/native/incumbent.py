"""The best schedule so far, which sets the cost that any other must beat."""

import math
import threading

from sensor_scheduler.arrays import Bools
from sensor_scheduler.solvers.native.instance import Workspace

_LEAST_GAP = 2e-9  # closer than this, costs are ties


class Incumbent:
    """Shared by all threads. A part of the search whose bound reaches `cutoff` is dropped."""

    def __init__(self, gap: float) -> None:
        self.gap = max(0.98 * min(gap, 1.0), _LEAST_GAP)  # a little inside, since the result is scored once more
        self.tolerance = max(self.gap / 100, _LEAST_GAP)  # relative error that a cost may have
        self.x: Bools | None = None
        self.cost = self.cutoff = math.inf
        self._lock = threading.Lock()

    def offer(self, work: Workspace, x: Bools) -> bool:
        """Keep x if it is cheaper and within the budget. Return whether it was kept."""
        cost = work.cost(x, self.tolerance)
        with self._lock:
            if self.x is not None and not cost < self.cost * (1 - 1e-12):
                return False
            if not work.instance.problem.constraints.allows(work.instance.schedule(x)):
                return False
            self.x, self.cost = x.copy(), cost
            if cost < math.inf:
                self.cutoff = cost * (1 - self.gap)
            return True

"""A higher floor for one step, which also charges the step before it for its limited budget.

A plain floor lets every sensor be on in the step before. Here that step is relaxed as in the convex bound, while the
step itself is still enumerated. For each of its subsets the cost is convex in the earlier step's gamma, and so lies
above its tangent at any one point. The least that any subset's tangent can be, with as many earlier sensors on as
the budget allows, is a floor. Steps further back stay all on: relaxing them as well gains little.
"""

import math
from collections.abc import Iterator

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.solvers.native.instance import Workspace
from sensor_scheduler.solvers.native.kernels.enumeration import Enumeration
from sensor_scheduler.solvers.native.kernels.tableau import Tableau
from sensor_scheduler.solvers.native.kernels.tangents import Tangents
from sensor_scheduler.solvers.native.noise_split import largest_diagonal

_MAX_ROWS = 150  # in each of the two steps
_MAX_ROUNDING = 1e-7


class LookBack:
    """A plan to look back from step k, which needs sensors of one row and a choice in both steps."""

    def __init__(self, work: Workspace, enumeration: Enumeration, k: int) -> None:
        self._work, self._k = work, k
        self.seconds = math.inf  # about what one floor takes
        now, before = work.free_items(k), work.free_items(k - 1)
        if not (0 < len(now) <= _MAX_ROWS and 0 < len(before) <= _MAX_ROWS):
            return
        self._rows, self._count = np.concatenate([work.free_readings(k), work.free_readings(k - 1)]), len(now)
        if len(self._rows) == len(now) + len(before):
            self._picks = [enumeration.most_picks(items) for items in (now, before)]
            self.seconds = 2e-3 + 2e-9 * math.comb(len(now), self._picks[0]) * len(self._rows)

    def floors(self) -> Iterator[float]:
        """Yield lower bounds on the step's cost within the domain, each from a new point, until time is up."""
        work, earlier = self._work, slice(self._count, None)
        constant, (S,), (G,) = Tableau(work).of(self._rows, True, self._k, self._k)
        if not (rounding := work.rounding) < _MAX_ROUNDING:
            return
        D = largest_diagonal(np.linalg.inv(S)[earlier, earlier])
        gamma = np.full(len(D), self._picks[1] / len(D))
        for _ in range(5):
            gamma = self._rebalance(gamma, _relax_earlier(S, G, D, gamma)[2].diagonal()[earlier], 1.0)
        while True:
            gain, *tableau = _relax_earlier(S, G, D, gamma)
            if not (found := Tangents(*tableau, gamma, *self._picks).search(work.clock.expired)):
                return
            least, pulls = found
            # A pull is a difference of numbers as large as G's diagonal, and rounds as they do.
            yield constant - gain + least - rounding * (constant + tableau[1].diagonal()[earlier].sum())
            gamma = self._rebalance(gamma, pulls, 0.3)

    def _rebalance(self, gamma: Floats, pulls: Floats, power: float) -> Floats:
        """Shift gamma to the rows that pull hardest, since a tangent is tightest where all pull alike."""
        gamma = gamma * np.maximum(pulls, 1e-6 * abs(pulls).max() + 1e-100) ** power
        return np.clip(gamma * (self._picks[1] / gamma.sum()), 1e-6, 1)


def _relax_earlier(S: Floats, G: Floats, D: Floats, gamma: Floats) -> tuple[float, Floats, Floats]:
    """Take D out of the last rows of a tableau, and observe them through the noise D / gamma.

    Return what that gains, and the tableau given those readings. The earlier rows are divided by sqrt(D), so that
    the diagonal of G is minus the cost's derivative by gamma.
    """
    earlier = slice(len(S) - len(D), None)
    split = np.concatenate([np.zeros(earlier.start), D])
    R = S - np.diag(split)
    observed = R[earlier, earlier] + np.diag(D / gamma)
    residual = np.eye(len(S))
    residual[:, earlier] -= np.linalg.solve(observed, R[earlier]).T
    scale = 1 / np.sqrt(np.where(split > 0, split, 1))
    residual *= scale[:, None]
    gain = float(np.linalg.solve(observed, G[earlier, earlier]).trace())
    return gain, residual @ R * scale, residual @ G @ residual.T

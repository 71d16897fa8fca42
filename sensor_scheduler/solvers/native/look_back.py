"""A higher floor for one step, which also charges the steps before it for their limited budgets.

A plain floor lets every sensor be on in earlier steps. Here the last two are relaxed as in the convex bound, while the
step itself is still enumerated. For each of its subsets the cost is convex in the earlier steps' gamma, and so lies
above its tangent at any one point. The least that any subset's tangent can be, with as many earlier sensors on as
the budget allows, is a floor. Steps further back stay all on: relaxing them as well gains little.
"""

import math
from collections.abc import Iterator

import numpy as np

from sensor_scheduler.arrays import Floats, Indices
from sensor_scheduler.solvers.native.instance import Workspace
from sensor_scheduler.solvers.native.kernels.enumeration import Enumeration
from sensor_scheduler.solvers.native.kernels.tableau import Tableau
from sensor_scheduler.solvers.native.kernels.tangents import Tangents
from sensor_scheduler.solvers.native.noise_split import largest_diagonal

_MAX_ROWS = 150  # in each step
_MAX_ROUNDING = 1e-7
_DEPTH = 2
# The point has this many times the budget on. Past the budget, pulls are smaller and differ less among the subsets,
# which gains more than the point loses. The second round comes down, for models whose subsets pull alike.
_GENEROSITY = (1.8, 1.1)


class LookBack:
    """A plan to look back from step k, which needs sensors of one row, and a choice in it and in the step before."""

    def __init__(self, work: Workspace, enumeration: Enumeration, k: int) -> None:
        self._work, self._k = work, k
        self._readings: list[Indices] = []  # from step k backwards
        self._picks: list[int] = []
        for step in range(k, max(k - _DEPTH, 0) - 1, -1):
            items, readings = work.free_items(step), work.free_readings(step)
            if not 0 < len(items) == len(readings) <= _MAX_ROWS:
                break
            self._readings.append(readings)
            self._picks.append(enumeration.most_picks(items))
        self._sizes = [len(readings) for readings in self._readings]
        self.seconds = math.inf  # about what one floor takes
        if len(self._sizes) > 1:
            rows = sum(self._sizes)
            self.seconds = 1e-3 + 5e-9 * rows**3 + 1e-9 * math.comb(self._sizes[0], self._picks[0]) * rows

    def floors(self) -> Iterator[float]:
        """Yield lower bounds on the step's cost within the domain, each from a new point, until time is up."""
        work, earlier = self._work, slice(self._sizes[0], None)
        constant, (S,), (G,) = Tableau(work).of(np.concatenate(self._readings), True, self._k, self._k)
        if not (rounding := work.rounding) < _MAX_ROUNDING:
            return
        D = largest_diagonal(np.linalg.inv(S)[earlier, earlier])
        gamma, pulls = np.ones(len(D)), np.ones(len(D))
        for _ in range(5):
            gamma = self._rebalance(gamma, pulls, 1.0, _GENEROSITY[0])
            pulls = _relax_earlier(S, G, D, gamma)[2].diagonal()[earlier]
        for generosity in _GENEROSITY:
            gamma = self._rebalance(gamma, pulls, 0.3, generosity)
            gain, *tableau = _relax_earlier(S, G, D, gamma)
            if not (found := Tangents(*tableau, gamma, self._sizes, self._picks).search(work.clock)):
                return
            least, pulls = found
            # A pull is a difference of numbers as large as G's diagonal, and rounds as they do.
            yield constant - gain + least - rounding * (constant + tableau[1].diagonal()[earlier].sum())

    def _rebalance(self, gamma: Floats, pulls: Floats, power: float, generosity: float) -> Floats:
        """Shift each step's gamma to the rows that pull hardest, since a tangent is tightest where all pull alike."""
        gamma = gamma * np.maximum(pulls, 1e-6 * abs(pulls).max() + 1e-100) ** power
        step = np.arange(len(self._sizes) - 1).repeat(self._sizes[1:])
        return np.clip(gamma * (generosity * np.array(self._picks[1:]) / np.bincount(step, gamma))[step], 1e-6, 1)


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

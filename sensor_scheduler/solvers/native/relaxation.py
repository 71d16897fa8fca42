"""The convex bound: let each item be on in part.

A row that is on by the share gamma has the noise V + D (1 / gamma - 1). The cost is then convex in gamma for the D of
`noise_split`, and exact at 0 and 1. A convex function lies above its tangent, so the least that the tangent at any
point can be within the budget is a lower bound, whether or not that point is the minimum.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.solvers.native.instance import FREE, Workspace
from sensor_scheduler.solvers.native.kernels.projection import Projection

_SWEEPS = 8  # rounds over the rows in each projection
_MEMORY = 4  # a step may raise the cost, but not above the worst of this many before it


@dataclass(frozen=True, eq=False)
class Relaxed:
    """Forcing a free item against the sign of its `reduced` cost raises the bound by that cost's size."""

    bound: float
    reduced: Floats
    x: Floats  # the last iterate
    prices: Floats  # the multipliers of H's rows


class Relaxation:
    """Spectral projected gradient descent, scaled by the diagonal of the Hessian."""

    def __init__(self, work: Workspace, D: Floats) -> None:
        self._work, self._D = work, D
        self._plain = bool((D == 1).all())
        self._projection = Projection(work.domain)
        work.recursion.split_noise(D)

    def solve(
        self,
        start: tuple[Floats, Floats] | None,
        iterations: int,
        enough: Callable[[float, float], bool],
    ) -> Relaxed:
        """Bound the domain's schedules. Stop early once `enough(bound, relaxed cost)`."""
        state = self._work.domain.state
        x, prices = start or self._centre()
        x, prices = np.where(state == FREE, x, state), prices.copy()
        bound, best_reduced = -math.inf, np.zeros(len(x))
        costs: deque[float] = deque(maxlen=_MEMORY)
        length, previous = 1.0, None
        for _ in range(iterations):
            cost, slope, curvature = self._evaluate(x)
            if costs and previous and not cost <= max(costs):
                x, length = previous[0] + 0.3 * (x - previous[0]), 0.3 * length
                if enough(bound, costs[-1]):
                    break
                continue
            rounding = self._work.rounding
            if not rounding < 0.01:
                break
            if previous:
                costs.append(cost)  # not the first, which may be cheap only by breaking the budget
                moved = x - previous[0]
                if (bend := moved @ (slope - previous[1])) > 0:
                    length = min(max((moved * curvature) @ moved / bend, 0.02), 20)
            previous = x, slope
            x, reduced = np.empty(len(x)), np.empty(len(x))
            drop = self._projection.step(previous[0], slope, length / curvature, prices, x, reduced, _SWEEPS)
            tangent = cost + drop - rounding * (cost - slope.sum())
            if tangent > bound:
                bound, best_reduced = tangent, reduced
            if enough(bound, cost if costs or start is None else math.inf):
                break
        return Relaxed(bound, best_reduced, x, prices)

    def _centre(self) -> tuple[Floats, Floats]:
        """Return the point within the budget that is nearest to all on, and no prices."""
        size, rows = self._work.instance.size, len(self._work.instance.rows.ceiling)
        x, ones = np.empty(size), np.ones(size)
        self._projection.step(ones, np.zeros(size), ones, np.zeros(rows), x, np.empty(size), 4 * _SWEEPS)
        return x, np.zeros(rows)

    def _evaluate(self, x: Floats) -> tuple[float, Floats, Floats]:
        instance, D = self._work.instance, self._D
        gamma = instance.gamma(x)
        cost, slope, variance = self._work.recursion.gradient(gamma)
        if not self._plain:
            blend = D + gamma * (1 - D)
            variance = np.maximum(variance * D / blend + 1 - D, 0.1 * variance) / blend
        curvature = instance.per_item(slope * variance) * -2
        curvature += 1e-4 * abs(cost) / len(x) + 1e-200
        return cost, instance.per_item(slope), curvature

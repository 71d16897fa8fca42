"""The convex bound: let each item be on in part.

A row that is on by the share gamma has the noise V + D (1 / gamma - 1). The cost is then convex in gamma for the D of
`noise_split`, and exact at 0 and 1. A convex function lies above its tangent, so the least that the tangent at any
point can be within the budget is a lower bound, whether or not that point is the minimum.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.solvers.native.instance import FREE, Workspace
from sensor_scheduler.solvers.native.kernels.projection import Projection

_SWEEPS = 30  # rounds over the rows in each projection
_MEMORY = 4  # a step may raise the cost, but not above the worst of this many before it


@dataclass(frozen=True, eq=False)
class Relaxed:
    """Forcing a free item against the sign of its `reduced` cost raises the bound by that cost's size."""

    bound: float
    reduced: Floats
    x: Floats  # the last iterate
    prices: Floats  # the multipliers of H's rows


class _Point(NamedTuple):
    x: Floats
    cost: float
    slope: Floats
    curvature: Floats

    def priced(self, tilt: Floats) -> float:
        return self.cost + float(tilt @ self.x)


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
        state, ceiling = self._work.domain.state, self._work.instance.rows.ceiling
        x, prices = start or self._centre()
        x, prices = np.where(state == FREE, x, state), prices.copy()
        bound, best_reduced, length, tilt = -math.inf, np.zeros(len(x)), 1.0, np.zeros(len(x))
        recent: deque[_Point] = deque(maxlen=_MEMORY)
        for _ in range(iterations):
            point = self._evaluate(x)
            # Projections are inexact, so points are compared with the budget that they use priced in.
            if recent and not point.priced(tilt) <= max(earlier.priced(tilt) for earlier in recent):
                x, length = recent[-1].x + 0.3 * (x - recent[-1].x), 0.3 * length
            elif (rounding := self._work.rounding) < 0.01:
                length = _spectral_length(recent[-1], point, length) if recent else length
                recent.append(point)
                x, reduced = np.empty(len(x)), np.empty(len(x))
                stride = length / point.curvature
                drop = self._projection.step(point.x, point.slope, stride, prices, x, reduced, _SWEEPS)
                tilt = reduced - point.slope  # H' prices
                if bound < (tangent := point.cost + drop - rounding * (point.cost - point.slope.sum())) < math.inf:
                    bound, best_reduced = tangent, reduced
            else:
                break
            if enough(bound, max(recent[-1].cost, recent[-1].priced(tilt) - float(prices @ ceiling))):
                break
        return Relaxed(bound, best_reduced, x, prices)

    def _centre(self) -> tuple[Floats, Floats]:
        """Return the point within the budget that is nearest to all on, and no prices."""
        size, rows = self._work.instance.size, len(self._work.instance.rows.ceiling)
        x, ones = np.empty(size), np.ones(size)
        self._projection.step(ones, np.zeros(size), ones, np.zeros(rows), x, np.empty(size), 4 * _SWEEPS)
        return x, np.zeros(rows)

    def _evaluate(self, x: Floats) -> _Point:
        instance, D = self._work.instance, self._D
        gamma = instance.gamma(x)
        cost, pull, variance = self._work.recursion.gradient(gamma)
        slope = -pull / D
        if not self._plain:
            blend = D + gamma * (1 - D)
            variance = np.maximum(variance * D / blend + 1 - D, 0.1 * variance) / blend
        curvature = instance.per_item(slope * variance) * -2
        curvature += 1e-4 * abs(cost) / len(x) + 1e-200
        return _Point(x, cost, instance.per_item(slope), curvature)


def _spectral_length(before: _Point, after: _Point, otherwise: float) -> float:
    """Return the step length of Barzilai and Borwein, as a multiple of the diagonal Newton step."""
    moved = after.x - before.x
    bend = moved @ (after.slope - before.slope)
    return min(max(float((moved * after.curvature) @ moved / bend), 0.02), 20) if bend > 0 else otherwise

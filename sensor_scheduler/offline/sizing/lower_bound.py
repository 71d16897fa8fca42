"""An error that no schedule of a mission can beat, with a given energy.

Let J(g) be the mission's mean error when each sensor is on by a share g in each step. Each step's information matrix
is concave in g, and so 1 / J is concave: it lies below its tangent at any g. With a = -grad J(g), every schedule s has

    J(s) >= J(g)^2 / (J(g) + a.s - a.g).

Any prices on the limits give a ceiling on a.s, by weak duality. So the bound holds at whatever shares and prices the
search below ends on, and a better search only makes it tighter. Le Ny, Feron and Dahleh (arXiv:0810.5148) bound a
continuous-time steady state by a like relaxation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from sensor_scheduler.arrays import Floats
from sensor_scheduler.offline.sizing.relaxed_filter import RelaxedFilter
from sensor_scheduler.problem.budget import Active, Budget, PerStep, Select

_MAX_ROUNDS = 60
_CLOSE_ENOUGH = 0.01  # the share by which the bound may lie under the relaxed error
_PRICE_ROUNDS = 20
_MOMENTUM = 0.6
_LEAST_SHARE = 1e-9  # a share is only ever multiplied, so from zero it could not return
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class StepLimits:
    """The rules that hold in each step alone. Leaving out the others admits more schedules, so a bound stays one."""

    energy: Floats  # of each sensor's activation
    most: Floats  # 0 for a sensor that must be off, and else 1
    groups: csr_array  # groups x sensors
    counts: Floats  # how many of each group may be on; above 0

    @classmethod
    def of(cls, budget: Budget, names: Sequence[str], energy: Floats) -> "StepLimits":
        """Take a budget's `per_step`, `select` and `active: false`."""
        most, members, counts = np.ones(len(names)), [], []
        for rule in budget:
            if isinstance(rule, (PerStep, Select)) or (isinstance(rule, Active) and not rule.on):
                count = 0 if isinstance(rule, Active) else rule.count
                for group in rule.groups(names):
                    if count == 0:
                        most[group] = 0
                    elif count < len(group):
                        members.append(group)
                        counts.append(count)
        columns, ends = np.concatenate([np.empty(0, np.intp), *members]), np.cumsum([0, *map(len, members)])
        groups = csr_array((np.ones(len(columns)), columns, ends), (len(members), len(names)))
        return cls(energy, most, groups, np.array(counts, float))


def lower_bound(mission: RelaxedFilter, limits: StepLimits, energy: float) -> float:
    """Return a mean error below that of every schedule which keeps the limits, and spends `energy` a step or less."""
    market = _Market(limits, energy, mission.steps)
    shares = before = market.opening()
    best = 0.0
    with np.errstate(all="ignore"):
        for _ in range(_MAX_ROUNDS):
            try:
                error, gains = mission.error(shares)
            except np.linalg.LinAlgError:
                break
            if not (0 < error < np.inf and np.isfinite(gains).all()):
                break
            gains /= error
            # With the filter's gains held, the error is a constant plus the sum of a g^2 / g'. Spend to lower that.
            wishes = np.sqrt(gains) * shares * (shares / np.maximum(before, _LEAST_SHARE)) ** _MOMENTUM
            before, shares = shares, market.clear(wishes)
            best = max(best, error / (1 + market.ceiling(gains) - np.vdot(gains, before)))
            if best >= (1 - _CLOSE_ENOUGH) * error:
                break
    return float(best * (1 - _ROUNDING))


class _Market:
    """Prices on the mission's energy, and on each group's slots in each step."""

    def __init__(self, limits: StepLimits, energy: float, steps: int) -> None:
        self._limits, self._energy = limits, energy * steps
        self._most = limits.most * (limits.energy <= self._energy * (1 + _ROUNDING))
        self._energy_price = 1 / max(self._energy, 1e-100)
        self._slot_prices = np.tile(1 / (steps * limits.counts), (steps, 1))

    def opening(self) -> Floats:
        """Return shares to start from."""
        return self.clear(np.sqrt(self._prices() + 1e-100))

    def clear(self, wishes: Floats) -> Floats:
        """Return the shares g that minimise the sum of wishes^2 / g within the limits, nearly, and move the prices."""
        limits = self._limits
        for _ in range(_PRICE_ROUNDS):
            shares = np.clip(wishes / np.sqrt(self._prices() + 1e-100), _LEAST_SHARE, 1) * self._most
            spent, used = shares.sum(0) @ limits.energy, shares @ limits.groups.T
            self._energy_price = max(self._energy_price * (spent / max(self._energy, 1e-100)) ** 2, 1e-30)
            self._slot_prices = np.maximum(self._slot_prices * (used / limits.counts) ** 2, 1e-30)
        return shares

    def ceiling(self, gains: Floats) -> float:
        """Return a number that gains . s is below, for every schedule s within the limits."""
        paid = self._energy_price * self._energy + (self._slot_prices @ self._limits.counts).sum()
        return float(paid + (np.maximum(gains - self._prices(), 0) @ self._most).sum())

    def _prices(self) -> Floats:
        return np.asarray(self._energy_price * self._limits.energy + self._slot_prices @ self._limits.groups)

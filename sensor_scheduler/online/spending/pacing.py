"""Pacing: each battery and long window earns credit at every step, and spends only what it has earned."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.online.spending.rule_tables import NEVER, RuleTables
from sensor_scheduler.problem.budget import Battery


class Balance(NamedTuple):
    """One account, with enough about its rule to be settled after a crash."""

    credit: float  # may be spent now; below zero, a debt
    remaining: float  # in the battery; infinite for a window
    until: int  # the step that the battery must last to
    pace: float = 0.0  # earned in a step from then on
    capacity: float = 0.0
    full: float = 0.0  # spent in a step with all its sensors on

    def after_unknown(self, step: int, steps: int, default_on: bool) -> tuple["Balance", float]:
        """Settle steps that may have spent all that was allowed, or the gates' default; also return the former."""
        left = max(self.until - step, 0)
        early = min(steps, left)
        earned = (steps - early) * self.pace + (early and early / left * max(self.remaining - self.credit, 0))
        available = min(self.credit + earned, self.remaining)
        allowed = min(max(available, 0), steps * self.full)
        spent = steps * self.full if default_on else allowed
        credit = min(available - spent, self.capacity)
        return self._replace(credit=credit if self.until else max(credit, 0), remaining=self.remaining - spent), allowed


class Accounts:
    """The paced groups of a budget, as arrays.

    A battery earns what remains, less its credit, over the steps that it must still last. Credit is capped at a
    horizon's earnings and a few activations, so whatever goes unused is spread over the rest of the mission and not
    spent in a burst. After its last step, a battery earns at its first pace. A window always earns its average.
    """

    def __init__(self, tables: RuleTables, step: int, earlier: Mapping[str, Balance]) -> None:
        caps = [cap for cap in tables.caps if cap.window == NEVER]
        self.groups = np.flatnonzero(tables.window == NEVER)
        self.rules = [cap.rule for cap in caps for _ in cap.sensors]
        self.keys = [key for cap in caps for key in tables.accounts(cap)]
        self.labels = [label for cap in caps for label in tables.labels(cap)]
        self.is_battery = np.array([isinstance(rule, Battery) for rule in self.rules], bool)
        self._reported = np.zeros(len(self.rules), bool)
        self._horizon = tables.horizon
        self._pace, self._savings = np.hstack([np.empty((2, 0)), *(tables.pace(cap) for cap in caps)])
        # An account opens with just enough to start any one sensor; more would leave a gap at the end of a window.
        starts = [
            ((cap.cost - tables.pace(cap)[0][:, None]) * tables.whole_run[cap.sensors]).max(1).clip(0) for cap in caps
        ]
        balances = []
        openings = zip(self.keys, self.rules, np.concatenate([[], *starts]), tables.dearest[self.groups], strict=True)
        for key, rule, start, dearest in openings:
            if isinstance(rule, Battery):
                share = rule.charge * (min(tables.horizon, rule.steps) - 1) / rule.steps
                advance = max(share, min(dearest, rule.charge / 10) if start else 0)
                balances.append(earlier.get(key, Balance(advance, rule.charge, step + rule.steps)))
            else:
                balances.append(earlier.get(key, Balance(start, np.inf, 0)))
        self.credit, self.remaining, self._until = np.array([entry[:3] for entry in balances], float).reshape(-1, 3).T
        self._full = np.concatenate([[], *(cap.cost.sum(1) for cap in caps)])

    def balances(self, step: int) -> dict[str, Balance]:
        """Return each account by its key."""
        columns = self.credit, self.remaining, self._until.astype(int), self._pace, self.capacity(step), self._full
        return dict(zip(self.keys, map(Balance, *(column.tolist() for column in columns)), strict=True))

    def rate(self, step: int) -> Floats:
        """Return what each account earns at a step."""
        left = self._until - step
        return np.where(left > 0, (self.remaining - self.credit).clip(0) / left.clip(1), self._pace)

    def capacity(self, step: int) -> Floats:
        """Return the most credit that each account keeps."""
        return self.rate(step) * self._horizon + self._savings

    def steps_left(self, step: int) -> int:
        """Return the steps until the last battery need last no longer, or NEVER."""
        left = int(self._until.max(initial=0)) - step
        return left if left > 0 else NEVER

    def available(self, step: int, steps: Floats) -> Floats:
        """Return what may be spent in all over the next so many steps, len(steps) x accounts."""
        early = np.minimum(steps[:, None], (self._until - step).clip(0))
        earned = early * self.rate(step) + (steps[:, None] - early) * self._pace
        return np.minimum(self.credit + earned, self.remaining)

    def pay(self, spent: Floats, step: int, steps: int) -> None:
        """Settle some steps from `step` on. A window's debt is left to the window itself."""
        credit = self.available(step, np.array([float(steps)]))[0] - spent
        self.remaining = self.remaining - spent
        self.credit = np.where(self.is_battery, credit, credit.clip(0))
        self.credit = np.minimum(self.credit, self.capacity(step + steps))

    def correct(self, spent: Floats, step: int) -> None:
        """Charge the batteries for spending that was missed, or refund them. One that reports its charge knows best."""
        spent = spent * (self.is_battery & ~self._reported)
        full = [rule.charge if isinstance(rule, Battery) else np.inf for rule in self.rules]
        self.remaining = np.minimum(self.remaining - spent, full)
        self.credit = np.minimum(self.credit - spent, self.capacity(step))

    def report(self, topic: str, fraction: float, step: int) -> bool:
        """Set the batteries that follow a topic, and say whether that could cut into the next plan."""
        charges = [rule.charge if isinstance(rule, Battery) and rule.topic == topic else np.nan for rule in self.rules]
        reported, promised = fraction * np.array(charges), self.available(step, np.array([float(self._horizon)]))[0]
        following = ~np.isnan(reported)
        self._reported |= following
        self.remaining = np.where(following, reported, self.remaining)
        # The report has settled any debt.
        self.credit = np.where(following, self.credit.clip(0, self.remaining), self.credit)
        return bool((reported < promised).any())

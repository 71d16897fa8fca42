"""Pacing: each battery and long window earns credit at every step, and spends only what it has earned."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.online.terms import NEVER, Terms
from sensor_scheduler.problem.budget import Battery


class Balance(NamedTuple):
    """One account."""

    credit: float  # may be spent now; below zero, a debt
    remaining: float  # in the battery; infinite for a window
    until: int  # the step that the battery must last to


class Accounts:
    """The paced groups of some terms, as arrays.

    A battery earns what remains, less its credit, over the steps that it must still last. Credit is capped at a
    horizon's earnings and a few activations, so whatever goes unused is spread over the rest of the mission and not
    spent in a burst. After its last step, a battery earns at its first pace. A window always earns its average.
    """

    def __init__(self, terms: Terms, step: int, earlier: Mapping[str, Balance]) -> None:
        caps = [cap for cap in terms.caps if cap.window == NEVER]
        self.groups = np.flatnonzero(terms.window == NEVER)
        self.rules = [cap.rule for cap in caps for _ in cap.sensors]
        self.keys = [key for cap in caps for key in terms.accounts(cap)]
        self.labels = [label for cap in caps for label in terms.labels(cap)]
        self.is_battery = np.array([isinstance(rule, Battery) for rule in self.rules], bool)
        self._horizon = terms.horizon
        self._pace, self._savings = np.hstack([np.empty((2, 0)), *(terms.pace(cap) for cap in caps)])
        # A window opens with just enough to start any one sensor; more would leave a gap at its end.
        starts = [
            ((cap.cost - terms.pace(cap)[0][:, None]) * terms.whole_run[cap.sensors]).max(1).clip(0) for cap in caps
        ]
        balances = []
        for key, rule, start in zip(self.keys, self.rules, np.concatenate([[], *starts]), strict=True):
            if isinstance(rule, Battery):
                advance = rule.charge * (min(terms.horizon, rule.steps) - 1) / rule.steps
                balances.append(earlier.get(key, Balance(advance, rule.charge, step + rule.steps)))
            else:
                balances.append(earlier.get(key, Balance(start, np.inf, 0)))
        self.credit, self.remaining, self._until = np.array(balances, float).reshape(-1, 3).T

    def balances(self) -> dict[str, Balance]:
        """Return each account by its key."""
        columns = zip(self.credit.tolist(), self.remaining.tolist(), map(int, self._until), strict=True)
        return dict(zip(self.keys, map(Balance._make, columns), strict=True))

    def rate(self, step: int) -> Floats:
        """Return what each account earns at a step."""
        left = self._until - step
        return np.where(left > 0, (self.remaining - self.credit).clip(0) / left.clip(1), self._pace)

    def capacity(self, step: int) -> Floats:
        """Return the most credit that each account keeps."""
        return self.rate(step) * self._horizon + self._savings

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

    def report(self, topic: str, fraction: float, step: int) -> bool:
        """Set the batteries that follow a topic, and say whether that could cut into the next plan."""
        charges = [rule.charge if isinstance(rule, Battery) and rule.topic == topic else np.nan for rule in self.rules]
        reported, promised = fraction * np.array(charges), self.available(step, np.array([float(self._horizon)]))[0]
        following = ~np.isnan(reported)
        self.remaining = np.where(following, reported, self.remaining)
        # The report has settled any debt.
        self.credit = np.where(following, self.credit.clip(0, self.remaining), self.credit)
        return bool((reported < promised).any())

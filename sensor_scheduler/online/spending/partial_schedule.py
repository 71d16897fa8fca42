"""A schedule that grows one run at a time, and never breaks a limit."""

import copy

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.online.spending.ledger import BudgetState
from sensor_scheduler.problem.budget import Rule, Select


class PartialSchedule:
    """Activations over the lookahead, and the slack that they leave in each group's window ending at each step."""

    def __init__(self, budget_state: BudgetState) -> None:
        self.budget_state, self.tables = budget_state, budget_state.tables
        self.on = np.zeros((self.tables.lookahead, len(self.tables.names)), bool)
        self.slack = budget_state.room.copy()
        self.barred = np.zeros_like(self.on)
        self.barred[: budget_state.hold] = self.tables.selected & (budget_state.on_for == 0)
        # A row of H with a negative entry can be mended by switching more on, so only finished plans answer to it.
        self._rows = np.flatnonzero((self.tables.H >= 0).all((1, 2)))
        self._row_slack = self.tables.b[self._rows].clip(0)
        self._steps = np.arange(self.tables.lookahead)

    def copy(self) -> "PartialSchedule":
        """Return a copy that grows apart from this one."""
        other = copy.copy(self)
        other.on, other.slack, other._row_slack = self.on.copy(), self.slack.copy(), self._row_slack.copy()
        return other

    def run_at(self, j: int, t: int) -> Bools:
        """Return the steps that sensor j must be on for, by min_on and select, if it is on at step t."""
        tables, hold, end = self.tables, self.budget_state.hold, t + 1
        if tables.selected[j]:
            t = max(0, t - (t - hold) % tables.horizon)
        if not (self.on[t - 1, j] if t else self.budget_state.on_for[j]):
            end = max(end, t + tables.run[j])
        if tables.selected[j]:
            end += (hold - end) % tables.horizon
        return (self._steps >= t) & (self._steps < end)

    def runs_at(self, mask: Bools, t: int) -> Bools:
        """Return the runs of several sensors, lookahead x sensors."""
        runs = np.zeros_like(self.on)
        runs[t] = mask
        for j in np.flatnonzero(mask & ~self.on[t] & (self.tables.whole_run > 1)).tolist():
            runs[:, j] = self.run_at(j, t)
        return runs

    def add(self, j: int, steps: Bools) -> bool:
        """Switch sensor j on at some steps if the limits allow, and say whether they did."""
        new = steps & ~self.on[:, j]
        groups, usage, row_usage = self._usage(j, new)
        if (usage > self.slack[:, groups]).any() or (row_usage > self._row_slack).any() or self.barred[new, j].any():
            return False
        self.on[:, j] |= new
        self.slack[:, groups] -= usage
        self._row_slack -= row_usage
        return True

    def add_first(self, j: int, starts: Indices) -> int | None:
        """Add a run of sensor j at the first of some steps where it fits, and return that step."""
        return next((t for t in starts.tolist() if self.add(j, self.run_at(j, t))), None)

    def add_all(self, activations: Bools) -> bool:
        """Add lookahead x sensors activations, all or none."""
        new = activations & ~self.on
        if not new.any():
            return True
        usage = window_sums((self.tables.cost @ new.T.astype(float)).T, self.tables.window)
        row_usage = (self.tables.H[self._rows] * new[: self.tables.horizon]).sum((1, 2))
        if (usage > self.slack).any() or (row_usage > self._row_slack).any() or (self.barred & new).any():
            return False
        self.on |= new
        self.slack -= usage
        self._row_slack -= row_usage
        return True

    def remove(self, j: int, steps: Bools) -> None:
        """Switch sensor j off at some steps."""
        groups, usage, row_usage = self._usage(j, steps & self.on[:, j])
        self.on[steps, j] = False
        self.slack[:, groups] += usage
        self._row_slack += row_usage

    def openings(self, j: int) -> Bools:
        """Return the steps at which one more activation of sensor j fits. A run can start at no other."""
        groups, cost = self.tables.charges(j)
        full = (self.slack[:, groups] < cost)[::-1]  # reversed, the windows that hold a step end at or before it
        blocked = window_sums(full, self.tables.window[groups])[::-1].any(1)
        free: Bools = ~(blocked | self.barred[:, j] | self.on[:, j])
        return free

    def free_at(self, t: int, groups: Indices) -> Floats:
        """Return how much more some groups may use at step t: the least slack of the windows that hold it."""
        holding = self._steps[: len(self._steps) - t, None] < self.tables.window[groups]
        free: Floats = self.slack[t:, groups].min(0, where=holding, initial=np.inf)
        return free

    def blocking_groups(self, j: int, steps: Bools) -> Indices:
        """Return the groups that have too little slack for sensor j at some steps."""
        groups, usage, _ = self._usage(j, steps & ~self.on[:, j])
        short: Indices = groups[(usage > self.slack[:, groups]).any(0)]
        return short

    def blocking_rules(self, j: int, steps: Bools) -> list[Rule]:
        """Return the limits that keep sensor j off at some steps."""
        tables = self.tables
        rules = [tables.caps[cap].rule for cap in tables.cap_of[self.blocking_groups(j, steps)]]
        row_usage = self._usage(j, steps & ~self.on[:, j])[2]
        rules += [tables.linear_rules[row] for row in self._rows[row_usage > self._row_slack]]
        return rules + ([tables.reason(Select, j)] if self.barred[steps, j].any() else [])

    def _usage(self, j: int, new: Bools) -> tuple[Indices, Floats, Floats]:
        groups, cost = self.tables.charges(j)
        counts = np.concatenate([[0], new.cumsum()])
        inside = counts[1:, None] - counts[np.maximum(self._steps[:, None] + 1 - self.tables.window[groups], 0)]
        return groups, inside * cost, self.tables.H[self._rows, :, j] @ new[: self.tables.horizon]


def window_sums(amounts: Floats | Bools, windows: Indices) -> Floats:
    """Sum each column of steps x columns over its own window, for the window that ends at each step."""
    steps, columns = amounts.shape
    totals = np.zeros((steps + 1, columns))
    amounts.cumsum(0, out=totals[1:])
    sums: Floats = totals[1:] - totals[np.maximum(np.arange(1, steps + 1)[:, None] - windows, 0), np.arange(columns)]
    return sums

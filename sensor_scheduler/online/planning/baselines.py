"""Schedules that need no solver: the baselines, and what a tick falls back on."""

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.online.spending.demands import Demands
from sensor_scheduler.online.spending.partial_schedule import PartialSchedule
from sensor_scheduler.online.spending.rule_tables import NEVER


def round_robin(demands: Demands, steps: int, wasted: Bools) -> Bools:
    """Give the first `steps` of the horizon to the sensors that have waited longest, passing over wasted slots."""
    partial = demands.partial.copy()
    queue = partial.budget_state.queue
    for t in range(steps):
        _fill(partial, t, queue[~wasted[t, queue]], wait=True)
        queue = queue[partial.on[t, queue].argsort(kind="stable")]
    return partial.on[: partial.tables.horizon]


def at_random(demands: Demands, steps: int, seed: int) -> Bools:
    """Give the first `steps` of the horizon to sensors drawn at random."""
    partial = demands.partial.copy()
    rng = np.random.default_rng([seed, partial.budget_state.step])
    for t in range(steps):
        _fill(partial, t, rng.permutation(len(partial.tables.names)), wait=False)
    return partial.on[: partial.tables.horizon]


def follow(demands: Demands, rows: Bools) -> Bools | None:
    """Return what is left of an earlier plan, as far as it is still safe, or None if its first mask is not."""
    partial = demands.partial.copy()
    if (demands.duties[0] & ~rows[0]).any():
        return None
    for t, row in enumerate(rows):
        if not partial.add_all(partial.runs_at(row, t)):
            if t == 0:
                return None
            break
    return partial.on[: partial.tables.horizon]


def use_spare_slots(demands: Demands, schedule: Bools, silent: Bools, wasted: Bools) -> Bools:
    """Switch on silent sensors where that costs no energy and no other sensor's slot, to hear them sooner."""
    tables, budget_state = demands.partial.tables, demands.partial.budget_state
    free = silent & (tables.whole_run == 1) & (len(tables.b) == 0)
    for cap in tables.caps if free.any() else ():
        free[cap.sensors] &= not cap.counts_energy
    if not free.any():
        return schedule
    partial = PartialSchedule(budget_state)
    if not partial.add_all(np.pad(schedule, ((0, tables.lookahead - tables.horizon), (0, 0)))):
        return schedule
    for t in range(tables.horizon):
        _fill(partial, t, budget_state.queue[(free & ~wasted[t])[budget_state.queue]], wait=False)
    return partial.on[: tables.horizon]


def _fill(partial: PartialSchedule, t: int, order: Indices, *, wait: bool) -> None:
    """Switch on, in order, each sensor that fits at step t.

    With `wait`, a sensor that only lacks energy for now keeps its turn, or cheaper ones would take all that comes in.
    """
    tables = partial.tables
    queued = (wait & (tables.window > 1) & (np.diff(tables.cost.indptr) > 1)).tolist()
    held, slack = np.zeros(len(queued), bool), partial.slack[t]
    for j in order[~(partial.on[t] | partial.barred[t])[order]].tolist():
        if any(held[group] and cost > 0 if queued[group] else cost > slack[group] for group, cost in tables.listed[j]):
            continue
        run = partial.run_at(j, t)
        if run[:t].any():  # a selection is made at its first step only
            continue
        if not partial.add(j, run) and wait:
            short, (groups, costs) = partial.blocking_groups(j, run), tables.charges(j)
            if (tables.window[short] > 1).all() and (costs * tables.whole_run[j] <= _reach(partial, j, groups)).all():
                held[short] = True


def _reach(partial: PartialSchedule, j: int, groups: Indices) -> Floats:
    """Return the most that sensor j's run could ever cost each of its groups, beside the demands of others."""
    tables = partial.tables
    spans = np.minimum(tables.window[groups], tables.whole_run[j])
    demanded = np.where(tables.window[groups] < NEVER, tables.window[groups], 0) * tables.demanded[groups]
    reach: Floats = (partial.budget_state.reach[groups] - demanded) * tables.whole_run[j] / spans
    return reach

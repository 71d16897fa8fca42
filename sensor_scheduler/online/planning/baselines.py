"""Schedules that need no solver: the baselines, and what a tick falls back on."""

import numpy as np

from sensor_scheduler.arrays import Bools, Indices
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
    free[tables.cost.indices[tables.counts_energy.repeat(np.diff(tables.cost.indptr))]] = False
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
    tables, state = partial.tables, partial.budget_state
    lasting = (tables.window > 1).tolist()
    queued = (wait & (tables.window > 1) & (np.diff(tables.cost.indptr) > 1)).tolist()
    reach = (state.reach - np.where(tables.window < NEVER, tables.window, 0) * tables.demanded).tolist()
    windows, runs, held = tables.window.tolist(), tables.whole_run.tolist(), set[int]()
    # A single activation is checked in plain Python, and added with the others in one go: a fleet has thousands.
    free, singles = partial.free_at(t, np.arange(len(windows))).tolist(), np.zeros_like(partial.on)
    waiting = False
    for j in order[~(partial.on[t] | partial.barred[t])[order]].tolist():
        charges = tables.listed[j]
        if any(group in held and cost > 0 for group, cost in charges):
            continue
        short = [group for group, cost in charges if cost > free[group]]
        if not all(queued[group] for group in short):
            continue
        if runs[j] > 1 or len(tables.b):
            if waiting:
                waiting, singles[t] = not partial.add_all(singles), False
            run, groups = partial.run_at(j, t), tables.charges(j)[0]
            if run[:t].any():  # a selection is made at its first step only
                continue
            short = [] if partial.add(j, run) else partial.blocking_groups(j, run).tolist()
            for group, room in zip(groups.tolist(), partial.free_at(t, groups).tolist(), strict=True):
                free[group] = room
        elif not short:
            waiting = singles[t, j] = True
            for group, cost in charges:
                free[group] -= cost
        could_fit = all(cost * min(windows[group], runs[j]) <= reach[group] for group, cost in charges)
        if short and could_fit and all(lasting[group] for group in short):
            held.update(group for group in short if queued[group])
    partial.add_all(singles)

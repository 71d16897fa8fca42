"""Schedules that need no solver: the baselines, and what a tick falls back on."""

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.online.draft import Draft
from sensor_scheduler.online.roster import Roster
from sensor_scheduler.online.terms import NEVER


def round_robin(roster: Roster, steps: int) -> Bools:
    """Give the first `steps` of the horizon to the sensors that have waited longest."""
    draft = roster.draft.copy()
    queue = draft.standing.queue
    for t in range(steps):
        _fill(draft, t, queue, wait=True)
        queue = queue[draft.on[t, queue].argsort(kind="stable")]
    return draft.on[: draft.terms.horizon]


def at_random(roster: Roster, steps: int, seed: int) -> Bools:
    """Give the first `steps` of the horizon to sensors drawn at random."""
    draft = roster.draft.copy()
    rng = np.random.default_rng([seed, draft.standing.step])
    for t in range(steps):
        _fill(draft, t, rng.permutation(len(draft.terms.names)), wait=False)
    return draft.on[: draft.terms.horizon]


def follow(roster: Roster, rows: Bools) -> Bools | None:
    """Return what is left of an earlier plan, as far as it is still safe, or None if its first mask is not."""
    draft = roster.draft.copy()
    if (roster.duties[0] & ~rows[0]).any():
        return None
    for t, row in enumerate(rows):
        if not draft.add_all(draft.runs_at(row, t)):
            if t == 0:
                return None
            break
    return draft.on[: draft.terms.horizon]


def use_spare_slots(roster: Roster, schedule: Bools, silent: Bools) -> Bools:
    """Switch on silent sensors where that costs no energy and no other sensor's slot, to hear them sooner."""
    terms, standing = roster.draft.terms, roster.draft.standing
    free = silent & (terms.whole_run == 1) & (len(terms.b) == 0)
    for cap in terms.caps:
        free[cap.sensors] &= not cap.counts_energy
    if not free.any():
        return schedule
    draft = Draft(standing)
    if not draft.add_all(np.pad(schedule, ((0, terms.lookahead - terms.horizon), (0, 0)))):
        return schedule
    for t in range(terms.horizon):
        _fill(draft, t, standing.queue[free[standing.queue]], wait=False)
    return draft.on[: terms.horizon]


def _fill(draft: Draft, t: int, order: Indices, *, wait: bool) -> None:
    """Switch on, in order, each sensor that fits at step t.

    With `wait`, a sensor that only lacks energy for now keeps its turn, or cheaper ones would take all that comes in.
    """
    terms = draft.terms
    sizes = np.diff(terms.cost.indptr)
    group, sensor, cost = np.repeat(np.arange(len(sizes)), sizes), terms.cost.indices, terms.cost.data
    queued = (wait & (terms.window > 1) & (sizes > 1))[group]
    held, closed = np.zeros(len(sizes), bool), draft.on[t] | draft.barred[t]
    while True:
        closed[sensor[np.where(queued, held[group] & (cost > 0), cost > draft.slack[t, group])]] = True
        if not len(order := order[~closed[order]]):
            return
        j, order = int(order[0]), order[1:]
        run = draft.run_at(j, t)
        if run[:t].any():  # a selection is made at its first step only
            continue
        if not draft.add(j, run) and wait:
            short, (groups, costs) = draft.blocking_groups(j, run), terms.charges(j)
            if (terms.window[short] > 1).all() and (costs * terms.whole_run[j] <= _reach(draft, j, groups)).all():
                held[short] = True


def _reach(draft: Draft, j: int, groups: Indices) -> Floats:
    """Return the most that sensor j's run could ever cost each of its groups, beside the demands of others."""
    terms = draft.terms
    spans = np.minimum(terms.window[groups], terms.whole_run[j])
    demanded = np.where(terms.window < NEVER, terms.window, 0)[groups] * (terms.cost @ terms.duty)[groups]
    reach: Floats = (draft.standing.reach[groups] - demanded) * terms.whole_run[j] / spans
    return reach

"""The activations that the demands need, laid out well past the horizon.

A first mask is allowed only if it leaves room for this layout, which is carried from step to step. So the loop
cannot spend its way into a dead end that the horizon is too short to see, and its problem always has a solution.
"""

from dataclasses import dataclass

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.online.spending.ledger import BudgetState
from sensor_scheduler.online.spending.max_off import (
    Miss,
    complete_proposal,
    is_quick,
    meet_deadlines,
    meet_nearest_deadlines,
)
from sensor_scheduler.online.spending.partial_schedule import PartialSchedule, window_sums
from sensor_scheduler.online.spending.rule_tables import NEVER, RuleTables, describe, sparse_rows
from sensor_scheduler.problem.budget import Active, MaxOff, MinOn, Rule, Select
from sensor_scheduler.problem.constraints import Allowances, Past

Conflicts = dict[str, None]  # messages, in order and once each
_RETRY_STEPS = 16  # while max_off cannot be met, the dearer ways of laying it out are tried this often


@dataclass(frozen=True, eq=False)
class Demands:
    """A schedule within every limit that meets all the demands that it can."""

    partial: PartialSchedule  # with any probe; copy it before adding to it
    duties: Bools  # lookahead x sensors, without the probe
    conflicts: tuple[str, ...]  # the demands that it does not meet, and the limits in their way
    complete: bool = True  # it keeps every deadline in the lookahead

    @classmethod
    def empty(cls, budget_state: BudgetState) -> "Demands":
        """Return a layout that gives up every demand."""
        partial = PartialSchedule(budget_state)
        return cls(partial, partial.on, ())

    def past(self, wasted: Bools, *, protect: bool = True, hasten: bool = False, spare: Floats | None = None) -> Past:
        """Return what the solver needs to know. `wasted` slots, horizon x sensors, stay off unless they are laid out.

        With `protect`, the first mask must leave room for the layout. With `hasten`, spending cannot be put off.
        `spare`, horizon x groups, is the most that each group may use from each step to the horizon's end.
        """
        partial, budget_state, tables = self.partial, self.partial.budget_state, self.partial.tables
        witness = partial.on[: tables.horizon]
        barred = (partial.barred[: tables.horizon] | wasted) & ~witness
        allowances = [_windows(budget_state)]
        beyond_horizon = partial.on[tables.horizon :].any() or tables.whole_run.max() > tables.horizon
        if protect and (beyond_horizon or (partial.on != self.duties).any()):
            unsafe, first_step = _protection(partial)
            barred[0] |= unsafe
            allowances.append(first_step)
        if hasten:
            allowances.append(_later(partial))
        if spare is not None:
            steps = np.arange(tables.horizon)[:, None]
            allowances.append(_binding(tables, steps, np.array(tables.horizon), spare))
        return Past(budget_state.on_for, budget_state.off_for, budget_state.hold, tuple(allowances), barred, witness)


def lay_out_demands(
    budget_state: BudgetState,
    previous: Demands | None,
    probe: int | None,
    *,
    at_tick: bool = False,
    proposal: Bools | None = None,
) -> Demands:
    """Lay out the demands, keeping to the last step's layout where possible. A probe goes in the first free place.

    A `proposal`, steps x sensors, comes first if it can be made to meet them. At a tick, time is short, so many
    demands are laid out only as far as the horizon.
    """
    partial, tables, complete = PartialSchedule(budget_state), budget_state.tables, True
    conflicts = _keep_commitments(partial)
    misses: list[Miss] = []
    if (tables.rest < NEVER).any():
        if previous and not (
            previous.partial.tables is tables and previous.partial.budget_state.step == budget_state.step - 1
        ):
            previous = None
        earlier = previous.duties if previous else None
        if proposal is not None and (completed := complete_proposal(partial, proposal)):
            partial = completed
        elif at_tick and not is_quick(tables):
            (partial, misses), complete = meet_nearest_deadlines(partial, earlier), False
        else:
            pause = 1 if previous is None or previous.complete else _RETRY_STEPS if previous.conflicts else 2
            afresh = budget_state.step % pause == 0
            partial, misses = meet_deadlines(partial, earlier, afresh=afresh, search=afresh and not at_tick)
    for deadline, j, limits in misses:
        if deadline < tables.horizon:  # a later one may yet be kept
            conflicts |= _conflict(tables.reason(MaxOff, j), limits)
    duties = partial.on.copy()
    if probe is not None and not partial.on[0, probe]:
        partial.add_first(probe, np.flatnonzero(partial.openings(probe)))
    return Demands(partial, duties, tuple(conflicts), complete=complete and not misses)


def _keep_commitments(partial: PartialSchedule) -> Conflicts:
    """Add the runs and selections under way, and then the sensors that are always on."""
    budget_state, tables = partial.budget_state, partial.tables
    steps = np.arange(tables.lookahead)[:, None]
    running = budget_state.on_for > 0
    left = np.where(running, tables.run - budget_state.on_for, 0).clip(0)
    left = np.where(running & tables.selected, left + (budget_state.hold - left) % tables.horizon, left)
    conflicts: Conflicts = {}
    if partial.add_all((steps < left) | tables.always):
        return conflicts
    for j in np.flatnonzero(left).tolist():
        if not partial.add(j, run := steps[:, 0] < left[j]):
            demand = tables.reason(MinOn if budget_state.on_for[j] < tables.run[j] else Select, j)
            conflicts |= _conflict(demand, partial.blocking_rules(j, run))
            for t in range(min(left[j], tables.lookahead)):
                if not partial.add(j, steps[:, 0] == t):
                    break
    for j in np.flatnonzero(tables.always).tolist():
        if not partial.add(j, run := np.ones(tables.lookahead, bool)):
            conflicts |= _conflict(tables.reason(Active, j), partial.blocking_rules(j, run))
            for t in np.flatnonzero(partial.openings(j)).tolist():
                partial.add(j, partial.run_at(j, t))
    return conflicts


def _conflict(demand: Rule, limits: list[Rule]) -> Conflicts:
    named = " and ".join(dict.fromkeys(map(describe, limits))) or "the limits"
    return {f"{describe(demand)} cannot be met within {named}; the limits are kept": None}


def _windows(budget_state: BudgetState) -> Allowances:
    """Return each group's room in the windows that end within the horizon, but for those that the next one implies."""
    tables, room = budget_state.tables, budget_state.room[: budget_state.tables.horizon].copy()
    ends = np.arange(1, tables.horizon + 1)[:, None]
    room[:-1][(ends[:-1] < tables.window) & (room[:-1] >= room[1:])] = np.inf
    return _binding(tables, (ends - tables.window).clip(0), ends, room)


def _binding(tables: RuleTables, first: Indices, end: Indices, bound: Floats) -> Allowances:
    """Return those of some bounds, ... x groups, that could be broken."""
    first, end, group = np.broadcast_arrays(first, end, np.arange(len(tables.window)), bound)[:3]
    binds = bound < (end - first) * tables.all_on
    return Allowances(tables.cost, group[binds], first[binds], end[binds], bound[binds])


def _later(partial: PartialSchedule) -> Allowances:
    """Return what a plan may spend after its first step: what comes in by then, and less than one run carried over.

    Where the last step weighs most, each plan would otherwise save for it, and what a window offers now would be lost.
    A group that has kept up with its budget may wait, since that is how sensors come to take turns.
    """
    tables, state = partial.tables, partial.budget_state
    last, groups, room = np.minimum(tables.window, tables.horizon) - 1, np.arange(len(tables.window)), state.room
    carried = np.minimum(room[0], tables.dearest - 1e-3 * tables.cheapest)
    owed = (tables.cost @ partial.on[: tables.horizon].T.astype(float)).cumsum(1)
    steps, spent = state.recent
    behind = steps * tables.average - (tables.cost > 0) @ spent >= tables.dearest
    most = np.max([room[last, groups] - room[0] + carried, last * tables.average, owed[groups, last] - owed[:, 0]], 0)
    return _binding(tables, np.array(1), last + 1, np.where(behind, most, np.inf))


def _protection(partial: PartialSchedule) -> tuple[Bools, Allowances]:
    """Return sensors barred from step 0, and rows on it, so that its mask and runs fit with the layout."""
    tables, m = partial.tables, len(partial.tables.names)
    runs = partial.runs_at(~partial.barred[0], 0) & ~partial.on
    runs[:, partial.on[0]] = False
    edges, sensors, slack = tables.cost.indptr, tables.cost.indices, partial.slack.clip(0)
    group = np.arange(len(tables.window)).repeat(np.diff(edges))
    usage = window_sums(runs[:, sensors], tables.window[group]) * tables.cost.data
    too_much = (usage > slack[:, group]).any(0)
    unsafe, required = np.bincount(sensors[too_much], minlength=m) > 0, np.flatnonzero(partial.on[0])
    usage[:, unsafe[sensors]] = 0
    rows, bounds = [(required[:, None], np.full((len(required), 1), -1.0))], [np.full(len(required), -1.0)]
    binding = np.add.reduceat(usage, edges[:-1], axis=1) > slack if len(group) else np.zeros((0, 0), bool)
    for g in np.flatnonzero(binding.any(0)).tolist():
        used = usage[binding[:, g], edges[g] : edges[g + 1]]
        starts = np.flatnonzero(np.append(True, (used[1:] != used[:-1]).any(1)))  # of stretches of equal rows
        rows.append((np.broadcast_to(sensors[edges[g] : edges[g + 1]], used[starts].shape), used[starts]))
        bounds.append(np.minimum.reduceat(slack[binding[:, g], g], starts))
    return unsafe, Allowances.at_step(sparse_rows(rows, m), 0, np.concatenate(bounds))

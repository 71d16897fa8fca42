"""The activations that the demands need, laid out well past the horizon.

A first mask is allowed only if it leaves room for this layout, which is carried from step to step. So the loop
cannot spend its way into a dead end that the horizon is too short to see, and its problem always has a solution.
"""

from dataclasses import dataclass

import numpy as np

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.online.spending.ledger import BudgetState
from sensor_scheduler.online.spending.max_off import (
    Miss,
    complete_proposal,
    is_quick,
    meet_deadlines,
    meet_nearest_deadlines,
)
from sensor_scheduler.online.spending.partial_schedule import PartialSchedule, window_sums
from sensor_scheduler.online.spending.rule_tables import NEVER, Cap, describe
from sensor_scheduler.problem.budget import Active, MaxOff, MinOn, Rule, Select
from sensor_scheduler.problem.constraints import Allowance, Past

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
        first_step = None
        beyond_horizon = partial.on[tables.horizon :].any() or tables.whole_run.max() > tables.horizon
        if protect and (beyond_horizon or (partial.on != self.duties).any()):
            unsafe, H, b = _protection(partial)
            barred[0] |= unsafe
            first_step = H, b
        allowances = tuple(
            Allowance(
                cap.sensors,
                cap.window,
                budget_state.room[:, cap.groups],
                _later(partial, cap) if hasten else None,
                None if spare is None else spare[:, cap.groups],
            )
            for cap in tables.caps
            if cap.counts_energy
        )
        return Past(
            budget_state.on_for, budget_state.off_for, budget_state.hold, allowances, barred, witness, first_step
        )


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


def _later(partial: PartialSchedule, cap: Cap) -> Floats:
    """Return what a plan may spend after its first step: what comes in by then, and less than one run carried over.

    Where the last step weighs most, each plan would otherwise save for it, and what a window offers now would be lost.
    A group that has kept up with its budget may wait, since that is how sensors come to take turns.
    """
    tables = partial.tables
    last, room = min(cap.window, tables.horizon) - 1, partial.budget_state.room[:, cap.groups]
    carried = np.minimum(room[0], tables.dearest[cap.groups] - 1e-3 * cap.cost.min(1))
    owed = (partial.on[1 : last + 1, cap.sensors] * cap.cost).sum((0, 2))
    steps, spent = partial.budget_state.recent
    behind = steps * tables.average(cap) - spent[cap.sensors].sum(1) >= tables.dearest[cap.groups]
    return np.where(behind, np.max([room[last] - room[0] + carried, last * tables.average(cap), owed], axis=0), np.inf)


def _protection(partial: PartialSchedule) -> tuple[Bools, Floats, Floats]:
    """Return sensors barred from step 0, and rows H, b on it, so that its mask and runs fit with the layout."""
    tables, m = partial.tables, len(partial.tables.names)
    runs = partial.runs_at(~partial.barred[0], 0) & ~partial.on
    runs[:, partial.on[0]] = False
    inside = {window: window_sums(runs, np.array(window)) for window in {cap.window for cap in tables.caps}}
    unsafe, required = np.zeros(m, bool), np.flatnonzero(partial.on[0])
    rows, bounds = [-1.0 * (required[:, None] == np.arange(m))], [np.full(len(required), -1.0)]
    for cap in tables.caps:
        usage, slack = inside[cap.window][:, cap.sensors] * cap.cost, partial.slack[:, cap.groups].clip(0)
        unsafe[cap.sensors[(usage > slack[:, :, None]).any(0)]] = True
        if not cap.rule.each and (binding := usage[:, 0].sum(1) > slack[:, 0]).any():
            usage, slack = usage[binding, 0], slack[binding, 0]
            starts = np.flatnonzero(np.append(True, (usage[1:] != usage[:-1]).any(1)))  # of stretches of equal rows
            rows.append(np.zeros((len(starts), m)))
            rows[-1][:, cap.sensors[0]] = usage[starts]
            bounds.append(np.minimum.reduceat(slack, starts))
    return unsafe, np.vstack(rows), np.concatenate(bounds)

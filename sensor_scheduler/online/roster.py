"""The activations that the demands need, laid out well past the horizon.

A first mask is allowed only if it leaves room for the roster, and the roster is carried from step to step. So the loop
cannot spend its way into a dead end that the horizon is too short to see, and its problem always has a solution.
"""

from dataclasses import dataclass

import numpy as np

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.online.deadlines import Miss, is_quick, meet_deadlines, meet_nearest_deadlines
from sensor_scheduler.online.draft import Draft, window_sums
from sensor_scheduler.online.ledger import Standing
from sensor_scheduler.online.terms import NEVER, Cap, describe
from sensor_scheduler.problem.budget import Active, MaxOff, MinOn, Rule, Select
from sensor_scheduler.problem.constraints import Allowance, Past

Conflicts = dict[str, None]  # messages, in order and once each
_RETRY_STEPS = 16  # while max_off cannot be met, the dearer ways of laying it out are tried this often


@dataclass(frozen=True, eq=False)
class Roster:
    """A schedule within every limit that meets all the demands that it can."""

    draft: Draft  # with any probe; copy it before adding to it
    duties: Bools  # lookahead x sensors, without the probe
    conflicts: tuple[str, ...]  # the demands that it does not meet, and the limits in their way
    complete: bool = True  # it keeps every deadline in the lookahead

    @classmethod
    def empty(cls, standing: Standing) -> "Roster":
        """Return a roster that gives up every demand."""
        draft = Draft(standing)
        return cls(draft, draft.on, ())

    def past(self, silent: Bools, *, protect: bool = True, hasten: bool = False) -> Past:
        """Return what the solver needs to know. Silent sensors stay off unless the roster has them on.

        With `protect`, the first mask must leave room for the roster. With `hasten`, spending cannot be put off.
        """
        draft, standing, terms = self.draft, self.draft.standing, self.draft.terms
        witness = draft.on[: terms.horizon]
        barred = (draft.barred[: terms.horizon] | silent) & ~witness
        first_step = None
        beyond_horizon = draft.on[terms.horizon :].any() or terms.whole_run.max() > terms.horizon
        if protect and (beyond_horizon or (draft.on != self.duties).any()):
            unsafe, H, b = _protection(draft)
            barred[0] |= unsafe
            first_step = H, b
        allowances = tuple(
            Allowance(cap.sensors, cap.window, standing.room[:, cap.groups], _later(draft, cap) if hasten else None)
            for cap in terms.caps
            if cap.counts_energy
        )
        return Past(standing.on_for, standing.off_for, standing.hold, allowances, barred, witness, first_step)


def draw_up(standing: Standing, previous: Roster | None, probe: int | None, *, at_tick: bool = False) -> Roster:
    """Lay out the demands, keeping to the last step's roster where possible. A probe goes in the first free place.

    At a tick, time is short, so a large roster is laid out only as far as the horizon.
    """
    draft, terms, complete = Draft(standing), standing.terms, True
    conflicts = _keep_commitments(draft)
    misses: list[Miss] = []
    if (terms.rest < NEVER).any():
        if previous and not (previous.draft.terms is terms and previous.draft.standing.step == standing.step - 1):
            previous = None
        earlier = previous.duties if previous else None
        if at_tick and not is_quick(terms):
            (draft, misses), complete = meet_nearest_deadlines(draft, earlier), False
        else:
            pause = 1 if previous is None or previous.complete else _RETRY_STEPS if previous.conflicts else 2
            afresh = standing.step % pause == 0
            draft, misses = meet_deadlines(draft, earlier, afresh=afresh, search=afresh and not at_tick)
    for deadline, j, limits in misses:
        if deadline < terms.horizon:  # a later one may yet be kept
            conflicts |= _conflict(terms.reason(MaxOff, j), limits)
    duties = draft.on.copy()
    if probe is not None and not draft.on[0, probe]:
        draft.add_first(probe, np.flatnonzero(draft.openings(probe)))
    return Roster(draft, duties, tuple(conflicts), complete=complete and not misses)


def _keep_commitments(draft: Draft) -> Conflicts:
    """Add the runs and selections under way, and then the sensors that are always on."""
    standing, terms = draft.standing, draft.terms
    steps = np.arange(terms.lookahead)[:, None]
    running = standing.on_for > 0
    left = np.where(running, terms.run - standing.on_for, 0).clip(0)
    left = np.where(running & terms.selected, left + (standing.hold - left) % terms.horizon, left)
    conflicts: Conflicts = {}
    if draft.add_all((steps < left) | terms.always):
        return conflicts
    for j in np.flatnonzero(left).tolist():
        if not draft.add(j, run := steps[:, 0] < left[j]):
            demand = terms.reason(MinOn if standing.on_for[j] < terms.run[j] else Select, j)
            conflicts |= _conflict(demand, draft.blocking_rules(j, run))
            for t in range(min(left[j], terms.lookahead)):
                if not draft.add(j, steps[:, 0] == t):
                    break
    for j in np.flatnonzero(terms.always).tolist():
        if not draft.add(j, run := np.ones(terms.lookahead, bool)):
            conflicts |= _conflict(terms.reason(Active, j), draft.blocking_rules(j, run))
            for t in np.flatnonzero(draft.openings(j)).tolist():
                draft.add(j, draft.run_at(j, t))
    return conflicts


def _conflict(demand: Rule, limits: list[Rule]) -> Conflicts:
    named = " and ".join(dict.fromkeys(map(describe, limits))) or "the limits"
    return {f"{describe(demand)} cannot be met within {named}; the limits are kept": None}


def _later(draft: Draft, cap: Cap) -> Floats:
    """Return what a plan may spend after its first step: what comes in by then, and less than one run carried over.

    Where the last step weighs most, each plan would otherwise save for it, and what a window offers now would be lost.
    A group that has kept up with its budget may wait, since that is how sensors come to take turns.
    """
    terms = draft.terms
    last, room = min(cap.window, terms.horizon) - 1, draft.standing.room[:, cap.groups]
    carried = np.minimum(room[0], terms.dearest[cap.groups] - 1e-3 * cap.cost.min(1))
    owed = (draft.on[1 : last + 1, cap.sensors] * cap.cost).sum((0, 2))
    steps, spent = draft.standing.recent
    behind = steps * terms.average(cap) - spent[cap.sensors].sum(1) >= terms.dearest[cap.groups]
    return np.where(behind, np.max([room[last] - room[0] + carried, last * terms.average(cap), owed], axis=0), np.inf)


def _protection(draft: Draft) -> tuple[Bools, Floats, Floats]:
    """Return sensors barred from step 0, and rows H, b on it, so that its mask and runs fit with the roster's."""
    terms, m = draft.terms, len(draft.terms.names)
    runs = draft.runs_at(~draft.barred[0], 0) & ~draft.on
    runs[:, draft.on[0]] = False
    inside = {window: window_sums(runs, np.array(window)) for window in {cap.window for cap in terms.caps}}
    unsafe, required = np.zeros(m, bool), np.flatnonzero(draft.on[0])
    rows, bounds = [-1.0 * (required[:, None] == np.arange(m))], [np.full(len(required), -1.0)]
    for cap in terms.caps:
        usage, slack = inside[cap.window][:, cap.sensors] * cap.cost, draft.slack[:, cap.groups].clip(0)
        unsafe[cap.sensors[(usage > slack[:, :, None]).any(0)]] = True
        if not cap.rule.each and (binding := usage[:, 0].sum(1) > slack[:, 0]).any():
            usage, slack = usage[binding, 0], slack[binding, 0]
            starts = np.flatnonzero(np.append(True, (usage[1:] != usage[:-1]).any(1)))  # of stretches of equal rows
            rows.append(np.zeros((len(starts), m)))
            rows[-1][:, cap.sensors[0]] = usage[starts]
            bounds.append(np.minimum.reduceat(slack, starts))
    return unsafe, np.vstack(rows), np.concatenate(bounds)

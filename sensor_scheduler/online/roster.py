"""The activations that the demands need, laid out well past the horizon.

A first mask is allowed only if it leaves room for the roster, and the roster is carried from step to step. So the loop
cannot spend its way into a dead end that the horizon is too short to see, and its problem always has a solution.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.online.draft import Draft, window_sums
from sensor_scheduler.online.ledger import Standing
from sensor_scheduler.online.terms import NEVER, describe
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

    @classmethod
    def empty(cls, standing: Standing) -> "Roster":
        """Return a roster that gives up every demand."""
        draft = Draft(standing)
        return cls(draft, draft.on, ())

    def past(self, silent: Bools, *, protect: bool = True) -> Past:
        """Return what the solver needs to know. Silent sensors stay off unless the roster has them on."""
        draft, standing, terms = self.draft, self.draft.standing, self.draft.terms
        witness = draft.on[: terms.horizon]
        barred = (draft.barred[: terms.horizon] | silent) & ~witness
        first_step = None
        if protect and (draft.on.any() or terms.whole_run.max() > terms.horizon):
            unsafe, H, b = _protection(draft)
            barred[0] |= unsafe
            first_step = H, b
        caps = [cap for cap in terms.caps if cap.counts_energy]
        allowances = tuple(Allowance(cap.sensors, cap.window, standing.room[:, cap.groups]) for cap in caps)
        return Past(standing.on_for, standing.off_for, standing.hold, allowances, barred, witness, first_step)


def draw_up(standing: Standing, previous: Roster | None = None, probe: int | None = None) -> Roster:
    """Lay out the demands, keeping to the last step's roster where possible. A probe goes in the first free place."""
    draft = Draft(standing)
    conflicts = _keep_commitments(draft)
    if (standing.terms.rest < NEVER).any():
        draft, unmet = _meet_deadlines(draft, previous)
        conflicts |= unmet
    duties = draft.on.copy()
    if probe is not None and not draft.on[0, probe]:
        _add_first(draft, probe, np.flatnonzero(draft.openings(probe)).tolist())
    return Roster(draft, duties, tuple(conflicts))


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


def _meet_deadlines(committed: Draft, previous: Roster | None) -> tuple[Draft, Conflicts]:
    """Add the runs that max_off needs. Packing them is NP-hard, so this tries a few good orders."""
    standing, terms = committed.standing, committed.terms
    # Left to the last moment, every sensor would fall due at once, and energy would be held back for that moment.
    spread = float(np.ceil(terms.duty.sum())) if (terms.window > 1).any() else np.inf
    orders = dict.fromkeys([(True, spread), (True, np.inf), (False, np.inf)])
    if previous and previous.draft.terms is terms and previous.draft.standing.step == standing.step - 1:
        if not previous.conflicts and (carried := _carry_over(committed, previous, spread)):
            return carried, {}
        if previous.conflicts and standing.step % _RETRY_STEPS:
            orders = {(False, np.inf): None}
    for tightest_first, crowd in orders:
        draft = committed.copy()
        if not (conflicts := _add_duties(draft, _due(draft), crowd, tightest_first=tightest_first)):
            break
    return draft, conflicts


def _carry_over(committed: Draft, previous: Roster, crowd: float) -> Draft | None:
    """Move the last roster on by a step, put off the duties of sensors that have just been on, and extend it."""
    draft, terms = committed.copy(), committed.terms
    shifted = np.zeros_like(draft.on)
    shifted[:-1] = previous.duties[1:] & (terms.rest < NEVER)
    if not draft.add_all(shifted):
        return None
    for j in np.flatnonzero((draft.standing.on_for > 0) & ~previous.duties[0] & (terms.rest < NEVER)).tolist():
        before = draft.on[:, j].copy()
        draft.remove(j, ~committed.on[:, j])
        if _add_duties(draft, [j], crowd, tightest_first=True):
            draft.remove(j, ~committed.on[:, j])
            draft.add(j, before)
    return None if _add_duties(draft, _due(draft), crowd, tightest_first=True) else draft


def _add_duties(draft: Draft, sensors: list[int], crowd: float, *, tightest_first: bool) -> Conflicts:
    """Give each sensor a run by each deadline, as late as possible, at steps with fewer than `crowd` on if it can.

    Tightest first packs better, and stops at the first conflict. Earliest deadline first shares a shortage fairly.
    """
    terms = draft.terms
    conflicts: Conflicts = {}
    ranks = terms.rest * tightest_first
    waiting = [(ranks[j], _deadline(draft, j, 0), j, 0) for j in sensors]
    heapq.heapify(waiting)
    while waiting:
        _, deadline, j, settled = heapq.heappop(waiting)
        if deadline > _last_start(draft)[j]:
            continue
        earliest, deadline = max(deadline - terms.rest[j], settled), max(deadline, 0)
        openings = np.flatnonzero(draft.openings(j))
        in_time = openings[(openings >= earliest) & (openings <= deadline)][::-1]
        if crowd < np.inf:
            in_time = in_time[(draft.on[in_time].sum(1) >= crowd).argsort(kind="stable")]
        start = _add_first(draft, j, in_time.tolist())
        if start is None:
            conflicts |= _conflict(terms.reason(MaxOff, j), draft.blocking_rules(j, draft.run_at(j, deadline)))
            if tightest_first:
                break
            start = _add_first(draft, j, openings[openings > deadline].tolist())
        if start is not None:
            heapq.heappush(waiting, (ranks[j], _deadline(draft, j, start), j, start))
    return conflicts


def _add_first(draft: Draft, j: int, starts: list[int]) -> int | None:
    """Add a run of sensor j at the first of some steps where it fits, and return that step."""
    return next((t for t in starts if draft.add(j, draft.run_at(j, t))), None)


def _last_start(draft: Draft) -> Indices:
    """Return the last step at which each sensor's whole run fits in the lookahead, unless it is very long."""
    return np.maximum(draft.terms.lookahead - draft.terms.whole_run, draft.terms.lookahead // 2)


def _due(draft: Draft) -> list[int]:
    """Return the sensors that the draft leaves off for too long."""
    steps = np.arange(draft.terms.lookahead)[:, None]
    last_on = np.maximum.accumulate(np.where(draft.on, steps, -1 - draft.standing.off_for))
    due: list[int] = np.flatnonzero(
        ((steps - last_on > draft.terms.rest) & (steps <= _last_start(draft))).any(0)
    ).tolist()
    return due


def _deadline(draft: Draft, j: int, settled: int) -> int:
    """Return the first step after `settled` by which sensor j has been off for too long. Overdue, it is negative."""
    last_on, rest = -1 - int(draft.standing.off_for[j]), int(draft.terms.rest[j])
    for t in np.flatnonzero(draft.on[:, j]).tolist():
        if t > max(last_on + rest + 1, settled):
            break
        last_on = t
    return last_on + rest + 1


def _conflict(demand: Rule, limits: list[Rule]) -> Conflicts:
    named = " and ".join(dict.fromkeys(map(describe, limits))) or "the limits"
    return {f"{describe(demand)} cannot be met within {named}; the limits are kept": None}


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

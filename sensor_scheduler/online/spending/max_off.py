"""Lay out the runs that max_off needs. Packing them is NP-hard, so this tries good orders, then a bounded search."""

import heapq
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Bools, Indices
from sensor_scheduler.online.spending.partial_schedule import PartialSchedule
from sensor_scheduler.online.spending.rule_tables import NEVER, RuleTables
from sensor_scheduler.problem.budget import Rule

_BACKTRACKS = 60
_QUICK_RUNS = 64
_SEARCH_SENSORS = 32  # with max_off, up to which the search is quick


class Miss(NamedTuple):
    """A deadline that could not be kept."""

    deadline: int  # steps from now; overdue, it is negative
    sensor: int
    limits: list[Rule]


def meet_deadlines(
    committed: PartialSchedule, earlier: Bools | None, *, afresh: bool, search: bool
) -> tuple[PartialSchedule, list[Miss]]:
    """Add every sensor's runs to a schedule, keeping to the last step's layout where there is one and it still fits.

    Failing that, `afresh` allows a new layout, and `search` the slowest way of finding one.
    """
    tables = committed.tables
    # Left to the last moment, every sensor would fall due at once, and energy would be held back for that moment.
    spread = float(np.ceil(tables.duty.sum())) if (tables.window > 1).any() else np.inf
    carried = None if earlier is None else _carry_over(committed, earlier, spread)
    attempts = [(carried, spread)] if carried else []
    if afresh:
        attempts += [(committed, crowd) for crowd in dict.fromkeys([spread, np.inf])]
    for start, crowd in attempts:
        if _tightest_first(partial := start.copy(), _due(start), crowd):
            return partial, []
    worth_searching = search and (tables.rest < NEVER).sum() <= _SEARCH_SENSORS and not _overloaded(tables)
    if worth_searching and (found := _search(committed, carried or committed)):
        return found, []
    copies = [start.copy() for start in (committed, carried) if start]
    shared = [(partial, _share_shortage(partial)) for partial in copies]
    return max(shared, key=lambda pair: min((miss.deadline for miss in pair[1]), default=NEVER))


def complete_proposal(committed: PartialSchedule, proposal: Bools) -> PartialSchedule | None:
    """Take a schedule's runs of the sensors that have deadlines, and add any that are missing; None if that fails."""
    partial, tables = committed.copy(), committed.tables
    runs = np.zeros_like(partial.on)
    runs[: len(proposal)] = proposal[: len(runs)] & (tables.rest < NEVER)
    starts = runs & ~np.vstack([partial.budget_state.on_for > 0, runs[:-1]]) & (tables.whole_run > 1)
    for t, j in np.argwhere(starts).tolist():  # the last may be cut short
        runs[:, j] |= partial.run_at(j, t)
    return partial if partial.add_all(runs) and _tightest_first(partial, _due(partial), np.inf) else None


def is_quick(tables: RuleTables) -> bool:
    """Say whether a whole layout has few enough runs to be made at a tick."""
    return bool((tables.lookahead / (tables.rest + tables.whole_run)).sum() <= _QUICK_RUNS)


def meet_nearest_deadlines(committed: PartialSchedule, earlier: Bools | None) -> tuple[PartialSchedule, list[Miss]]:
    """Keep to the last step's layout if it fits, and add only what falls due within the horizon, in bounded time."""
    partial = (None if earlier is None else _shift(committed, earlier)) or committed.copy()
    partial.add_all(partial.runs_at(partial.budget_state.off_for >= partial.tables.rest, 0))
    return partial, _share_shortage(partial, partial.tables.horizon - 1, _QUICK_RUNS)


def _shift(committed: PartialSchedule, earlier: Bools) -> PartialSchedule | None:
    """Move the last layout on by a step, if it still fits."""
    partial, shifted = committed.copy(), np.zeros_like(committed.on)
    shifted[:-1] = earlier[1:] & (committed.tables.rest < NEVER)
    return partial if partial.add_all(shifted) else None


def _carry_over(committed: PartialSchedule, earlier: Bools, crowd: float) -> PartialSchedule | None:
    """Move the last layout on by a step, and put off the runs of sensors that have just been on by choice."""
    partial, resting = _shift(committed, earlier), committed.tables.rest < NEVER
    if partial is None:
        return None
    for j in np.flatnonzero((partial.budget_state.on_for > 0) & ~earlier[0] & resting).tolist():
        before = partial.on[:, j].copy()
        partial.remove(j, ~committed.on[:, j])
        if not _tightest_first(partial, [j], crowd):
            partial.remove(j, ~committed.on[:, j])
            partial.add(j, before)
    return partial


def _tightest_first(partial: PartialSchedule, sensors: list[int], crowd: float) -> bool:
    """Lay out one sensor after another: each run as late as it can be, preferring steps with under `crowd` on."""
    last = _last_start(partial)
    for j in sorted(sensors, key=lambda j: (partial.tables.rest[j], _deadline(partial, j))):
        while (deadline := _deadline(partial, j)) <= last[j]:
            starts = _starts_in_time(partial, j, deadline)
            if crowd < np.inf:
                starts = starts[(partial.on[starts].sum(1) >= crowd).argsort(kind="stable")]
            if partial.add_first(j, starts) is None:
                return False
    return True


def _search(committed: PartialSchedule, start: PartialSchedule) -> PartialSchedule | None:
    """Lay out the runs roughly in the order of time. At a miss, take back the last few steps and try another way."""
    tables, partial, last = start.tables, start.copy(), _last_start(start)
    rng = np.random.default_rng(start.budget_state.step)
    longest = int((tables.rest + tables.whole_run)[tables.rest < NEVER].max())
    for _ in range(_BACKTRACKS):
        leeway = rng.uniform(0, longest / 2, len(last))
        deadlines = {j: _deadline(partial, j) for j in _due(partial)}
        while deadlines:
            j = min(deadlines, key=lambda j: deadlines[j] + leeway[j])
            starts = _starts_in_time(partial, j, deadlines[j])
            if partial.add_first(j, rng.permutation(starts) if rng.random() < 0.15 else starts) is None:
                break
            deadlines[j] = _deadline(partial, j)
            if deadlines[j] > last[j]:
                del deadlines[j]
        else:
            return partial
        cut = max(0, deadlines[j] - int(rng.integers(1, 2 * longest + 1)))
        kept = partial.on.copy()
        kept[cut:] = np.logical_and.accumulate(kept[cut - 1 :])[1:] if cut else False  # runs under way stay whole
        partial = committed.copy()
        partial.add_all(kept)
    return None


def _share_shortage(partial: PartialSchedule, until: int = NEVER, most: int = NEVER) -> list[Miss]:
    """Lay out the runs by earliest deadline, each late if it must be, so that no sensor bears all of a shortage."""
    last, misses = _last_start(partial).clip(max=until), []
    waiting = [(_deadline(partial, j), j) for j in _due(partial, until)]
    heapq.heapify(waiting)
    while waiting and (most := most - 1) >= 0:
        deadline, j = heapq.heappop(waiting)
        start = partial.add_first(j, _starts_in_time(partial, j, deadline))
        if start is None:
            misses.append(Miss(deadline, j, partial.blocking_rules(j, partial.run_at(j, max(deadline, 0)))))
            openings = np.flatnonzero(partial.openings(j))
            start = partial.add_first(j, openings[openings > deadline])
        if start is not None and (deadline := _deadline(partial, j, start)) <= last[j]:
            heapq.heappush(waiting, (deadline, j))
    return misses


def _overloaded(tables: RuleTables) -> bool:
    """Say whether the demands need more on average than some cap allows, so that no search could meet them."""
    return bool((tables.demanded > tables.average * (1 + 1e-9)).any())


def _starts_in_time(partial: PartialSchedule, j: int, deadline: int) -> Indices:
    """Return the steps at which sensor j might start, to keep a deadline: latest first."""
    openings = np.flatnonzero(partial.openings(j))
    return openings[(openings >= deadline - partial.tables.rest[j]) & (openings <= max(deadline, 0))][::-1]


def _last_start(partial: PartialSchedule) -> Indices:
    """Return the last step at which each sensor's whole run fits in the lookahead, unless it is very long."""
    return np.maximum(partial.tables.lookahead - partial.tables.whole_run, partial.tables.lookahead // 2)


def _due(partial: PartialSchedule, until: int = NEVER) -> list[int]:
    """Return the sensors that a schedule leaves off for too long, by some step."""
    on = partial.on[: until + 1]
    steps = np.arange(len(on))[:, None]
    last_on = np.maximum.accumulate(np.where(on, steps, -1 - partial.budget_state.off_for))
    late = (steps - last_on > partial.tables.rest) & (steps <= _last_start(partial))
    due: list[int] = np.flatnonzero(late.any(0)).tolist()
    return due


def _deadline(partial: PartialSchedule, j: int, settled: int = 0) -> int:
    """Return the first step, after `settled`, by which sensor j has been off for too long. Overdue, it is negative."""
    last_on, rest = -1 - int(partial.budget_state.off_for[j]), int(partial.tables.rest[j])
    for t in np.flatnonzero(partial.on[:, j]).tolist():
        if t > max(last_on + rest + 1, settled):
            break
        last_on = t
    return last_on + rest + 1

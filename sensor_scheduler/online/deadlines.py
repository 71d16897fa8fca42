"""Lay out the runs that max_off needs. Packing them is NP-hard, so this tries good orders, then a bounded search."""

import heapq
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Bools, Indices
from sensor_scheduler.online.draft import Draft
from sensor_scheduler.online.terms import NEVER, Terms
from sensor_scheduler.problem.budget import Rule

_BACKTRACKS = 60
_QUICK_RUNS = 64
_SEARCH_SENSORS = 32  # with max_off, up to which the search is quick


class Miss(NamedTuple):
    """A deadline that could not be kept."""

    deadline: int  # steps from now; overdue, it is negative
    sensor: int
    limits: list[Rule]


def meet_deadlines(committed: Draft, earlier: Bools | None, *, afresh: bool, search: bool) -> tuple[Draft, list[Miss]]:
    """Add every sensor's runs to a draft, keeping to the last step's layout where there is one and it still fits.

    Failing that, `afresh` allows a new layout, and `search` the slowest way of finding one.
    """
    terms = committed.terms
    # Left to the last moment, every sensor would fall due at once, and energy would be held back for that moment.
    spread = float(np.ceil(terms.duty.sum())) if (terms.window > 1).any() else np.inf
    carried = None if earlier is None else _carry_over(committed, earlier, spread)
    attempts = [(carried, spread)] if carried else []
    if afresh:
        attempts += [(committed, crowd) for crowd in dict.fromkeys([spread, np.inf])]
    for start, crowd in attempts:
        if _tightest_first(draft := start.copy(), _due(start), crowd):
            return draft, []
    worth_searching = search and (terms.rest < NEVER).sum() <= _SEARCH_SENSORS and not _overloaded(terms)
    if worth_searching and (found := _search(committed, carried or committed)):
        return found, []
    drafts = [start.copy() for start in (committed, carried) if start]
    shared = [(draft, _share_shortage(draft)) for draft in drafts]
    return max(shared, key=lambda pair: min((miss.deadline for miss in pair[1]), default=NEVER))


def is_quick(terms: Terms) -> bool:
    """Say whether a whole layout has few enough runs to be made at a tick."""
    return bool((terms.lookahead / (terms.rest + terms.whole_run)).sum() <= _QUICK_RUNS)


def meet_nearest_deadlines(committed: Draft, earlier: Bools | None) -> tuple[Draft, list[Miss]]:
    """Keep to the last step's layout if it fits, and add only what falls due within the horizon, in bounded time."""
    draft = (None if earlier is None else _shift(committed, earlier)) or committed.copy()
    draft.add_all(draft.runs_at(draft.standing.off_for >= draft.terms.rest, 0))
    return draft, _share_shortage(draft, draft.terms.horizon - 1, _QUICK_RUNS)


def _shift(committed: Draft, earlier: Bools) -> Draft | None:
    """Move the last layout on by a step, if it still fits."""
    draft, shifted = committed.copy(), np.zeros_like(committed.on)
    shifted[:-1] = earlier[1:] & (committed.terms.rest < NEVER)
    return draft if draft.add_all(shifted) else None


def _carry_over(committed: Draft, earlier: Bools, crowd: float) -> Draft | None:
    """Move the last layout on by a step, and put off the runs of sensors that have just been on by choice."""
    draft, resting = _shift(committed, earlier), committed.terms.rest < NEVER
    if draft is None:
        return None
    for j in np.flatnonzero((draft.standing.on_for > 0) & ~earlier[0] & resting).tolist():
        before = draft.on[:, j].copy()
        draft.remove(j, ~committed.on[:, j])
        if not _tightest_first(draft, [j], crowd):
            draft.remove(j, ~committed.on[:, j])
            draft.add(j, before)
    return draft


def _tightest_first(draft: Draft, sensors: list[int], crowd: float) -> bool:
    """Lay out one sensor after another: each run as late as it can be, preferring steps with under `crowd` on."""
    last = _last_start(draft)
    for j in sorted(sensors, key=lambda j: (draft.terms.rest[j], _deadline(draft, j))):
        while (deadline := _deadline(draft, j)) <= last[j]:
            starts = _starts_in_time(draft, j, deadline)
            if crowd < np.inf:
                starts = starts[(draft.on[starts].sum(1) >= crowd).argsort(kind="stable")]
            if draft.add_first(j, starts) is None:
                return False
    return True


def _search(committed: Draft, start: Draft) -> Draft | None:
    """Lay out the runs roughly in the order of time. At a miss, take back the last few steps and try another way."""
    terms, draft, last = start.terms, start.copy(), _last_start(start)
    rng = np.random.default_rng(start.standing.step)
    longest = int((terms.rest + terms.whole_run)[terms.rest < NEVER].max())
    for _ in range(_BACKTRACKS):
        leeway = rng.uniform(0, longest / 2, len(last))
        deadlines = {j: _deadline(draft, j) for j in _due(draft)}
        while deadlines:
            j = min(deadlines, key=lambda j: deadlines[j] + leeway[j])
            starts = _starts_in_time(draft, j, deadlines[j])
            if draft.add_first(j, rng.permutation(starts) if rng.random() < 0.15 else starts) is None:
                break
            deadlines[j] = _deadline(draft, j)
            if deadlines[j] > last[j]:
                del deadlines[j]
        else:
            return draft
        cut = max(0, deadlines[j] - int(rng.integers(1, 2 * longest + 1)))
        kept = draft.on.copy()
        kept[cut:] = np.logical_and.accumulate(kept[cut - 1 :])[1:] if cut else False  # runs under way stay whole
        draft = committed.copy()
        draft.add_all(kept)
    return None


def _share_shortage(draft: Draft, until: int = NEVER, most: int = NEVER) -> list[Miss]:
    """Lay out the runs by earliest deadline, each late if it must be, so that no sensor bears all of a shortage."""
    last, misses = _last_start(draft).clip(max=until), []
    waiting = [(_deadline(draft, j), j) for j in _due(draft, until)]
    heapq.heapify(waiting)
    while waiting and (most := most - 1) >= 0:
        deadline, j = heapq.heappop(waiting)
        start = draft.add_first(j, _starts_in_time(draft, j, deadline))
        if start is None:
            misses.append(Miss(deadline, j, draft.blocking_rules(j, draft.run_at(j, max(deadline, 0)))))
            openings = np.flatnonzero(draft.openings(j))
            start = draft.add_first(j, openings[openings > deadline])
        if start is not None and (deadline := _deadline(draft, j, start)) <= last[j]:
            heapq.heappush(waiting, (deadline, j))
    return misses


def _overloaded(terms: Terms) -> bool:
    """Say whether the demands need more on average than some cap allows, so that no search could meet them."""
    return bool((terms.cost @ terms.duty > terms.per_group(terms.average) * (1 + 1e-9)).any())


def _starts_in_time(draft: Draft, j: int, deadline: int) -> Indices:
    """Return the steps at which sensor j might start, to keep a deadline: latest first."""
    openings = np.flatnonzero(draft.openings(j))
    return openings[(openings >= deadline - draft.terms.rest[j]) & (openings <= max(deadline, 0))][::-1]


def _last_start(draft: Draft) -> Indices:
    """Return the last step at which each sensor's whole run fits in the lookahead, unless it is very long."""
    return np.maximum(draft.terms.lookahead - draft.terms.whole_run, draft.terms.lookahead // 2)


def _due(draft: Draft, until: int = NEVER) -> list[int]:
    """Return the sensors that a draft leaves off for too long, by some step."""
    on = draft.on[: until + 1]
    steps = np.arange(len(on))[:, None]
    last_on = np.maximum.accumulate(np.where(on, steps, -1 - draft.standing.off_for))
    late = (steps - last_on > draft.terms.rest) & (steps <= _last_start(draft))
    due: list[int] = np.flatnonzero(late.any(0)).tolist()
    return due


def _deadline(draft: Draft, j: int, settled: int = 0) -> int:
    """Return the first step, after `settled`, by which sensor j has been off for too long. Overdue, it is negative."""
    last_on, rest = -1 - int(draft.standing.off_for[j]), int(draft.terms.rest[j])
    for t in np.flatnonzero(draft.on[:, j]).tolist():
        if t > max(last_on + rest + 1, settled):
            break
        last_on = t
    return last_on + rest + 1

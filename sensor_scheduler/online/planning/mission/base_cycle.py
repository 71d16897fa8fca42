"""Keep a base cycle for as long as the model and the budget stay as they are."""

import time

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.online.planning.mission.cycle import Cycle
from sensor_scheduler.online.planning.mission.cycle_search import CycleSearch
from sensor_scheduler.online.planning.mission.goal import Goal
from sensor_scheduler.online.planning.outlook import Outlook
from sensor_scheduler.online.spending.ledger import BudgetState

# The search gets more work at each step for which nothing changes, so a cycle that is soon outdated costs little.
_RAMP, _LONGEST_RAMP = 50, 400  # steps until it gets its most; twice as many after each search that was cut short
_MOST_WORK, _PIECE, _SHARE = 2e7, 1e6, 0.05  # in about nanoseconds; and its most of a step
_ALIKE, _ALIKE_PACE = 0.15, 0.05  # relative changes that a cycle outlasts
_BETTER = 0.002  # by which a cycle must beat the one in use


class BaseCycle:
    """`follow` says what the cycle is for, and `search` looks for a better one."""

    def __init__(self) -> None:
        self.cycle: Cycle | None = None
        self._search: CycleSearch | None = None
        self._purpose: tuple[object, ...] = ()
        self._numbers: list[Floats] = []
        self._pace: Floats = np.zeros(0)
        self._age, self._ramp, self._size = 0, _RAMP, 1.0
        self._taken: Cycle | None = None  # from this search

    @property
    def is_coming(self) -> bool:
        """Whether there is none yet, but soon will be."""
        return self.cycle is None and self._search is not None and not self._search.done

    def follow(self, goal: Goal | None, outlook: Outlook, state: BudgetState) -> None:
        """Take this step's goal, or None where no cycle is wanted."""
        if goal is None or not outlook.is_steady:
            self.cycle = self._search = None
            self._purpose = ()
            return
        stacks = zip(outlook.forecast.stacks, goal.M.stacks, strict=True)
        numbers = [outlook.arrival[0], *(matrices for stack, M in stacks for matrices in (*stack.stage(0), M))]
        purpose = state.tables, goal.limits, goal.warm_up.tobytes(), [each.shape for each in numbers]
        same = purpose == self._purpose and all(map(_alike, numbers, self._numbers))
        if not same:
            self.cycle = None
        if not same or self._is_off_pace(state):
            self._ramp = min(2 * self._ramp, _LONGEST_RAMP) if self._search else _RAMP
            self._purpose, self._numbers, self._pace, self._age = purpose, numbers, state.pace, 0
            self._search, self._size, self._taken = CycleSearch(goal, state), goal.size, None

    def search(self, period: float, until: float = np.inf) -> None:
        """Do one step's share of the search, or what of it fits before a time on the monotonic clock."""
        if (search := self._search) is None:
            return
        self._age += 1
        work = min(self._size * _MOST_WORK, _SHARE * period * 1e9) * min(self._age / self._ramp, 1)
        while work > 0 and not search.done and time.monotonic() < until:
            search.advance(min(work, _PIECE))
            work -= _PIECE
        best, taken = search.best, self._taken
        # A cycle for another pace serves until the search is over, as the first that it finds are rough.
        if best and (best.beats(taken, _BETTER) if taken else self.cycle is None or search.done):
            self.cycle = self._taken = best
        if search.done:
            self._search = None

    def _is_off_pace(self, state: BudgetState) -> bool:
        """Say whether a group's pace has moved, where that matters: the cycle used most of it, or now uses too much."""
        moved = np.abs(state.pace - self._pace) > _ALIKE_PACE * self._pace
        if not moved.any() or self.cycle is None or state.steps_left < 2 * self.cycle.on.shape[1]:
            return False
        with_one_more = state.tables.cost @ self.cycle.on.mean(1) + state.tables.cheapest / self.cycle.on.shape[1]
        return bool((moved & (with_one_more > 0.9 * np.minimum(state.pace, self._pace))).any())


def _alike(new: Floats, old: Floats) -> bool:
    return bool((np.abs(new - old) <= _ALIKE * np.abs(old)).all())

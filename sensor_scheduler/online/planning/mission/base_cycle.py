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
_GROWTH, _MOST_WORK, _PIECE = 4e5, 2e7, 1e6
_SHARE = 0.05  # of a step, at most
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
        self._age, self._size = 0, 1.0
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
            self._purpose, self._numbers, self._pace, self._age = purpose, numbers, state.pace, 0
            self._search, self._size, self._taken = CycleSearch(goal, state), goal.size, None

    def search(self, period: float, until: float = np.inf) -> None:
        """Do one step's share of the search, or what of it fits before a time on the monotonic clock."""
        if (search := self._search) is None:
            return
        self._age += 1
        work = min(self._size * min(self._age * _GROWTH, _MOST_WORK), _SHARE * period * 1e9)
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
        used = state.tables.cost @ self.cycle.on.mean(1)
        return bool(
            (
                moved
                & (used + state.tables.cheapest / self.cycle.on.shape[1] > 0.9 * np.minimum(state.pace, self._pace))
            ).any()
        )


def _alike(new: Floats, old: Floats) -> bool:
    return bool((np.abs(new - old) <= _ALIKE * np.abs(old)).all())

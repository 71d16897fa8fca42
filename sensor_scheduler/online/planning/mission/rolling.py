"""Carry the outline from step to step, and search it for only as long as that pays."""

import math

import numpy as np

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.online.planning.job import Job
from sensor_scheduler.online.planning.mission.cycle import Cycle
from sensor_scheduler.online.planning.mission.goal import Goal
from sensor_scheduler.online.planning.mission.outline import Outline
from sensor_scheduler.online.planning.outlook import Outlook, wasted_slots
from sensor_scheduler.online.spending.ledger import BudgetState
from sensor_scheduler.online.spending.rule_tables import NEVER
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.objective import LeastEnergy

_STEP_WORK, _SHARE = 2e6, 0.1  # of search in a step, in about nanoseconds, more for a fleet; and its most of a step
_LEAST_EFFORT, _WORTHWHILE = 1 / 16, 1e-3  # a share of that; and the gain for which the effort rises again
_SURPRISE = 0.1  # by which a variance may differ from what the outline expected
_SHORT_TAIL, _LONG_TAIL, _CYCLE_TAIL = 8, 64, 24


class RollingOutline:
    """Each step's outline is the last one moved on. Its new steps come from the base cycle, or are filled greedily."""

    def __init__(self) -> None:
        self._last: Outline | None = None
        self._cycle: Cycle | None = None  # that it leads into
        self._phase = 0  # the cycle's step, less the mission's
        self._effort = 1.0

    def serves(self, state: BudgetState) -> bool:
        """Say whether there is an outline under these rules to carry on."""
        return self._last is not None and self._last.state.tables is state.tables

    def move_on(self, job: Job, outlook: Outlook, goal: Goal, Pi: BlockDiagonal, cycle: Cycle | None) -> Outline:
        """Return this step's outline, over the outlook's steps. Pi weighs the error that it leaves behind."""
        state, horizon, steps = job.budget_state, job.settings.horizon, len(outlook.arrival)
        movable = max(horizon, steps - tail_steps(cycle, job))
        if state.steps_left < steps and not goal.limits:  # nothing need be saved for after the batteries' last step
            steps, Pi = max(state.steps_left, horizon), Goal.nothing(Pi)
            movable = min(movable, steps)
        on = self._laps(cycle, state.step, steps) if cycle else np.zeros((goal.model.m, steps), bool)
        kept, expected = self._carry(state, on[:, :movable] if cycle else on)
        wasted = wasted_slots(outlook.useful, state.tables.whole_run)[:steps]
        outline = Outline(goal, Pi, state, on, wasted, movable)

        work = min(_STEP_WORK * goal.size, _SHARE * job.settings.period * 1e9)
        if cycle and (cycle is not self._cycle or not kept):
            self._join(outline, cycle, state.step, 2 * work)
        elif not (cycle or goal.limits):
            if (lost := (on & ~outline.on).any(0)).any():
                outline.fill(range(int(lost.argmax()), kept), work)
            outline.fill(range(kept, steps), 4 * work)
        if cycle and state.tables.memoryless and not goal.limits:  # with nothing to save up, the solver meets surprises
            self._effort = _LEAST_EFFORT
        elif cycle is not self._cycle or not _is_near(outline.variances(0), expected):
            self._effort = 1.0
        effort = self._effort * (1 if kept else 3)
        saved = outline.improve(math.ceil(effort * (100 + 30 * len(on))), effort * work)
        self._effort = min(max(self._effort * (2 if saved > _WORTHWHILE or not cycle else 0.7), _LEAST_EFFORT), 1)
        self._last, self._cycle = outline, cycle
        return outline

    def _carry(self, state: BudgetState, on: Bools) -> tuple[int, Floats | None]:
        """Copy in what is left of the last outline. Return how many steps that is, and the variances it expected."""
        last = self._last
        if last is None or last.state.tables.names != state.tables.names:
            return 0, None
        passed = state.step - last.state.step
        if not 0 <= passed < last.on.shape[1]:
            return 0, None
        kept = last.on[:, passed:][:, : on.shape[1]]
        on[:, : kept.shape[1]] = kept
        return kept.shape[1], last.variances(passed)

    def _join(self, outline: Outline, cycle: Cycle, step: int, work: float) -> None:
        """Start on a new cycle, at the best of as many of its phases as some work allows."""
        period, steps = cycle.on.shape[1], outline.on.shape[1]
        tries, costs = int(np.clip(work / outline.pass_work, 1, period)), {}
        for phase in (self._phase + np.arange(tries) * period // tries).tolist():
            self._phase = phase % period
            outline.restart(self._laps(cycle, step, steps))
            costs[self._phase] = outline.cost()
        if (best := min(costs, key=costs.__getitem__)) != self._phase:
            self._phase = best
            outline.restart(self._laps(cycle, step, steps))

    def _laps(self, cycle: Cycle, step: int, steps: int) -> Bools:
        return cycle.on[:, (step + self._phase + np.arange(steps)) % cycle.on.shape[1]]


def tail_steps(cycle: Cycle | None, job: Job) -> int:
    """Return the steps at an outline's end that the search leaves alone, since it would favour them.

    They must show what the steps after them need: a whole window, or a lap of a cycle that saves up or has limits.
    """
    windows, has_limits = job.budget_state.tables.window, isinstance(job.settings.objective, LeastEnergy)
    if cycle is None:
        return 0 if has_limits else min(int(windows[windows < NEVER].max(initial=_SHORT_TAIL)), _LONG_TAIL)
    return cycle.on.shape[1] if has_limits or (windows > 1).any() else min(cycle.on.shape[1], _CYCLE_TAIL)


def _is_near(variances: Floats, expected: Floats | None) -> bool:
    if expected is None or len(expected) != len(variances):
        return False
    return bool((np.abs(variances - expected) <= _SURPRISE * expected).all())

"""Carry the outline and the base cycle from step to step, and decide how much work each is worth."""

import math
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.online.planning.job import Job
from sensor_scheduler.online.planning.mission.base_cycle import BaseCycle
from sensor_scheduler.online.planning.mission.cycle import Cycle
from sensor_scheduler.online.planning.mission.goal import Goal, step_work
from sensor_scheduler.online.planning.mission.outline import Outline
from sensor_scheduler.online.planning.outlook import Outlook, wasted_slots
from sensor_scheduler.online.planning.terminal_weight import TerminalWeight
from sensor_scheduler.online.planning.weights import Weights, ending_with, weigh
from sensor_scheduler.online.spending.ledger import BudgetState
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.objective import LeastEnergy

# Work is counted in about nanoseconds, and not timed, so that a run can be repeated.
_STEP_WORK = 2e6  # of search in a step; more for a fleet
_SMALL_BLOCK = 600  # the work of one step of a block, up to which a search gets far enough to pay
_SHORT_STEP = 0.05  # seconds, under which only a plan that needs an outline gets one
_MOST_PASS = 3e7  # the work of scoring an outline once
_SHORTEST, _LONGEST = 48, 512  # steps of an outline that may be changed
_FORECAST_STEPS, _MOST_FORECAST = 16, 4000  # for which a path is predicted; and the most states x steps
_STEADY_STEPS = 16  # for which a steady model is trusted to stay so
_LEAST_EFFORT, _WORTHWHILE = 1 / 16, 1e-3
_RISK, _MOST_RETRIES = 0.01, 8  # that a limit is broken by lost readings


class Guidance(NamedTuple):
    """What a horizon's problem is made from."""

    outlook: Outlook
    weights: Weights
    outline: Outline | None = None

    @classmethod
    def plain(cls, job: Job) -> "Guidance":
        """Look no further than the horizon."""
        outlook = Outlook.of(job, job.settings.horizon)
        return cls(outlook, weigh(outlook.forecast, job.settings, job.budget_state.tables))


class MissionPlanner:
    """Guides each plan by an outline where that pays, and else by the sensors' recent shares of the steps."""

    def __init__(self) -> None:
        self.base = BaseCycle()
        self._by_shares = TerminalWeight()
        self._last: tuple[BudgetState, Outline] | None = None
        self._cycle: Cycle | None = None  # that the outline leads into
        self._phase = 0  # the cycle's step, less the mission's
        self._effort, self._steady_at = 1.0, -_STEADY_STEPS
        self._block_work, self._fleet_work = 0.0, 0.0  # of a step of the largest block, and of all

    def guide(self, job: Job) -> Guidance:
        """Return the guidance for one plan."""
        settings, state, cycle = job.settings, job.budget_state, self.base.cycle
        length = self._length(job)
        outlook = self._look(job, max(settings.horizon, length + _frozen(cycle, state) * (length > 0)))
        model, weights = outlook.model, weigh(outlook.forecast, settings, state.tables)
        works = [(step_work(stack), len(stack.states)) for stack in model.stacks]
        self._block_work, self._fleet_work = max(works)[0], sum(work * count for work, count in works)
        if not (weights.limits or settings.terminal_weight):
            return Guidance(outlook, weights)

        if (
            weights.limits
        ):  # a lost reading is tried again, so the limits get a margin, and the readings their full worth
            goal = Goal(outlook.sure, weights.lasting, weights.limits, _retries(outlook, weights))
            Pi = goal.error_weight
        else:
            goal = Goal(model, weights.lasting)
            purpose = settings.objective, model.partition.entry_count, model.states
            Pi = self._by_shares.of(model, weights.lasting, state, job.silent, purpose).regrouped(model.partition)
        warm_up = np.zeros(model.m, np.intp) if job.warm_up is None else job.warm_up.astype(np.intp)
        wanted = length > 0 and self._length(job) > 0
        self.base.follow(goal if wanted else None, outlook, state, warm_up)
        if not wanted or (self.base.is_coming and not (weights.limits or warm_up.any())):
            self._last = None
            return Guidance(outlook, weights._replace(steps=ending_with(weights.steps, Pi)))
        outline = self._outline(job, outlook, goal, Pi, warm_up, cycle if self.base.cycle else None)
        self._last = state, outline
        return Guidance(outlook, weights._replace(steps=(weights.lasting,) * settings.horizon), outline)

    def _look(self, job: Job, steps: int) -> Outlook:
        """Linearising robots far ahead takes time, so it is cut short for a fleet, and for a model that stays put."""
        step, near = job.budget_state.step, min(job.settings.horizon + 1, steps)
        if 0 <= step - self._steady_at < _STEADY_STEPS and (outlook := Outlook.of(job, steps, near)).forecast_is_steady:
            return outlook
        outlook = Outlook.of(job, steps, min(steps, max(near, min(_FORECAST_STEPS, _MOST_FORECAST // job.model.n))))
        self._steady_at = step if outlook.forecast_is_steady else -_STEADY_STEPS
        return outlook

    def _length(self, job: Job) -> int:
        """Return how many steps an outline should have to change, or 0 for none."""
        settings, state = job.settings, job.budget_state
        saving, horizon = state.saving_steps, settings.horizon
        length = max(int(3 * saving), _SHORTEST, 2 * horizon, 4 * int(state.tables.run.max()))
        length = min(length, _LONGEST, int(_MOST_PASS / 2 / (self._fleet_work or 1)))
        if isinstance(settings.objective, LeastEnergy):
            return max(length, horizon)
        cheap = self._block_work <= _SMALL_BLOCK and settings.period >= _SHORT_STEP
        needed = cheap or saving > horizon or job.warm_up is not None
        usable = settings.terminal_weight and not state.tables.selected.any() and length >= max(2 * horizon, 16)
        return length if needed and usable else 0

    def _outline(
        self, job: Job, outlook: Outlook, goal: Goal, Pi: BlockDiagonal, warm_up: Indices, cycle: Cycle | None
    ) -> Outline:
        state, horizon = job.budget_state, job.settings.horizon
        steps, frozen = len(outlook.arrival), _frozen(cycle, state)
        if state.steps_left < steps and not goal.limits:  # nothing need be saved for after the batteries' last step
            frozen = max(0, state.steps_left - (steps - frozen))
            steps, Pi = max(state.steps_left, horizon), Goal.nothing(Pi)
        on, expected = self._carried(state, steps, steps - frozen, cycle)
        wasted = wasted_slots(outlook.useful, state.tables.whole_run)[:steps]
        outline = Outline(goal, Pi, state, warm_up, on, wasted, frozen)
        work = min(_STEP_WORK * goal.size, job.settings.period * 1e8)
        if cycle and cycle is not self._cycle:
            self._join(outline, cycle, state.step, 2 * work)
        as_expected = (
            expected is not None and len(expected) == goal.model.n and np.allclose(outline.prior(0), expected, 0.01, 0)
        )
        if cycle is not self._cycle or not as_expected:
            self._effort = 1.0
        self._cycle, effort = cycle, self._effort * (4 if expected is None else 1)
        saved = outline.improve(math.ceil(effort * (100 + 30 * len(on))), effort * work)
        self._effort = min(max(self._effort * (2 if saved > _WORTHWHILE or not cycle else 0.7), _LEAST_EFFORT), 1)
        return outline

    def _carried(
        self, state: BudgetState, steps: int, movable: int, cycle: Cycle | None
    ) -> tuple[Bools, Floats | None]:
        """Return the last outline moved on to this step, and the variances that it expected here."""
        on = np.zeros((len(state.tables.names), steps), bool) if cycle is None else self._laps(cycle, state.step, steps)
        if self._last is None:
            self._cycle = None
            return on, None
        before, outline = self._last
        passed = state.step - before.step
        if before.tables.names != state.tables.names or not 0 <= passed < outline.on.shape[1]:
            self._cycle = None
            return on, None
        kept = outline.on[:, passed : outline.movable if cycle else None][:, :movable]
        on[:, : kept.shape[1]] = kept
        return on, outline.prior(passed)

    def _join(self, outline: Outline, cycle: Cycle, step: int, work: float) -> None:
        """Start on a new cycle, at the best of as many of its phases as some work allows."""
        period, steps = cycle.on.shape[1], outline.on.shape[1]
        tries, costs = int(np.clip(work / (outline.pass_work + 1e5), 1, period)), {}
        for phase in (self._phase + np.arange(tries) * period // tries).tolist():
            self._phase = phase % period
            outline.restart(self._laps(cycle, step, steps))
            costs[self._phase] = outline.cost()
        self._phase = min(costs, key=costs.__getitem__)
        outline.restart(self._laps(cycle, step, steps))

    def _laps(self, cycle: Cycle, step: int, steps: int) -> Bools:
        return cycle.on[:, (step + self._phase + np.arange(steps)) % cycle.on.shape[1]]


def _frozen(cycle: Cycle | None, state: BudgetState) -> int:
    """Return the steps of the cycle that end an outline: a whole lap where they must show what energy it needs."""
    if cycle is None:
        return 0
    return cycle.on.shape[1] if (state.tables.window > 1).any() else min(cycle.on.shape[1], _SHORTEST // 2)


def _retries(outlook: Outlook, weights: Weights) -> Indices | None:
    """Return for each limit the steps that it takes to be nearly sure of a reading, less the first."""
    chance = np.where(outlook.arrival > 0, outlook.arrival, 1).min(0)
    if (chance == 1).all():
        return None
    with np.errstate(divide="ignore"):
        retries = np.ceil(math.log(_RISK) / np.log1p(-chance) - 1).clip(0, _MOST_RETRIES).astype(np.intp)
    of_state = np.zeros(outlook.forecast.n, np.intp)
    for stack in outlook.forecast.stacks:
        of_state[stack.states] = retries[stack.sensors].max(1, initial=0)[:, None]
    return np.array([of_state[list(limit.states)].max() for limit in weights.limits])

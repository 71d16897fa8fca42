"""Decide at each step how far to look above the horizon, and hand the horizon's problem what comes of it."""

from typing import NamedTuple

from sensor_scheduler.online.planning.job import Job
from sensor_scheduler.online.planning.mission.base_cycle import BaseCycle
from sensor_scheduler.online.planning.mission.goal import Goal, step_work
from sensor_scheduler.online.planning.mission.outline import Outline
from sensor_scheduler.online.planning.mission.rolling import RollingOutline, tail_steps
from sensor_scheduler.online.planning.outlook import Outlook
from sensor_scheduler.online.planning.terminal_weight import TerminalWeight
from sensor_scheduler.online.planning.weights import Weights, spread_over, weigh
from sensor_scheduler.problem.objective import LeastEnergy

_SHORTEST, _LONGEST = 48, 512  # steps of an outline that may be changed
# Work is counted in about nanoseconds, and not timed, so that a run can be repeated.
_SMALL_BLOCK = 300  # the work of one step of a block, up to which a search gets far enough to pay
_LARGE_BLOCK = 4e4  # and past which not even a cycle can be built in good time
_MOST_PASS = 1.5e7  # the work of scoring an outline once
_DIVERGED = 1e100  # an outline's cost, where an unstable state goes unseen
_SHORT_STEP = 0.05  # seconds, under which only a plan that needs an outline gets one
_FORECAST_STEPS, _MOST_FORECAST = 16, 4000  # for which a path is predicted; and the most states x steps
_VIEW_STEPS = 256  # for which views that were seen to change are expected to
_STEADY_STEPS = 16  # for which a steady model is trusted to stay so


class Guidance(NamedTuple):
    """What a horizon's problem is made from. An outline's terminal weight is yet to be added to the weights."""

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
        self._rolling, self._by_shares = RollingOutline(), TerminalWeight()
        self._steady_at, self._views_at = -_STEADY_STEPS, -_VIEW_STEPS
        self._block_work = self._model_work = 0.0  # of one step of the largest block, and of all

    def guide(self, job: Job) -> Guidance:
        """Return the guidance for one plan."""
        settings, state, cycle, length = job.settings, job.budget_state, self.base.cycle, self._length(job)
        outlook = self._look(job, length + tail_steps(cycle, job) if length else settings.horizon)
        weights = weigh(outlook.forecast, settings, state.tables)
        works = [(step_work(stack), len(stack.states)) for stack in outlook.forecast.stacks]
        self._block_work, self._model_work = max(works)[0], sum(work * count for work, count in works)
        if not outlook.forecast_is_steady and not outlook.in_view.all():
            self._views_at = state.step
        # A terminal weight takes today's views for lasting ones. On real robots that cost more than it gained, so it
        # is kept only where there is energy to save up.
        unforeseeable = state.step - self._views_at < _VIEW_STEPS and not (state.tables.window > 1).any()
        if not (weights.limits or (settings.terminal_weight and (length or not unforeseeable))):
            return Guidance(outlook, weights)

        goal = Goal.of(outlook, weights)
        Pi = goal.error_weight
        if not goal.limits:
            purpose = settings.objective, goal.M.partition.entry_count, goal.model.states
            Pi = self._by_shares.of(goal.model, goal.M, state, job.silent, purpose).regrouped(goal.M.partition)
        wanted = length > 0 and self._length(job) > 0  # the model may have grown
        self.base.follow(goal if wanted and self._block_work <= _LARGE_BLOCK else None, outlook, state)
        can_wait = self.base.is_coming and not (self._rolling.serves(state) or goal.limits) and job.warm_up is None
        if wanted and not can_wait:
            outline = self._rolling.move_on(job, outlook, goal, Pi, self.base.cycle)
            if outline.cost() < _DIVERGED:
                return Guidance(outlook, weights._replace(steps=(weights.lasting,) * settings.horizon), outline)
        else:
            self._rolling = RollingOutline()
        return Guidance(outlook, weights._replace(steps=spread_over(weights.lasting, Pi, settings.horizon)))

    def _length(self, job: Job) -> int:
        """Return how many steps of an outline should be open to change, or 0 for no outline."""
        settings, state, horizon = job.settings, job.budget_state, job.settings.horizon
        length = max(_SHORTEST, int(3 * state.saving_steps), 2 * horizon, 4 * int(state.tables.run.max()))
        length = min(length, _LONGEST, int(_MOST_PASS / (self._model_work or 1)))
        if isinstance(settings.objective, LeastEnergy):
            return max(length, horizon)
        # What robots will have in view is too unsure to plan far on, so then only saving up is worth an outline.
        foreseeable, tables = state.step - self._views_at >= _VIEW_STEPS, state.tables
        pays = foreseeable and self._block_work <= _SMALL_BLOCK and settings.period >= _SHORT_STEP
        saves = (tables.window > 1) & (tables.dearest > horizon * state.pace)
        slow = job.arrival is not None and not job.arrival.all()
        needed = job.warm_up is not None or (saves & (slow | (tables.dearest > tables.cheapest))).any()
        usable = settings.terminal_weight and not state.tables.selected.any() and length >= max(2 * horizon, 16)
        return length if usable and (pays or needed) else 0

    def _look(self, job: Job, steps: int) -> Outlook:
        """Linearising robots far ahead takes time, so it is cut short for a fleet, and for a model that stays put."""
        step, near = job.budget_state.step, min(job.settings.horizon + 1, steps)
        if 0 <= step - self._steady_at < _STEADY_STEPS and (outlook := Outlook.of(job, steps, near)).forecast_is_steady:
            return outlook
        outlook = Outlook.of(job, steps, min(steps, max(near, min(_FORECAST_STEPS, _MOST_FORECAST // job.model.n))))
        self._steady_at = step if outlook.forecast_is_steady else -_STEADY_STEPS
        return outlook

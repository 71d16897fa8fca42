"""The outline: a schedule far longer than the horizon, from the present covariance and the present budget state.

It is improved a little at each step, and tells the horizon's problem what comes after it: how much to leave unspent,
and what the error that it leaves behind will cost. That terminal weight is a tangent above the true cost, so a plan
that beats the outline's first steps in the horizon's problem also beats them over the whole outline.
"""

from collections.abc import Sequence

import numpy as np

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.online.planning.mission.goal import Goal
from sensor_scheduler.online.planning.mission.kernels.annealing import Annealer
from sensor_scheduler.online.planning.mission.kernels.scoring import Scorer
from sensor_scheduler.online.planning.mission.kernels.timetable import Timetable
from sensor_scheduler.online.spending.ledger import BudgetState
from sensor_scheduler.online.spending.partial_schedule import window_sums
from sensor_scheduler.online.spending.rule_tables import NEVER
from sensor_scheduler.problem.accuracy import Keep
from sensor_scheduler.problem.block_diagonal import BlockDiagonal

_FINE, _SLOPE = 1e2, 1e4  # for a broken limit, in activations of the dearest sensor
_DEAR = 8  # times a cheap sensor's energy
_CALL = 1e4  # the work of a call from Python


class Outline:
    """`on` is sensors x steps, and within every limit. The search changes only its first `movable` steps."""

    def __init__(
        self, goal: Goal, Pi: BlockDiagonal, state: BudgetState, on: Bools, wasted: Bools, movable: int
    ) -> None:
        self.goal, self.state, self._movable = goal, state, movable
        tables, steps = state.tables, on.shape[1]
        self._room, self._horizon = state.room_for(steps), tables.horizon
        owed = np.where(tables.duty > 0, NEVER, (tables.run - state.on_for) * (state.on_for > 0))
        self._barred = np.ascontiguousarray(wasted.T & (np.arange(steps) >= owed[:, None]))
        self._fixed = self._barred.copy()
        self._fixed[:, movable:] = True
        self.on = np.ascontiguousarray(on & ~self._barred)
        slots = self.on.view(np.uint8)
        self._scorer = Scorer(goal.model, goal.error_weight, Pi, goal.terms, slots, steps, goal.warm_up, state.on_for)
        self._scorer.fine, self._scorer.slope = _FINE * goal.prices.max(), _SLOPE * goal.prices.max()
        self._load()

    @property
    def head(self) -> Bools:
        """Its first steps, horizon x sensors."""
        return self.on[:, : self._horizon].T.copy()

    @property
    def pass_work(self) -> float:
        """What it takes to score all of it, in about nanoseconds."""
        return float(self._scorer.pass_work) + 10 * _CALL

    def cost(self) -> float:
        """Return what the goal makes of it."""
        return float(sum(self._scorer.cost()) + self.on.sum(1) @ self.goal.prices)

    def variances(self, step: int) -> Floats:
        """Return the variances that it expects before a step's readings."""
        return BlockDiagonal(self.goal.M.partition, self._scorer.prior(step)).diagonal()

    def restart(self, on: Bools) -> None:
        """Take another schedule, less what the limits do not allow."""
        self.on[:] = on & ~self._barred
        self._load()

    def fill(self, steps: Sequence[int], work: float) -> None:
        """Give the room at some steps to the sensors that gain most for their cost, for as long as some work lasts.

        One that does not fit yet keeps its turn, or cheaper ones would take all the energy that comes in.
        """
        tables, scorer, end = self.state.tables, self._scorer, self._scorer.work + work
        single, turns = (tables.run == 1) & self.state.affordable, tables.own_group.tolist()
        self._fixed[:, self._movable :] = self._barred[:, self._movable :]
        for step in steps:
            if scorer.work > end:
                break
            sensors, at = np.flatnonzero(single & ~(self.on[:, step] | self._fixed[:, step])), np.array([step])
            held: dict[int, bool] = {}
            changes = np.array([self._annealer.offer(j, at, -np.inf, False) for j in sensors[:, None]])
            for i in np.argsort(changes / tables.dearness[sensors], kind="stable").tolist():
                if changes[i] < 0 and not held.get(turn := turns[sensors[i]]):
                    held[turn] = self._annealer.offer(sensors[i : i + 1], at, 0) == np.inf and turn >= 0
            scorer.work += len(sensors) * _CALL / 2
        self._fixed[:, self._movable :] = True

    def improve(self, moves: int, work: float) -> float:
        """Search for so many moves, or some work, and return the share of its cost that was saved."""
        before = self.cost()
        if self.goal.limits:
            self._mend(work)
        self._annealer.anneal(moves, work, 1e-9 * self.goal.prices.min())  # a reading may move where that costs nothing
        if self.goal.limits:
            self._mend(0)
        return 1 - self.cost() / before if before > 0 else 0.0

    def impose(self, demanded: Bools) -> None:
        """Take in the demands' layout, steps x sensors, at the expense of other activations."""
        demanded = demanded[: self.on.shape[1]].T
        on, fixed = self.on[:, : demanded.shape[1]], self._fixed[:, : demanded.shape[1]]
        if (demanded & ~on).any():
            on |= demanded
            fixed |= demanded
            self._load()

    def accepts(self, schedule: Bools) -> bool:
        """Make a horizon's schedule its first steps, unless that would break a rule later on or cost more."""
        sensors, steps = (schedule != self.head).T.nonzero()
        rounding = 1e-12 * abs(self.cost())
        return not len(steps) or bool(self._annealer.offer(sensors.copy(), steps.copy(), rounding) < rounding)

    def terminal_weight(self) -> BlockDiagonal:
        """Return the gradient of its later steps' cost, in the covariance at the end of the horizon."""
        return BlockDiagonal(self.goal.M.partition, self._scorer.costate(self._horizon - 1))

    def spare(self) -> Floats:
        """Return what each group may use from each step to the horizon's end, if its later steps are to fit."""
        horizon, window = self._horizon, self.state.tables.window
        spare = np.full((horizon, len(window)), np.inf)
        if (lasting := np.flatnonzero(window > 1)).size:
            slack = self._room[horizon:, lasting] - window_sums(
                self._table.spending()[lasting, horizon:].T, window[lasting]
            )
            starts = (np.arange(horizon, len(self._room))[:, None] + 1 - window[lasting]).clip(0)
            for step in range(min(horizon, starts.max(initial=-1) + 1)):
                spare[step, lasting] = slack.min(0, where=starts == step, initial=np.inf).clip(0)
        return spare

    def broken_by(self, schedule: Bools) -> list[tuple[Keep, str]]:
        """Make a schedule its first steps, and return the entry and subject of each limit that the first breaks."""
        if (schedule != self.head).any():
            self.on[:, : self._horizon] = schedule.T
            self._scorer.refresh()
        limits = self.goal.limits
        over = np.flatnonzero(self._scorer.levels[: len(limits), 0] > 1 + 1e-6)
        return [(limits[i].entry, limits[i].subject) for i in over.tolist()]

    def _load(self) -> None:
        state, tables = self.state, self.state.tables
        slots, window = self.on.view(np.uint8), tables.window * (tables.window < NEVER)
        self._table = Timetable(
            tables, slots, self._fixed.view(np.uint8), self._room.T.copy(), state.capacity, window, state.on_for,
            state.off_for, False,
        )  # fmt: skip
        self._annealer = Annealer(self._table, self._scorer, self.goal.prices, state.step)
        self._annealer.movable = self._movable
        self._annealer.enforce()
        self._scorer.refresh()

    def _mend(self, work: float) -> None:
        """Add readings where limits are broken, earliest first: at the first step whatever the work.

        Cheap sensors are tried first, as the search drops a needless one more easily than it replaces a dear one.
        """
        scorer, levels, prices = self._scorer, self._scorer.levels, self.goal.prices
        end = scorer.work + work
        for step in np.flatnonzero((levels > 1).any(0)).tolist():
            for limit in np.flatnonzero(levels[:, step] > 1).tolist():
                sensors = self.goal.sensors_for(limit)
                cheap = sensors[prices[sensors] <= prices[sensors].max(initial=0) / _DEAR]
                for tried in (cheap, sensors):
                    while levels[limit, step] > 1:
                        if step and scorer.work > end:
                            return
                        scorer.work += _CALL
                        if not self._annealer.mend(min(step, self._movable - 1), tried):
                            break

"""A repeating schedule of one length: built greedily, and then annealed. Each yields its work as it goes."""

import heapq
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.online.planning.mission.goal import Goal, step_work
from sensor_scheduler.online.planning.mission.kernels.annealing import Annealer
from sensor_scheduler.online.planning.mission.kernels.scoring import Scorer
from sensor_scheduler.online.planning.mission.kernels.timetable import Timetable
from sensor_scheduler.online.planning.terminal_weight import cost_to_go, even_shares
from sensor_scheduler.online.spending.ledger import BudgetState
from sensor_scheduler.online.spending.rule_tables import NEVER

_STAGES = 12
_HOT, _COLD = 0.1, 0.005  # temperatures, as shares of what a typical activation is worth
_SOFT, _HARD = 9, 900  # the penalty's slopes at those, in the same unit
_PIECE, _CALL = 1e6, 2e4  # the work between two yields, and of a call from Python, in about nanoseconds


@dataclass(frozen=True, eq=False)
class Cycle:
    """A schedule to repeat, and what it comes to once settled."""

    on: Bools  # sensors x steps
    rank: tuple[int, float, float]  # the demands' faults, the limits' excess and the cost of a step: less is better

    def beats(self, other: "Cycle", margin: float = 0.0) -> bool:
        """Say whether it is better than another: where only their costs differ, by some share."""
        return (*self.rank[:2], self.rank[2] * (1 + margin)) < other.rank


class Candidate:
    """The search at one length."""

    def __init__(self, goal: Goal, budget_state: BudgetState, length: int) -> None:
        self._goal, self._budget_state, self.length = goal, budget_state, length
        self._tables, self._seed = budget_state.tables, length
        self.best = Cycle(np.zeros((goal.model.m, length), bool), (NEVER, np.inf, np.inf))

    def build(self) -> Iterator[float]:
        """Find how often each sensor should be on. Then place each, the busiest first, where there is most room."""
        counts = yield from self._allot()
        tables, on, load = self._tables, np.zeros_like(self.best.on), np.zeros((len(self._tables.window), self.length))
        room = np.where(tables.window == 1, tables.limit, np.inf)
        for j in np.argsort(-counts * tables.run, kind="stable")[: np.count_nonzero(counts)].tolist():
            groups, cost = tables.charges(j)
            full = np.count_nonzero(load[groups] + cost[:, None] > room[groups, None], axis=0) > 0
            crowding = 1e6 * full + (load[groups] / tables.limit[groups, None].clip(1e-100)).sum(0)
            phases = (self._spaced(j, counts[j]) + np.arange(self.length)[:, None]) % self.length
            steps = phases[crowding[phases].sum(1).argmin()]
            on[j, steps[~full[steps]]] = True
            for t in steps[full[steps]].tolist():
                free = np.flatnonzero(~full & ~on[j])
                if len(free):
                    on[j, free[np.abs((free - t + self.length / 2) % self.length - self.length / 2).argmin()]] = True
            load[groups] += cost[:, None] * on[j]
            yield 3 * _CALL
        annealer, on = self._annealer(on, counts / self.length)
        yield from self._keep_if_best(annealer, on)

    def anneal(self, moves: int, work: float) -> Iterator[float]:
        """Heat the best so far and cool it, with so many moves for each slot, or as many as some work allows."""
        annealer, on = self._annealer(self.best.on, self.best.on.mean(1))
        scorer, prices = annealer.scorer, self._goal.prices
        if self._goal.limits:
            worth = float(on.sum(1) @ prices / max(1, on.sum()))
        else:
            worth = float(np.median(removals)) if len(removals := annealer.removals(32)) else 0.0
        # Heat undoes what was found before, so it is only as high as the moves can make up for.
        hot = _HOT * (3 if self._goal.limits else 1) * min(1.0, work / self.work_of(10), 8 / self._goal.blocks) ** 2
        for stage, cooled in enumerate(np.linspace(0, 1, _STAGES)):
            scorer.slope, scorer.fine = worth * _SOFT * (_HARD / _SOFT) ** cooled, 3 * worth * cooled**4
            left, end = moves * _slots(on) // _STAGES, scorer.work + work / _STAGES
            while left and scorer.work < end:
                start = scorer.work
                left -= annealer.anneal(left, _PIECE, worth * hot * (_COLD / _HOT) ** cooled)[0]
                yield scorer.work - start
            if stage >= _STAGES // 2:
                yield from self._keep_if_best(annealer, on)
            else:
                scorer.settle()

    def work_of(self, moves: int) -> float:
        """Return about what so many moves for each slot would take."""
        return moves * _slots(self.best.on) * 2 * self.length * max(map(step_work, self._goal.model.stacks))

    def _allot(self) -> Generator[float, None, Indices]:
        """Give evenly spaced runs, one at a time, to the sensor that gains most for its cost, while the totals fit."""
        tables, goal, length = self._tables, self._goal, self.length
        counts = np.ceil(tables.duty * length / tables.run - 1e-9).astype(np.intp)
        on = np.zeros_like(self.best.on)
        for j in np.flatnonzero(counts).tolist():
            on[j, self._spaced(j, counts[j], j)] = True
        annealer, on = self._annealer(on, even_shares(tables), enforce=False)
        if goal.limits:  # from a good start, a schedule that lets the error drift would seem to keep them
            annealer.scorer.slope = 1e3 * goal.prices.max()
            annealer.scorer.settle()
        left = (self._budget_state.pace * length * (1 + 1e-9) - tables.cost @ on.sum(1)).tolist()
        dearness = goal.prices if goal.limits else tables.dearness
        runs = tables.run.tolist()

        def try_one_more(j: int, threshold: float) -> float:
            row = on[j].copy()
            row[self._spaced(j, counts[j] + 1, j)] ^= True
            steps = np.flatnonzero(row)
            return float(annealer.offer(np.full(len(steps), j), steps, threshold, False)) / (dearness[j] * runs[j])

        waiting = [(-np.inf, j) for j in range(len(counts))]
        while waiting:
            j, start = heapq.heappop(waiting)[1], annealer.scorer.work
            if (counts[j] + 1) * runs[j] > length or any(cost * runs[j] > left[g] for g, cost in tables.listed[j]):
                continue
            # Gains mostly shrink, so one that still leads the others' last need not wait for them to be updated.
            rival = min(waiting[0][0], 0.0) if waiting else 0.0
            change = try_one_more(j, rival * dearness[j] * runs[j])
            if change < rival:
                counts[j] += 1
                for g, cost in tables.listed[j]:
                    left[g] -= cost * runs[j]
            if change < 0:
                heapq.heappush(waiting, (change if change < rival else np.nextafter(change, 0), j))
            yield annealer.scorer.work - start + _CALL
        return counts

    def _spaced(self, j: int, count: int, phase: int = 0) -> Indices:
        """Return the steps of so many runs of sensor j, as evenly spaced as can be."""
        starts = np.arange(count) * self.length // count + 7 * phase
        steps: Indices = (starts[:, None] + np.arange(self._tables.run[j])).ravel() % self.length
        return steps

    def _annealer(self, start: Bools, shares: Floats, *, enforce: bool = True) -> tuple[Annealer, Bools]:
        goal, state, tables, on = self._goal, self._budget_state, self._tables, start.copy()
        paced = tables.window == NEVER
        room = np.where(paced, state.pace * np.arange(1, self.length + 1)[:, None], tables.limit) * (1 + 1e-9)
        none, slots = np.zeros(len(on), np.intp), on.view(np.uint8)
        table = Timetable(
            tables, slots, np.zeros_like(slots), room.T.copy(), state.capacity, tables.window * ~paced, none, none, True
        )
        M, Pi = goal.error_weight, goal.error_weight if goal.limits else cost_to_go(goal.model, 0, shares, goal.M)
        scorer = Scorer(goal.model, M, Pi, goal.terms, slots, 2 * self.length, goal.warm_up, none)
        self._seed += 1000
        annealer = Annealer(table, scorer, goal.prices, self._seed)
        if enforce:
            annealer.enforce()
        scorer.refresh()
        if enforce:
            scorer.settle()
        return annealer, on

    def _keep_if_best(self, annealer: Annealer, on: Bools) -> Iterator[float]:
        scorer = annealer.scorer
        for _ in range(2):
            scorer.settle()
        excess = float(np.log(scorer.levels[:, self.length :].clip(1)).sum()) / self.length
        cost = (scorer.cost()[0] + on.sum(1) @ self._goal.prices) / self.length
        rank = annealer.table.total_faults(), excess, float(cost)
        if math.isfinite(excess + cost) and rank < self.best.rank:
            self.best = Cycle(on.copy(), rank)
        yield 2 * scorer.pass_work + 5 * _CALL


def _slots(on: Bools) -> int:
    """Return the slots of a cycle, or fewer where next to none are used."""
    return min(on.size, 10 * int(on.sum()) + 50)

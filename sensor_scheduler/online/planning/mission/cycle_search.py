"""Search for the base cycle: the best repeating schedule for a model that does not change.

Cycles of several lengths are built greedily, and then annealed in rounds, each of which drops the worse half. The work
comes in small pieces, counted and not timed, so that it can be spread over steps and a run can be repeated.
"""

import math
from collections.abc import Generator, Iterator

from sensor_scheduler.online.planning.mission.cycle import Candidate, Cycle
from sensor_scheduler.online.planning.mission.goal import Goal
from sensor_scheduler.online.spending.ledger import BudgetState
from sensor_scheduler.online.spending.rule_tables import NEVER, RuleTables

_LENGTHS = (60, 40, 30, 48, 24, 36, 20, 54)
_MOST_SCALE = 8  # of those, for sensors that are seldom on
_WORTHWHILE = 0.005  # the gain in a round for which there is another
_FLEET = 16  # blocks
_ROUNDS = (10, 30, 80)  # moves for each slot of a cycle
_ROUND_WORK = 2.5e8  # in about nanoseconds; more for a fleet


class CycleSearch:
    """Call `advance` until it is `done`. `best` improves as it goes."""

    def __init__(self, goal: Goal, state: BudgetState) -> None:
        self.best: Cycle | None = None
        self.done = False
        self._goal, self._state = goal, state
        self._candidates: dict[int, Candidate] = {}
        self._pieces, self._owed = self._search(), 0.0

    def advance(self, work: float) -> None:
        """Search on for some work."""
        self._owed += work
        while self._owed > 0 and not self.done:
            piece = next(self._pieces, None)
            self._owed, self.done = self._owed - (piece or 0), piece is None

    def _search(self) -> Iterator[float]:
        lengths = yield from self._choose_lengths()
        for length in lengths:
            yield from self._build(length)
        candidates, work = [self._candidates[length] for length in lengths], _ROUND_WORK * max(1, self._goal.size / 5)
        for moves in _ROUNDS:
            before = self.best
            for candidate in candidates:
                yield from candidate.anneal(moves, work / len(candidates))
                self._consider(candidate.best)
            if not (self.best and before and self.best.beats(before, _WORTHWHILE)):
                return
            candidates = sorted(candidates, key=lambda each: each.best.rank)[: (len(candidates) + 1) // 2]

    def _choose_lengths(self) -> Generator[float, None, list[int]]:
        """Return as many lengths as the first round can afford, long enough for the rarest sensor."""
        tables = self._state.tables
        run, rest = tables.run.max(), tables.rest[tables.rest < NEVER].max(initial=0)
        scale = min(math.ceil(max(1.5 * self._state.saving_steps, 3 * run, rest + run) / _LENGTHS[0]), _MOST_SCALE)
        if self._goal.blocks > _FLEET:  # no length suits all robots, and one long cycle gives each nearly its own rate
            return _lengths(tables, max(scale, 2))[:1]
        first = yield from self._build(_lengths(tables, scale)[0])
        # A sensor that is on only once in a cycle may be wanted more rarely still.
        while 2 * scale <= _MOST_SCALE and (first.best.on.sum(1) == tables.run).any():
            longer = yield from self._build(_lengths(tables, 2 * scale)[0])
            if not longer.best.beats(first.best, 0.15):
                break
            first, scale = longer, 2 * scale
        return _lengths(tables, scale)[: max(1, int(2 * _ROUND_WORK / first.work_of(_ROUNDS[0])))]

    def _build(self, length: int) -> Generator[float, None, Candidate]:
        if length not in self._candidates:
            self._candidates[length] = Candidate(self._goal, self._state, length)
            yield from self._candidates[length].build()
            self._consider(self._candidates[length].best)
        return self._candidates[length]

    def _consider(self, cycle: Cycle) -> None:
        if math.isfinite(cycle.rank[2]) and (self.best is None or cycle.beats(self.best)):
            self.best = cycle


def _lengths(tables: RuleTables, scale: int) -> list[int]:
    """Return the lengths to try, likeliest first. Only a cycle in step with a window can use all of it."""
    lengths, fitting = [scale * length for length in _LENGTHS], []
    periods = [
        *tables.window[tables.window < NEVER].tolist(),
        *(tables.rest + tables.run)[tables.rest < NEVER].tolist(),
    ]
    if (period := max(periods, default=1)) > 1:
        fitting = [n for n in range(18 * scale, 64 * scale) if n % period == 0 or period % n == 0]
        fitting = sorted(fitting, key=lambda n: abs(n - 48 * scale))[:4]
    return list(dict.fromkeys([*fitting, *lengths]))[: len(_LENGTHS) - len(fitting)]

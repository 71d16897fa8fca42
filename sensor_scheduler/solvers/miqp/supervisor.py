"""Run an MIQP solver, and believe only as much of its answer as holds up.

The solver runs on its own thread and reports to a `Round` as it goes, so nothing is lost by leaving at the deadline.
"""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.problem.problem import Problem
from sensor_scheduler.solvers import greedy
from sensor_scheduler.solvers.contract import Options, Outcome
from sensor_scheduler.solvers.miqp.covariances import Covariances, joint_covariances
from sensor_scheduler.solvers.miqp.formulation import Program, formulate
from sensor_scheduler.solvers.miqp.worker import run_aside

_MAX_ROUNDS = 12
# Against brute force, no false bound got past the checks below up to a conditioning of 1e7, and several did at 1e8.
_MAX_CONDITIONING = 1e6
_MARGIN = 2e-6  # of the ceiling, taken off a solver's bound for its tolerances
_RESCALE = 0.1  # start afresh once the best cost is this share of the ceiling, which the scaling and bounds rest on


class Round:
    """One run of a solver on one program: what it is asked, and what it has reported."""

    def __init__(self, search: "_Search", program: Program, ceiling: float, start: Bools | None) -> None:
        self.program = program
        self.number = len(search.rounds)  # from 0
        self.options = search.options
        self.start = None if start is None else ~start.ravel()  # values for `off`
        self.latest: Bools | None = None  # the schedule that the solver last reported
        self.trusted = program.conditioning <= _MAX_CONDITIONING  # otherwise only its schedules are used
        self.interrupt: Callable[[], None] | None = None  # for a solver that may not ask `over` for a long time
        self._search = search
        self._ceiling = ceiling
        self._cheapest = math.inf if start is None else search.cost  # true cost, among this program's schedules
        self._claimed = 0.0

    def found(self, off: Floats) -> None:
        """Take the solver's new incumbent, which is checked and scored anew."""
        self.latest = (off < 0.5).reshape(self._search.problem.horizon, -1)
        self._cheapest = min(self._cheapest, self._search.offer(self.latest))

    def bounded(self, objective: float) -> None:
        """Take the solver's bound on the program's objective: infinite where it finds the program infeasible."""
        self._claimed = objective * self.program.unit - _MARGIN * self._ceiling

    @property
    def refuted(self) -> bool:
        """Whether a schedule is known to cost less than the solver's bound."""
        return self.trusted and self._cheapest < self._claimed

    @property
    def bound(self) -> float:
        """A bound on every schedule. Those outside the program are illegal, or cost no less than the best known."""
        return min(self._claimed, self._search.cost) if self.trusted else 0.0

    @property
    def outgrown(self) -> bool:
        """Whether the best cost has fallen too far for this program's scaling."""
        return self._search.cost < _RESCALE * self._ceiling

    def over(self) -> bool:
        """Say whether the solver should stop building or searching."""
        closed = self._claimed >= (1 - self.options.gap) * self._search.cost
        return closed or self.outgrown or self.options.expired()


def supervise(problem: Problem, options: Options, factors: dict[int, Floats], run: Callable[[Round], None]) -> Outcome:
    """Search with `run`, starting from the better of greedy's schedule and the warm start.

    `factors` are the problem's `weight_factors`.
    """
    first = greedy.search(problem, options)
    if first.lower_bound == math.inf:
        return first
    began, stop = time.monotonic(), threading.Event()
    search = _Search(problem, replace(options, cancel=stop), first.lower_bound)
    for schedule in (first.schedule, options.warm_start):
        if schedule is not None:
            search.offer(schedule)
    options = replace(options, deadline=options.deadline - (time.monotonic() - began))  # the caller scores it again
    if factors and not options.expired():
        run_aside(partial(search.work, factors, run), stop, options, enough=search.proved, interrupt=search.interrupt)
    bound = search.bound()  # before the schedule, which the worker may yet improve
    return Outcome(search.best, bound)


class _Search:
    """The best schedule and bound so far. The worker writes them, and the caller's thread reads them."""

    def __init__(self, problem: Problem, options: Options, floor: float) -> None:
        self.problem, self.options = problem, options
        self.best: Bools | None = None
        self.cost = math.inf
        self._floor = floor
        self.rounds: list[Round] = []

    def offer(self, schedule: Bools) -> float:
        """Keep the schedule if it is the best yet, and return its cost: infinite where it breaks the budget."""
        if not self.problem.constraints.allows(schedule):
            return math.inf
        cost = self.problem.cost(schedule)
        if self.best is None or cost < self.cost:
            self.best, self.cost = schedule, cost
        return cost

    def bound(self) -> float:
        """Return the best bound. A solver that was wrong once is not believed at all."""
        rounds = list(self.rounds)
        if any(each.refuted for each in rounds):
            return self._floor
        return max([self._floor, *(each.bound for each in rounds)])

    def proved(self) -> bool:
        return self.best is not None and self.bound() >= (1 - self.options.gap) * self.cost

    def interrupt(self) -> None:
        for each in self.rounds[-1:]:
            if each.interrupt is not None:
                each.interrupt()

    def work(self, factors: dict[int, Floats], run: Callable[[Round], None]) -> None:
        with np.errstate(all="ignore"):  # an overflow shows as an infinite cost
            joint = joint_covariances(self.problem, factors, self.options)
            if joint is not None:
                self._floor = max(self._floor, joint.floor * (1 - _MARGIN))
                self._improve(joint, run)

    def _improve(self, joint: Covariances, run: Callable[[Round], None]) -> None:
        """Run the solver until the gap is proved.

        Its tolerances let it finish on a schedule that breaks the budget by a hair, or that it scores too low. Such a
        schedule has been judged exactly by then, so the next round leaves it out.
        """
        excluded: list[Bools] = []
        while len(self.rounds) < _MAX_ROUNDS and not self.options.expired() and not self.proved():
            ceiling = min(self.cost, joint.blind) or 1.0
            spent = any(np.array_equal(self.best, schedule) for schedule in excluded if self.best is not None)
            program = formulate(joint, self.problem.constraints, ceiling, excluded)
            current = Round(self, program, ceiling, None if spent else self.best)
            self.rounds.append(current)
            run(current)
            if current.outgrown:
                continue
            if current.latest is None or current.refuted or not current.trusted:
                return
            excluded.append(current.latest)

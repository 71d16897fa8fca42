"""The experiments of Dutta, Wilde and Smith, section V, and how each solve is timed."""

import statistics
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from benchmarks.systems import paper_system
from sensor_scheduler import Problem, blas_threads, solve
from sensor_scheduler.solvers.contract import Options
from sensor_scheduler.solvers.miqp.worker import THREAD_NAME

RULES = {"select": "selection", "per_step": "scheduling"}
QUICK_METHODS = ("native", "greedy")
GAP = 1e-4
_REPEATS = 5  # of a solve that takes milliseconds


@dataclass(frozen=True)
class Plan:
    """Sizes and time-outs. A pair is a number of instances: for native and greedy, then for each MIQP."""

    states: tuple[int, ...]
    run_time_trials: tuple[int, int]
    run_time_limit: float
    quality_trials: tuple[int, int]
    quality_limit: float
    ratio_trials: int
    ratio_limit: float


class Case(NamedTuple):
    """One solve to time."""

    experiment: str  # "run time", "quality" or "ratio"
    rule: str
    n: int
    m: int
    seed: int
    method: str
    limit: float


class Result(NamedTuple):
    case: Case
    seconds: float
    cost: float
    gap: float

    @property
    def proved(self) -> bool:
        return self.gap <= GAP * (1 + 1e-4)


def cases(plan: Plan, methods: list[str]) -> Iterator[Case]:
    """Yield every solve, with the methods side by side on each instance."""

    def side_by_side(experiment: str, rule: str, n: int, m: int, trials: tuple[int, int], limit: float) -> list[Case]:
        return [
            Case(experiment, rule, n, m, seed, method, limit)
            for seed in range(max(trials))
            for method in methods
            if seed < trials[method not in QUICK_METHODS] and (method != "indicator" or experiment == "run time")
        ]

    yield from side_by_side("ratio", "per_step", 10, 10, (plan.ratio_trials,) * 2, plan.ratio_limit)
    for rule in RULES:
        yield from side_by_side("quality", rule, 10, 25, plan.quality_trials, plan.quality_limit)
        for n in plan.states:
            yield from side_by_side("run time", rule, n, 10, plan.run_time_trials, plan.run_time_limit)


def hopeless(case: Case, results: list[Result]) -> bool:
    """Say whether this MIQP timed out on most of the systems of some smaller size."""
    if case.experiment != "run time" or case.method in QUICK_METHODS:
        return False
    smaller: dict[int, list[bool]] = {}
    for result in matching(results, experiment=case.experiment, rule=case.rule, method=case.method):
        if result.case.n < case.n:
            smaller.setdefault(result.case.n, []).append(result.proved)
    return any(statistics.mean(proved) < 0.5 for proved in smaller.values())


def matching(results: list[Result], **fields: object) -> list[Result]:
    """Return the results whose case has these fields."""
    return [result for result in results if all(getattr(result.case, key) == fields[key] for key in fields)]


def measure(case: Case) -> Result:
    """Time one case in processor seconds, from the parsed problem to the scored schedule."""
    document, seconds = paper_system(case.seed, n=case.n, m=case.m, rule=case.rule), []
    for _ in range(_REPEATS if case.method in QUICK_METHODS else 1):
        problem = Problem.from_dict(document)  # anew, so that a repeat finds nothing cached
        start = time.process_time()
        cost, bound = _solve(problem, case)
        seconds.append(time.process_time() - start)
        for thread in threading.enumerate():  # SCIP frees its model after returning, which the next case would pay for
            if thread.name == THREAD_NAME:
                thread.join()
    return Result(case, statistics.median(seconds), cost, 1 - bound / cost)


def _solve(problem: Problem, case: Case) -> tuple[float, float]:
    timer = _ProcessorTimer(case.limit)
    if case.method == "indicator":
        from benchmarks import paper_indicator

        with blas_threads.limited():
            outcome = paper_indicator.search(problem, Options(gap=GAP, cancel=timer))
        return problem.cost(outcome.schedule), outcome.lower_bound
    solution = solve(problem, case.method, gap=GAP, cancel=timer)
    return solution.objective, solution.lower_bound


class _ProcessorTimer(threading.Event):
    """Cancels a solve after so many processor seconds, so that a busy machine does not shorten a time-out."""

    def __init__(self, seconds: float) -> None:
        super().__init__()
        self._end = time.process_time() + seconds

    def is_set(self) -> bool:
        return time.process_time() >= self._end

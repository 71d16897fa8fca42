"""Run a back end, and judge what it found."""

import importlib
import math
import threading
import time

import numpy as np
from numpy.typing import ArrayLike

from sensor_scheduler import blas_threads
from sensor_scheduler.errors import InputError, SolverUnavailableError
from sensor_scheduler.limits import MAX_THREADS
from sensor_scheduler.problem import values
from sensor_scheduler.problem.problem import Problem
from sensor_scheduler.solvers import greedy
from sensor_scheduler.solvers.contract import Options, Outcome, Solution, Status
from sensor_scheduler.solvers.native import search as native

# The optional ones are imported on use. Our own are loaded now, so that no time limit pays for it.
SOLVERS = {
    "native": native.__name__,
    "greedy": greedy.__name__,
    "gurobi": "sensor_scheduler.solvers.miqp.gurobi",
    "scip": "sensor_scheduler.solvers.miqp.scip",
}
blas_threads.thread_pools()

# A back end's bound and our own scoring round differently, which must not cost a proof at gap 0.
_ROUNDING = 1e-8


def solve(
    problem: Problem,
    solver: str = "native",
    time_limit: float | None = None,
    gap: float = 1e-4,
    *,
    warm_start: ArrayLike | None = None,
    cancel: threading.Event | None = None,
    threads: int = 1,
) -> Solution:
    """Find the best schedule that the time allows, with a true bound on how far from optimal it is.

    Args:
        problem: The horizon to schedule.
        solver: `native`, `gurobi`, `scip` or `greedy`.
        time_limit: Wall seconds for the whole call, set-up included.
        gap: Stop once 1 - lower_bound / objective is proved this small.
        warm_start: A horizon x sensors schedule to start from. It may break the budget.
        cancel: Set it from another thread to get the best so far.
        threads: How many threads the solver may use.

    Raises:
        InputError: An argument is out of range.
        SolverUnavailableError: The solver's package or licence is missing.
    """
    start = time.monotonic()
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, not {type(problem).__name__}; use Problem.from_dict")
    if values.name(solver, "solver") not in SOLVERS:
        raise InputError(f"solver {solver!r} is unknown; {values.suggestion(str(solver), SOLVERS)}")
    unlimited = time_limit is None or time_limit == math.inf
    options = Options(
        deadline=math.inf if unlimited else start + values.number(time_limit, "time_limit", 0),
        gap=values.number(gap, "gap", 0),
        warm_start=None if warm_start is None else problem.as_schedule(warm_start, "warm_start"),
        cancel=cancel,
        threads=values.integer(threads, "threads", 1, MAX_THREADS),
    )
    return run(problem, solver, options, start)


def run(problem: Problem, solver: str, options: Options, start: float | None = None) -> Solution:
    """As `solve`, for arguments that are already checked. `start` is when the caller began, on time.monotonic()."""
    start = time.monotonic() if start is None else start
    try:
        with blas_threads.limited(), np.errstate(all="ignore"):  # an overflow shows as an infinite cost
            outcome = importlib.import_module(SOLVERS[solver]).search(problem, options)
            return _judge(problem, outcome, options, solver, start)
    except MemoryError:
        raise SolverUnavailableError(f"{solver} ran out of memory on this problem; shorten the horizon") from None


def _judge(problem: Problem, outcome: Outcome, options: Options, solver: str, start: float) -> Solution:
    """Check the schedule and have the filter score it, so that no back end's tolerances reach the result."""
    schedule = outcome.schedule
    if schedule is None or not problem.constraints.allows(schedule):
        proved = schedule is None and outcome.lower_bound == math.inf
        status = Status.INFEASIBLE if proved else Status.UNKNOWN
        return Solution(status, None, math.inf, outcome.lower_bound, math.inf, time.monotonic() - start, solver)
    objective = problem.cost(schedule) if outcome.objective is None else outcome.objective
    if not math.isfinite(objective):
        raise InputError("the covariance overflows within the horizon; shorten it, or measure the unstable states")
    bound = min(max(outcome.lower_bound, 0.0), objective)
    reached = 1 - bound / objective if objective > 0 else 0.0
    status = Status.OPTIMAL if reached <= options.gap + _ROUNDING else Status.FEASIBLE
    return Solution(status, schedule, objective, bound, reached, time.monotonic() - start, solver)

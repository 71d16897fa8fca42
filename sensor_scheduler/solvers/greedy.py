"""The greedy baseline, within every rule. It proves nothing, so its lower bound is 0."""

import math

from sensor_scheduler.problem.problem import Problem
from sensor_scheduler.solvers.contract import Options, Outcome
from sensor_scheduler.solvers.native.construction import greedy
from sensor_scheduler.solvers.native.feasibility import InfeasibleError, load_root
from sensor_scheduler.solvers.native.instance import Instance, Workspace


def search(problem: Problem, options: Options) -> Outcome:
    """Return the greedy schedule."""
    work = Workspace(Instance(problem))
    try:
        load_root(work)
        x = greedy(work, options)
    except InfeasibleError:
        return Outcome(None, math.inf)
    return Outcome(None if x is None else work.instance.schedule(x))

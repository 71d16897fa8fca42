"""The greedy baseline, within every rule. It proves nothing, so its lower bound is 0."""

import math

from sensor_scheduler.problem.problem import Problem
from sensor_scheduler.solvers.contract import Options, Outcome
from sensor_scheduler.solvers.native.construction import load_root, offer_greedy, outcome
from sensor_scheduler.solvers.native.feasibility import InfeasibleError
from sensor_scheduler.solvers.native.instance import open_workspace


def search(problem: Problem, options: Options) -> Outcome:
    """Return the greedy schedule."""
    work = open_workspace(problem, options)
    try:
        load_root(work)
        offer_greedy(work, options)
    except InfeasibleError:
        return Outcome(None, math.inf)
    return outcome(work, 0.0)

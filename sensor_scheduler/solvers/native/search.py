"""Depth-first branch and bound, with every undecided sensor on as the bound."""

import math

import numpy as np

from sensor_scheduler.problem.problem import Problem
from sensor_scheduler.solvers import greedy
from sensor_scheduler.solvers.contract import Options, Outcome


def search(problem: Problem, options: Options) -> Outcome:
    """Return the best schedule found, and a bound."""
    best = greedy.search(problem, options).schedule
    if best is None:
        return Outcome(None, math.inf)
    cost, H = problem.cost(best), problem.constraints.H.toarray()
    stack = [(0, np.ones(best.size, bool))]
    while stack and not options.expired():
        depth, on = stack.pop()
        if (H[:, :depth] @ on[:depth] + np.minimum(H[:, depth:], 0).sum(1) > problem.constraints.ceiling).any():
            continue
        if (bound := problem.cost(on.reshape(best.shape))) >= cost:
            continue
        if depth == best.size:
            best, cost = on.reshape(best.shape), bound
            continue
        stack += [(depth + 1, on & (np.arange(best.size) != depth)), (depth + 1, on)]
    return Outcome(best, 0.0 if stack else cost)

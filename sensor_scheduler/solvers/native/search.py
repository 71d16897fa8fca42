"""The native solver from start to end: a first schedule, the search over blocks, the root's bound, and the tree."""

import math

from sensor_scheduler.problem.problem import Problem
from sensor_scheduler.solvers.contract import Options, Outcome
from sensor_scheduler.solvers.native.construction import load_root, offer_greedy, outcome
from sensor_scheduler.solvers.native.feasibility import InfeasibleError
from sensor_scheduler.solvers.native.fleet import search_blocks
from sensor_scheduler.solvers.native.instance import open_workspace
from sensor_scheduler.solvers.native.root import bound_root, score_outright
from sensor_scheduler.solvers.native.tree import search_tree


def search(problem: Problem, options: Options) -> Outcome:
    """Return the best schedule found by the deadline, and a bound on all others."""
    work = open_workspace(problem, options)
    try:
        load_root(work)
        if (bound := score_outright(work)) is not None:
            return outcome(work, bound)
        offer_greedy(work, options)
    except InfeasibleError:
        return Outcome(None, math.inf)
    work.clock.deadline -= work.recursion.pass_seconds  # for the one gradient that cannot be interrupted
    if options.warm_start is not None:
        work.offer(work.instance.items(options.warm_start))

    bound, enough = search_blocks(work, frugal=options.frugal)
    if not enough:
        bound = search_tree(bound_root(work, options), bound, options)
    return outcome(work, bound)

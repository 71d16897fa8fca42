"""The native solver from start to end: a first schedule, the stronger of two bounds, and then the tree."""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from sensor_scheduler.arrays import Bools
from sensor_scheduler.problem.problem import Problem
from sensor_scheduler.solvers.contract import Options, Outcome
from sensor_scheduler.solvers.native.branching import Brancher
from sensor_scheduler.solvers.native.construction import estimate_benefits, greedy
from sensor_scheduler.solvers.native.feasibility import InfeasibleError, load_root, round_off
from sensor_scheduler.solvers.native.incumbent import Incumbent
from sensor_scheduler.solvers.native.instance import Instance, Workspace
from sensor_scheduler.solvers.native.local_search import Neighbourhoods, sweep
from sensor_scheduler.solvers.native.root import bound_root, score_outright
from sensor_scheduler.solvers.native.tree import Frontier

_NODES_ALONE = 8  # most proofs need no more, and so never pay for threads or neighbourhoods
_EXACT = 1e-11  # relative error, past which the result is scored in the more careful forms
_QUICK_PASS = 1e5  # horizon x states cubed, below which a pass of the filter is too short to plan for


def search(problem: Problem, options: Options) -> Outcome:
    """Return the best schedule found by the deadline, and a bound on all others."""
    instance = Instance(problem)
    work, incumbent = Workspace(instance), Incumbent(options.gap)
    try:
        load_root(work)
        if (bound := score_outright(work, incumbent, options)) is not None:
            return _outcome(work, incumbent, bound)
        first = greedy(work, options)
    except InfeasibleError:
        return Outcome(None, math.inf)
    if first is not None:
        incumbent.offer(work, first)
        options = _leave_time_to_score(problem, instance.schedule(first), options)
    _offer_warm_start(work, incumbent, options)

    root, make_brancher = bound_root(work, incumbent, options)
    frontier = Frontier(root)
    with ThreadPoolExecutor(options.threads) as pool:
        others = []

        def recruit() -> None:
            for seed in range(1, options.threads):
                others.append(pool.submit(_explore, make_brancher(Workspace(instance)), frontier, seed))

        _explore(make_brancher(work), frontier, 0, recruit)
        for other in others:
            other.result()
    return _outcome(work, incumbent, frontier.bound())


def _outcome(work: Workspace, incumbent: Incumbent, bound: float) -> Outcome:
    x, bound = incumbent.x, min(bound, incumbent.cutoff)
    return Outcome(None, bound) if x is None else Outcome(work.instance.schedule(x), bound)


def _leave_time_to_score(problem: Problem, schedule: Bools, options: Options) -> Options:
    """Stop early by what the final scoring and one uninterruptible gradient take: a few passes of the filter."""
    if not 0 < options.remaining() < math.inf or problem.horizon * problem.model.n**3 < _QUICK_PASS:
        return options
    start = time.monotonic()
    problem.cost(schedule)
    return replace(options, deadline=options.deadline - 4 * (time.monotonic() - start))


def _offer_warm_start(work: Workspace, incumbent: Incumbent, options: Options) -> None:
    """Offer the caller's schedule as it is, and then mended and topped up to the budget."""
    if options.warm_start is None:
        return
    x = options.warm_start.ravel()[work.instance.column_of]
    incumbent.offer(work, x)
    if not options.expired():
        benefits = estimate_benefits(work, x)
        if (mended := round_off(work, x + benefits / (2 * benefits.max() + 1e-300))) is not None:
            incumbent.offer(work, sweep(work, mended, options.share(0.2)))


def _explore(brancher: Brancher, frontier: Frontier, seed: int, recruit: Callable[[], None] | None = None) -> None:
    """Take the node of least bound and follow its best children down, until none is left or time is up."""
    incumbent, options = brancher.incumbent, brancher.options
    neighbourhoods, expanded, node = None, 0, None
    try:
        with np.errstate(all="ignore"):
            while not (options.expired() or frontier.closed) and (node := node or frontier.take(incumbent.cutoff)):
                node = frontier.give_back(brancher.expand(node), incumbent.cutoff)
                expanded += 1
                if expanded == max(1, min(_NODES_ALONE, 1000 // brancher.work.instance.size)):
                    neighbourhoods = Neighbourhoods(brancher.work, incumbent, options, seed)
                    if recruit:
                        recruit()
                if neighbourhoods:
                    neighbourhoods.take_turn()
    finally:
        frontier.close()

"""Running the branch and bound in turns, with local search between them, on one thread or several."""

import math
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from sensor_scheduler.solvers.contract import Options
from sensor_scheduler.solvers.native.instance import Workspace
from sensor_scheduler.solvers.native.kernels.branching import Brancher
from sensor_scheduler.solvers.native.kernels.clock import Clock
from sensor_scheduler.solvers.native.kernels.frontier import Frontier
from sensor_scheduler.solvers.native.neighbourhoods import Neighbourhoods
from sensor_scheduler.solvers.native.root import Root

# Of effort, which is counted and not timed. Most proofs need one turn, and so never pay for threads or neighbourhoods.
_TURN_SECONDS = 1e-3
_FRUGAL_TURN_SECONDS = 5e-4
_IDLE_SECONDS = 1e-4  # that a thread waits for another's children
_FRUGAL_TRIES = 2  # neighbourhoods in a turn
_PROGRESS = 1e-3  # of the cost, below which a better schedule is not worth a frugal search's time
_NEAR = 0.7  # a gap that shrinks to this share in a turn will soon close


def search_tree(root: Root, known: float, options: Options) -> float:
    """Search until no node is left or time is up, and return a bound. `known` is one that holds already."""
    frontier, brancher, known = Frontier(options.threads), root.brancher, max(known, root.rival)
    brancher.plant(frontier, root.bound)
    if options.frugal:
        _search_while_it_pays(brancher, frontier, known)
    elif brancher.explore(frontier, 0, _TURN_SECONDS) and _open(brancher.work, frontier, known):
        _search_to_the_end(root, frontier, known, options)
    return max(known, float(frontier.bound()))


def _open(work: Workspace, frontier: Frontier, known: float) -> bool:
    return not (frontier.closed or frontier.exhausted or known >= work.incumbent.cutoff or work.clock.expired())


def _search_to_the_end(root: Root, frontier: Frontier, known: float, options: Options) -> None:
    """Only this thread tries neighbourhoods, which need the GIL."""
    work, helpers = root.brancher.work, []
    neighbourhoods = Neighbourhoods(work)
    with ThreadPoolExecutor(options.threads) as pool:
        try:
            for thread in range(1, options.threads):
                own = Workspace(work.instance, work.incumbent, Clock(work.clock.remaining(), options.cancel))
                helpers.append(pool.submit(_help, root.recruit(own), frontier, thread, known))
            while _open(work, frontier, known):
                neighbourhoods.take_turn(math.inf)
                _take_turn(root.brancher, frontier, 0, _TURN_SECONDS)
        finally:
            frontier.closed = True
    for helper in helpers:
        helper.result()


def _help(brancher: Brancher, frontier: Frontier, thread: int, known: float) -> None:
    try:
        with np.errstate(all="ignore"):
            while _open(brancher.work, frontier, known):
                _take_turn(brancher, frontier, thread, 5 * _TURN_SECONDS)
    finally:
        frontier.closed = True


def _take_turn(brancher: Brancher, frontier: Frontier, thread: int, seconds: float) -> None:
    if not brancher.explore(frontier, thread, seconds) and not frontier.exhausted:
        time.sleep(_IDLE_SECONDS)


def _search_while_it_pays(brancher: Brancher, frontier: Frontier, known: float) -> None:
    """Stop, on one thread, at the first turn that neither improves the schedule nor brings a proof near."""
    work, incumbent, neighbourhoods = brancher.work, brancher.work.incumbent, None
    brancher.longest, cost, gap = _FRUGAL_TURN_SECONDS, incumbent.cost, incumbent.cutoff - frontier.bound()
    while True:
        brancher.explore(frontier, 0, _FRUGAL_TURN_SECONDS)
        # Where each step has its own budget, sweeps have found nearly all that neighbourhoods would.
        if _open(work, frontier, known) and not work.rows.steps_are_independent():
            neighbourhoods = neighbourhoods or Neighbourhoods(work)
            neighbourhoods.take_turn(_FRUGAL_TRIES)
        (cost, gap), (cost_before, gap_before) = (incumbent.cost, incumbent.cutoff - frontier.bound()), (cost, gap)
        paying = not incumbent.found or cost < cost_before * (1 - _PROGRESS) or gap < _NEAR * gap_before
        if not (paying and _open(work, frontier, known)):
            return

"""Running the branch and bound in turns, with local search between them, on one thread or several."""

import math
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack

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
_IDLE_SECONDS = 1e-4  # that a thread waits for another's children
_FRUGAL_TRIES = 2  # neighbourhoods in a turn
_PROGRESS = 1e-3  # of the cost, below which a better schedule is not worth a frugal search's time
_NEAR = 0.7  # a gap that shrinks to this share in a turn will soon close


def search_tree(root: Root, known: float, options: Options) -> float:
    """Search until no node is left or time is up, and return a bound. `known` is one that holds already."""
    frontier, work, known = Frontier(options.threads), root.brancher.work, max(known, root.rival)
    if options.frugal:
        root.brancher.longest = _TURN_SECONDS
    root.brancher.plant(frontier, root.bound)
    stall = _Stall(work, frontier, root.bound) if options.frugal else None
    root.brancher.explore(frontier, 0, _TURN_SECONDS)
    if not frontier.exhausted and not work.clock.expired():
        with ExitStack() as stack:
            others: list[Future[None]] = []
            if options.threads > 1:
                pool = stack.enter_context(ThreadPoolExecutor(options.threads - 1))
                stack.callback(setattr, frontier, "closed", True)
                for thread in range(1, options.threads):
                    own = Workspace(work.instance, work.incumbent, Clock(work.clock.remaining(), options.cancel))
                    others.append(pool.submit(_take_turns, root.recruit(own), frontier, thread, known, None))
            _take_turns(root.brancher, frontier, 0, known, stall)
        for other in others:
            other.result()
    return max(known, float(frontier.bound()))


def _take_turns(brancher: Brancher, frontier: Frontier, thread: int, known: float, stall: "_Stall | None") -> None:
    work = brancher.work
    neighbourhoods = Neighbourhoods(work, thread)
    try:
        with np.errstate(all="ignore"):
            while not (frontier.closed or frontier.exhausted or known >= work.incumbent.cutoff or work.clock.expired()):
                neighbourhoods.take_turn(_FRUGAL_TRIES if stall else math.inf)
                if stall and stall.reached():
                    break
                if not brancher.explore(frontier, thread, _TURN_SECONDS) and not frontier.exhausted:
                    time.sleep(_IDLE_SECONDS)
    finally:
        frontier.closed = True


class _Stall:
    """Says when searching no longer pays: the schedule has stopped improving, and the gap is not about to close."""

    def __init__(self, work: Workspace, frontier: Frontier, root_bound: float) -> None:
        self._incumbent, self._frontier = work.incumbent, frontier
        self._cost, self._gap = work.incumbent.cost, float(work.incumbent.cutoff - root_bound)

    def reached(self) -> bool:
        """Called after each turn."""
        before, gap_before = self._cost, self._gap
        self._cost, self._gap = self._incumbent.cost, self._incumbent.cutoff - self._frontier.bound()
        paying = self._cost < before * (1 - _PROGRESS) or self._gap < _NEAR * gap_before
        return bool(self._incumbent.found and not paying)

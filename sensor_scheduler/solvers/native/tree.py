"""Running the branch and bound in turns, with local search between them, on one thread or several."""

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
_PROGRESS = 3e-4  # of the cost, below which a better schedule is not worth a frugal search's time
_PATIENCE = 2  # turns without such progress
_NEAR = 0.8  # a gap that shrinks to this share in a turn will soon close


def search_tree(root: Root, known: float, options: Options) -> float:
    """Search until no node is left or time is up, and return a bound. `known` is one that holds already."""
    frontier, work, known = Frontier(options.threads), root.brancher.work, max(known, root.rival)
    root.brancher.plant(frontier, root.bound)
    root.brancher.explore(frontier, 0, _TURN_SECONDS)
    if not frontier.exhausted and not work.clock.expired():
        with ExitStack() as stack:
            others: list[Future[None]] = []
            if options.threads > 1:
                pool = stack.enter_context(ThreadPoolExecutor(options.threads - 1))
                stack.callback(setattr, frontier, "closed", True)
                for thread in range(1, options.threads):
                    own = Workspace(work.instance, work.incumbent, Clock(work.clock.remaining(), options.cancel))
                    others.append(pool.submit(_take_turns, root.recruit(own), frontier, thread, known, False))
            _take_turns(root.brancher, frontier, 0, known, options.frugal)
        for other in others:
            other.result()
    return max(known, float(frontier.bound()))


def _take_turns(brancher: Brancher, frontier: Frontier, thread: int, known: float, frugal: bool) -> None:
    work = brancher.work
    neighbourhoods, stall = Neighbourhoods(work, thread), _Stall(work, frontier) if frugal else None
    try:
        with np.errstate(all="ignore"):
            while not (frontier.closed or frontier.exhausted or known >= work.incumbent.cutoff or work.clock.expired()):
                neighbourhoods.take_turn()
                if stall and stall.reached():
                    break
                if not brancher.explore(frontier, thread, _TURN_SECONDS) and not frontier.exhausted:
                    time.sleep(_IDLE_SECONDS)
    finally:
        frontier.closed = True


class _Stall:
    """Says when searching no longer pays: the schedule has stopped improving, and the gap is not about to close."""

    def __init__(self, work: Workspace, frontier: Frontier) -> None:
        self._incumbent, self._frontier = work.incumbent, frontier
        self._cost, self._gap, self._turns = work.incumbent.cost, self._open_gap(), 0

    def reached(self) -> bool:
        """Called after each turn."""
        cost, gap = self._incumbent.cost, self._open_gap()
        if not self._incumbent.found or cost < self._cost * (1 - _PROGRESS) or gap < _NEAR * self._gap:
            self._cost, self._turns = cost, 0
        else:
            self._turns += 1
        self._gap = gap
        return self._turns >= _PATIENCE

    def _open_gap(self) -> float:
        return float(self._incumbent.cutoff - self._frontier.bound())

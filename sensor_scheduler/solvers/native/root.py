"""Bounding the whole problem both ways, and choosing the search whose bound is stronger."""

from collections.abc import Callable
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from sensor_scheduler.solvers.contract import Options
from sensor_scheduler.solvers.native.branching import Brancher, worth_enumerating
from sensor_scheduler.solvers.native.convex import Convex
from sensor_scheduler.solvers.native.enumeration import Enumeration
from sensor_scheduler.solvers.native.feasibility import round_off
from sensor_scheduler.solvers.native.incumbent import Incumbent
from sensor_scheduler.solvers.native.instance import ON, Workspace
from sensor_scheduler.solvers.native.layout import Layout
from sensor_scheduler.solvers.native.local_search import sweep
from sensor_scheduler.solvers.native.noise_split import noise_split
from sensor_scheduler.solvers.native.relaxation import Relaxation
from sensor_scheduler.solvers.native.stagewise import Floors, Stagewise
from sensor_scheduler.solvers.native.tree import Node

_ITERATIONS = 60
_FEW_ITEMS = 48  # with no more, scoring every schedule may be quicker than any bound
_TIGHT = 0.985  # floors this near the incumbent need no rival
_STRONG = 0.9  # nor does a convex bound this near
_CHEAP_SECONDS = 2e-3  # floors this quick are always found
_DEAR_SECONDS = 2.0  # the most that goes to looking back
_ROOT_PLANS: WeakKeyDictionary[Layout, Enumeration] = WeakKeyDictionary()


def score_outright(work: Workspace, incumbent: Incumbent, options: Options) -> float | None:
    """Score every schedule of a small problem, and offer the best. Return a bound, if it closes the gap."""
    if len(free := work.free_items()) > _FEW_ITEMS or options.expired():
        return None
    if (plan := _ROOT_PLANS.get(work.instance.layout)) is None:
        plan = _ROOT_PLANS[work.instance.layout] = Enumeration.of_all(work, free)
    if plan.seconds > min(_CHEAP_SECONDS, options.remaining() / 4):
        return None
    listing = plan.run(work, work.domain.state == ON, np.inf, options.expired, ties=np.inf)
    if listing is None or not len(listing.bounds):
        return None
    incumbent.offer(work, listing.states(work.domain.state)[0] == ON)
    return float(listing.bounds[0]) if listing.bounds[0] >= incumbent.cutoff else None


def bound_root(work: Workspace, incumbent: Incumbent, options: Options) -> tuple[Node, Callable[[Workspace], Brancher]]:
    """Return the root of the tree, and how to make each thread's brancher. The domain holds the root."""
    state, free = work.domain.state.copy(), work.free_items()
    floors = Floors(work, options)
    if floors.seconds <= _CHEAP_SECONDS:
        _find_floors(work, floors, incumbent, options)
    if len(free) and floors.total < _TIGHT * incumbent.cutoff and not options.expired():
        if incumbent.x is not None:
            # Most of the time is kept for the bound, whose rounding usually makes a better start anyway.
            incumbent.offer(work, sweep(work, incumbent.x, options.share(0.2)))
        D = noise_split(work, min(options.remaining() / 10, _DEAR_SECONDS / 20))
        relaxed = Relaxation(work, D).solve(None, _ITERATIONS, partial(_enough, work, floors, incumbent, options))
        if relaxed.bound > floors.total and (x := round_off(work, np.nan_to_num(relaxed.x))) is not None:
            incumbent.offer(work, sweep(work, x, options))
        if relaxed.bound < _STRONG * incumbent.cutoff and 0 < floors.total < _TIGHT * incumbent.cutoff:
            floors.look_back(min(options.remaining() / 2, _DEAR_SECONDS))
        if relaxed.bound > floors.total:
            root = Node(relaxed.bound, state, (relaxed.x, relaxed.prices))
            return root, partial(Convex, incumbent=incumbent, options=options, D=D)
    return Node(floors.total, state), partial(Stagewise, incumbent=incumbent, options=options, floors=floors.values)


def _enough(work: Workspace, floors: Floors, incumbent: Incumbent, options: Options, bound: float, cost: float) -> bool:
    """Say when to stop relaxing. The relaxed cost caps the convex bound, so a low one calls for the floors."""
    if cost < _STRONG * incumbent.cutoff and floors.seconds <= worth_enumerating(cost, incumbent.cutoff, options):
        _find_floors(work, floors, incumbent, options)
    settled = cost - bound < 0.01 * (incumbent.cutoff - cost)
    return cost < floors.total or bound >= incumbent.cutoff or settled or options.expired()


def _find_floors(work: Workspace, floors: Floors, incumbent: Incumbent, options: Options) -> None:
    """Find the floors, once, and try the schedule that gives each step the choice that it likes best."""
    if floors.find(incumbent.cutoff) and incumbent.x is not None and not options.expired():
        x = round_off(work, 2 * floors.votes + incumbent.x)
        if x is not None:
            incumbent.offer(work, x)

"""Bounding the whole problem both ways, and choosing the search whose bound is stronger."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Bools
from sensor_scheduler.solvers.contract import Options
from sensor_scheduler.solvers.native.construction import offer_rounded
from sensor_scheduler.solvers.native.floors import Floors
from sensor_scheduler.solvers.native.instance import Workspace
from sensor_scheduler.solvers.native.kernels.branching import Brancher
from sensor_scheduler.solvers.native.kernels.convex import Convex
from sensor_scheduler.solvers.native.kernels.enumeration import Enumeration
from sensor_scheduler.solvers.native.kernels.relaxation import Relaxation
from sensor_scheduler.solvers.native.kernels.stagewise import Stagewise
from sensor_scheduler.solvers.native.kernels.sweeps import sweep
from sensor_scheduler.solvers.native.noise_split import noise_split

_ITERATIONS = 60
_FEW_ITEMS = 48  # with no more, scoring every schedule may be quicker than any bound
_OUTRIGHT_SECONDS = 2e-4
_TIGHT = 0.985  # floors this near the incumbent need no rival
_STRONG = 0.9  # nor does a convex bound this near
_CHEAP_SECONDS = 2e-3  # floors this quick are always found
_DEAR_SECONDS = 2.0  # the most that goes to floors, or to looking back
_HURRIED_PASSES = 20  # of the filter, about what the convex bound takes
_FRUGAL_PASSES = 10  # of the filter, that a frugal search gives to either


class Root(NamedTuple):
    """A bound on the domain, and the way down from it."""

    bound: float
    rival: float  # a bound of another kind, which would blur the order of the nodes if they inherited it
    brancher: Brancher
    recruit: Callable[[Workspace], Brancher]  # makes a further thread's


def score_outright(work: Workspace) -> float | None:
    """Score every schedule of a small problem, and offer the best. Return a bound, if it closes the gap."""
    if len(free := work.free_items()) > _FEW_ITEMS or work.clock.expired():
        return None
    enumeration = Enumeration(work)
    if enumeration.forecast(free) > _OUTRIGHT_SECONDS or not (listing := enumeration.listing(np.inf, np.inf)):
        return None
    for bound, state in zip(*listing, strict=True):
        work.offer(state)
        return float(bound) if bound >= work.incumbent.cutoff else None
    return None


def bound_root(work: Workspace, options: Options) -> Root:
    """Bound the domain, and offer the schedules that the bounds suggest."""
    enumeration, incumbent, frugal = Enumeration(work), work.incumbent, options.frugal
    hurried = work.clock.remaining() < _HURRIED_PASSES * work.recursion.pass_seconds
    floors, dear = Floors(work, enumeration), _FRUGAL_PASSES * work.recursion.pass_seconds if frugal else _DEAR_SECONDS
    if floors.seconds <= min(_CHEAP_SECONDS, dear):
        _find_floors(work, floors, floors.seconds)
    elif hurried:
        floors.bound_by_rank(work.instance.weighted[:1])  # the cheapest bound, in case there is time for no other
    if options.warm_start is not None and not work.clock.expired():
        _offer_mended(work, work.instance.items(options.warm_start), 0 if hurried else 0.2)
    loose = floors.total < _TIGHT * incumbent.cutoff and len(work.free_items())
    if loose and incumbent.found:
        # Most of the time is kept for the bound, whose rounding usually makes a better start anyway.
        work.offer(sweep(work, incumbent.x, 0.4))
    if loose and not work.clock.expired():
        D = noise_split(work, min(work.clock.remaining() / 10, dear / 20))
        relaxation = _relax(work, Relaxation(work, D), floors, dear, 0.1 if frugal else 0.01)
        if relaxation.bound > floors.total and not work.clock.expired():
            offer_rounded(work, np.nan_to_num(relaxation.shares), 1)
        if relaxation.bound < _STRONG * incumbent.cutoff and 0 < floors.total < _TIGHT * incumbent.cutoff:
            floors.look_back(min(work.clock.remaining() / 2, dear))
        if relaxation.bound > floors.total or not (floors.enumerated or relaxation.bound <= 0):
            brancher, bound = Convex(work, enumeration, relaxation), max(relaxation.bound, 0.0)
            return Root(bound, floors.total, brancher, lambda own: Convex(own, Enumeration(own), Relaxation(own, D)))
    brancher = Stagewise(work, enumeration, floors.values)
    return Root(floors.total, 0.0, brancher, lambda own: Stagewise(own, Enumeration(own), floors.values))


def _offer_mended(work: Workspace, x: Bools, share: float) -> None:
    """Offer a schedule mended, and topped up to the budget."""
    benefits = work.benefits(x)
    offer_rounded(work, x + benefits / (2 * benefits.max() + 1e-300), share)


def _relax(work: Workspace, relaxation: Relaxation, floors: Floors, dear: float, slack: float) -> Relaxation:
    """Descend until the bound is within a `slack` share of the gap of its cap, the relaxed cost, or the floors win."""
    relaxation.start()
    for _ in range(_ITERATIONS):
        if not relaxation.iterate():
            break
        bound, cost, cutoff = relaxation.bound, relaxation.cost, work.incumbent.cutoff
        if cost < _STRONG * cutoff:
            worth = dear * min(1, 2 * (1 - cost / cutoff) ** 2)  # the weaker the bound, the more a rival may cost
            _find_floors(work, floors, min(worth, work.clock.remaining() / 2))
        if cost < floors.total or bound >= cutoff or cost - bound < slack * (cutoff - cost) or work.clock.expired():
            break
    return relaxation


def _find_floors(work: Workspace, floors: Floors, seconds: float) -> None:
    """Find the floors, once, and try the schedule that gives each step the choice that it likes best."""
    if floors.find(seconds) and work.incumbent.found and floors.votes.any() and not work.clock.expired():
        offer_rounded(work, 2 * floors.votes + work.incumbent.x, 0)

"""Making whole schedules: the first, those that a bound suggests, and the last."""

import numpy as np

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.solvers.contract import Options, Outcome
from sensor_scheduler.solvers.native.feasibility import InfeasibleError, meet_demands_exactly
from sensor_scheduler.solvers.native.instance import FREE, ON, Workspace
from sensor_scheduler.solvers.native.kernels.construction import Greedy
from sensor_scheduler.solvers.native.kernels.filling import Filling
from sensor_scheduler.solvers.native.kernels.sweeps import sweep


def load_root(work: Workspace) -> None:
    """Load the whole problem into the domain, with all that the budget and the sensors out of view decide.

    Raises:
        InfeasibleError: That already breaks a row.
    """
    if not work.domain.load(work.domain.state):
        raise InfeasibleError
    if (blind := work.blind_items()) is not None:
        work.domain.drop(blind)
    work.domain.saturate()


def offer_greedy(work: Workspace, options: Options) -> None:
    """Offer the greedy schedule within the domain, which is left as it was.

    Raises:
        InfeasibleError: There is proof that the domain holds no schedule.
    """
    mark, filling, preference = work.domain.mark, Filling(work.domain), np.zeros(work.size)
    if work.rows.has_demands:
        if not work.clock.expired():
            preference = work.benefits(work.domain.state == ON)
        before = None if options.warm_start is None else work.instance.items(options.warm_start).astype(float)
        if not (
            filling.meet_demands(preference)
            or (before is not None and filling.meet_demands(before))
            or meet_demands_exactly(work, options)
        ):
            return
    work.offer(Greedy(work, filling).complete(preference))
    work.domain.undo(mark)


def offer_rounded(work: Workspace, preference: Floats, share: float) -> None:
    """Offer a schedule within the domain that follows some preferences, after sweeps for a share of the time left."""
    if (x := Filling(work.domain).round_off(preference)) is not None:
        work.offer(sweep(work, x, share) if share else x)


def outcome(work: Workspace, bound: float) -> Outcome:
    """Return the incumbent as a search's result."""
    x, bound = work.incumbent.x, min(bound, work.incumbent.cutoff)
    if x is None:
        return Outcome(None, bound)
    return Outcome(work.instance.schedule(_without_blind(work, x)), bound, work.incumbent.cost)


def _without_blind(work: Workspace, x: Bools) -> Bools:
    """Switch off what tells nothing, as far as the demands allow. The domain is overwritten."""
    if (blind := work.blind_items()) is None or not (idle := blind & x).any():
        return x
    loaded = work.domain.load(np.where(idle, FREE, x).astype(np.uint8))
    if not (loaded and Filling(work.domain).meet_demands(np.zeros(work.size))):
        return x
    fewer: Bools = work.domain.state == ON
    return fewer

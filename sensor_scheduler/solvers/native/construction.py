"""The greedy schedule: keep switching on whatever lowers the cost most, while the budget allows."""

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.solvers.contract import Options
from sensor_scheduler.solvers.native.feasibility import fill, meet_demands, meet_demands_exactly, try_on
from sensor_scheduler.solvers.native.instance import FREE, ON, Instance, Workspace
from sensor_scheduler.solvers.native.kernels.exchange import Exchange

_ITEMS_PER_PICK = 200  # a pass over the horizon serves one pick for each this many items
_EXACT_ENTRIES = 500_000  # the largest tableau that is built to rank linked items


def greedy(work: Workspace, options: Options) -> Bools | None:
    """Build a schedule within the domain, which is left as it was.

    Where each step has its own budget, the steps are filled in turn, each for its own cost. Where steps share one,
    that would spend it all on the first, so picks are ranked over the whole horizon. Once time is up, the rest is
    filled without ranking.

    Raises:
        InfeasibleError: There is proof that the domain holds no schedule.
    """
    instance, mark = work.instance, work.domain.mark
    preference = np.zeros(instance.size)
    if instance.rows.has_demands:
        if not options.expired():
            preference = estimate_benefits(work, work.domain.state == ON)
        if not (
            meet_demands(work, preference)
            or _meet_demands_as_before(work, options.warm_start)
            or meet_demands_exactly(work, options)
        ):
            return None
    if _steps_are_independent(instance):
        _pick_step_by_step(work, options, preference)
    else:
        preference = _pick_over_the_horizon(work, options, preference)
    x = fill(work, preference)
    work.domain.undo(mark)
    return x


def estimate_benefits(work: Workspace, x: Bools) -> Floats:
    """Return about how far the cost falls when each item is added to x: row by row, with later gains held."""
    _, pull, variance = work.recursion.gradient(work.instance.gamma(x))
    return np.nan_to_num(work.instance.per_item(pull / (1 + variance)))


def step_exchange(work: Workspace, x: Bools, k: int, weight: Floats) -> Exchange:
    """Set up step k's exchanges, for the cost trace(weight P_k|k), from the schedule x."""
    instance = work.instance
    C = instance.C[min(k, len(instance.C) - 1)]
    X = C @ work.recursion.prior(instance.gamma(x), k)
    V = np.eye(len(C)) if instance.V is None else instance.V[min(k, len(instance.V) - 1)]
    exchange = Exchange(X @ C.T + V, X, X @ weight, instance.sensor_edges)
    for sensor in np.flatnonzero(x[instance.item_of[k]]).tolist():
        exchange.switch(sensor, True)
    return exchange


def _meet_demands_as_before(work: Workspace, warm_start: Bools | None) -> bool:
    return warm_start is not None and meet_demands(work, warm_start.ravel()[work.instance.column_of].astype(float))


def _steps_are_independent(instance: Instance) -> bool:
    rows = instance.rows
    starts = rows.row_start[:-1][np.diff(rows.row_start) > 0]
    first, last = (instance.first_step[end.reduceat(rows.row_item, starts)] for end in (np.minimum, np.maximum))
    return not instance.linked and bool((first == last).all())


def _pick_step_by_step(work: Workspace, options: Options, preference: Floats) -> None:
    instance, state = work.instance, work.domain.state
    for k, items in enumerate(instance.item_of[: instance.steps]):
        if options.expired() or not instance.weighted:
            return
        # A step that weighs nothing borrows the weight of the next that does.
        weight = instance.problem.weights[next(step for step in instance.weighted if step >= k)]
        exchange = step_exchange(work, state == ON, k, weight)
        values = state[items[0] : items[-1] + 1]  # a view, so it follows the domain
        switched = values == ON
        while (free := values == FREE).any() and not options.expired():
            try_on(work, items[np.where(free, exchange.benefits(), -np.inf).argmax()], preference)
            for sensor in ((values == ON) != switched).nonzero()[0].tolist():
                exchange.switch(sensor, True)
                switched[sensor] = True


def _pick_over_the_horizon(work: Workspace, options: Options, preference: Floats) -> Floats:
    instance, state = work.instance, work.domain.state
    price = _prices(instance)
    picks = 1 if instance.linked else 1 + instance.size // _ITEMS_PER_PICK
    while len(free := work.free_items()) and not options.expired():
        preference = _benefits(work, state == ON, free) / price
        # Picks that share a step or a sensor take from each other's benefit, so they wait for the next pass.
        steps: set[int] = set()
        sensors: set[int] = set()
        ranked = free[np.argsort(-preference[free], kind="stable")].tolist()
        for item in ranked:
            k, j = divmod(int(instance.column_of[item]), instance.problem.model.m)
            if steps and preference[item] < preference[ranked[0]] / 2:
                break
            if state[item] == FREE and k not in steps and j not in sensors and try_on(work, item, preference):
                steps.add(k)
                sensors.add(j)
                if len(steps) == picks:
                    break
    return preference


def _benefits(work: Workspace, x: Bools, free: Indices) -> Floats:
    """An item that spans steps overlaps with itself, which the estimate misses, so those are scored exactly."""
    instance = work.instance
    if instance.linked:
        steps, rows, edges = instance.rows_of(free, 0, instance.steps - 1)
        if 0 < len(rows) ** 2 * len(instance.weighted) <= _EXACT_ENTRIES:
            _, S, G, _ = work.recursion.tableau(instance.gamma(x), steps, rows, 0, instance.steps - 1)
            benefits = np.zeros(instance.size)
            for term in zip(S, G, strict=True):
                benefits[free] += Exchange(*term, np.eye(len(rows)), edges).benefits()
            return benefits
    return estimate_benefits(work, x)


def _prices(instance: Instance) -> Floats:
    """Return the mean share that each item takes of the limits that it counts against."""
    rows = instance.rows
    ceiling = np.repeat(rows.ceiling, np.diff(rows.row_start))
    limits = (rows.row_value > 0) & (ceiling >= rows.row_value)
    items, shares = rows.row_item[limits], rows.row_value[limits] / ceiling[limits]
    total, count = np.bincount(items, shares, instance.size), np.bincount(items, minlength=instance.size)
    return np.maximum(total / np.maximum(count, 1), 1e-12)

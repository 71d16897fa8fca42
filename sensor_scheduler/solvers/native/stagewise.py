"""The stagewise search, for precise sensors on a system that soon forgets.

A reading never raises a covariance, so a step costs at least what its own best choice does when all free items of
earlier steps are on. The search decides the last step first, and then works backwards: the steps already decided
are counted exactly but for that optimism, and those before by their `floors`.
"""

import numpy as np

from sensor_scheduler.arrays import Floats, Indices
from sensor_scheduler.solvers.contract import Options
from sensor_scheduler.solvers.native.branching import MAX_SECONDS, Brancher
from sensor_scheduler.solvers.native.enumeration import Enumeration
from sensor_scheduler.solvers.native.incumbent import Incumbent
from sensor_scheduler.solvers.native.instance import FREE, OFF, Workspace
from sensor_scheduler.solvers.native.look_back import LookBack
from sensor_scheduler.solvers.native.tree import Node

_LOOK_BACK_ROUNDS = 3


class Floors:
    """A lower bound on each step's cost within the domain: 0 until `find` is called."""

    def __init__(self, work: Workspace, options: Options) -> None:
        self._work, self._options = work, options
        steps = ((k, work.free_in_step(k)) for k in work.instance.weighted if not options.expired())
        self._plans = {k: Enumeration(work, free, k, k) if len(free) else None for k, free in steps}
        self.seconds = sum(plan.seconds for plan in self._plans.values() if plan)  # what `find` will take
        self.values = np.zeros(work.instance.steps)
        self.votes = np.zeros(work.instance.size)  # for each item, 1 per step that would choose it and -1 per other

    def find(self, cutoff: float) -> bool:
        """Enumerate each step on its own. Return False where that was done before."""
        if not self._plans:
            return False
        work, options = self._work, self._options
        possible = work.domain.state != OFF
        while self._plans and not options.expired():
            plan = self._plans.pop(k := min(self._plans))
            if listing := plan and plan.run(work, possible, cutoff, options.expired, ties=np.inf):
                floor = listing.bounds.min(initial=cutoff)
                self.votes[listing.items] += 2.0 * listing.choices[:1].sum(0) - 1
            else:
                floor = work.recursion.cost(work.instance.gamma(possible), k, k) * (1 - work.rounding)
            self.values[k] = floor if 0 < floor < np.inf else 0
        return True

    def look_back(self, seconds: float) -> None:
        """Raise the floors by `LookBack`, in rounds, as far as about `seconds` allow."""
        plans = {k: LookBack(self._work, k) for k in self._work.instance.weighted if k > 0}
        floors = {k: plan.floors(self._options) for k, plan in plans.items()}
        for k in list(plans) * _LOOK_BACK_ROUNDS:
            if plans[k].seconds <= seconds and not self._options.expired():
                seconds -= plans[k].seconds
                if self.values[k] < (floor := next(floors[k], 0)) < np.inf:
                    self.values[k] = floor

    @property
    def total(self) -> float:
        """A lower bound on the whole cost."""
        return float(self.values.sum())


class Stagewise(Brancher):
    """Branches on all choices for the latest step that is undecided."""

    def __init__(self, work: Workspace, incumbent: Incumbent, options: Options, floors: Floats) -> None:
        super().__init__(work, incumbent, options)
        self._before = np.concatenate([[0], floors.cumsum()]).tolist()

    def branch(self, node: Node, free: Indices) -> list[Node]:
        work, instance = self.work, self.work.instance
        undecided = np.flatnonzero((work.domain.state[instance.item_of[: instance.steps]] == FREE).any(1))
        if not len(undecided):
            return self.split_by_all_on(node, free)
        k = int(undecided[-1])
        if (children := self.finish(node, free, MAX_SECONDS if len(undecided) == 1 else None)) is not None:
            return children
        items = work.free_in_step(k)
        plan = Enumeration(work, items, k, instance.steps - 1)
        if plan.seconds > MAX_SECONDS:
            return self.split_by_all_on(node, items)
        listing = plan.run(
            work, work.domain.state != OFF, self.incumbent.cutoff - self._before[k], self.options.expired
        )
        if listing is None:
            return self.split_by_all_on(node, items)
        children = self.children(node, listing, self._before[k])
        if listing.overflowed and len(items) == len(free):  # as under `select`, where this step decides them all
            exact = self.finish(node._replace(bound=children[0].bound), free, MAX_SECONDS)
            if exact is not None:
                return exact
        if listing.overflowed:  # the best choice alone will probably lower the cutoff, and so thin out both halves
            best = children[0]
            return [best, *self.split(node._replace(bound=best.bound), listing.items[listing.choices[0].argmax()])]
        return children

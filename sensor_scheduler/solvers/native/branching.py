"""Bounding one node and splitting it: what the stagewise and the convex search have in common."""

from abc import ABC, abstractmethod

import numpy as np

from sensor_scheduler.arrays import Indices
from sensor_scheduler.solvers.contract import Options
from sensor_scheduler.solvers.native.enumeration import Enumeration, Listing
from sensor_scheduler.solvers.native.incumbent import Incumbent
from sensor_scheduler.solvers.native.instance import FREE, OFF, ON, Workspace
from sensor_scheduler.solvers.native.tree import Node

MAX_SECONDS = 0.5  # no enumeration is longer
_FINISH_SECONDS = 2.5e-4  # about what one more node takes
_PRUNABLE_GAP = 0.0075


def worth_enumerating(bound: float, cutoff: float, options: Options) -> float:
    """Return how long an enumeration may take. The further a bound is from the cutoff, the less branching prunes."""
    gap = 1 - bound / cutoff if cutoff > 0 else 0
    return min(_FINISH_SECONDS * (1 + (gap / _PRUNABLE_GAP) ** 2), options.remaining() / 2)


class Brancher(ABC):
    """One thread's way down the tree."""

    def __init__(self, work: Workspace, incumbent: Incumbent, options: Options) -> None:
        self.work, self.incumbent, self.options = work, incumbent, options

    def expand(self, node: Node) -> list[Node]:
        """Return nodes, most promising first, that keep a best schedule of this one if it is below the cutoff."""
        return self.branch(node, free) if self.work.domain.load(node.state) and len(free := self.settle()) else []

    @abstractmethod
    def branch(self, node: Node, free: Indices) -> list[Node]:
        """As `expand`, for a node that is loaded into the domain and has these items free."""

    def settle(self) -> Indices:
        """Switch on what costs no budget, and return the items still free. With none, offer the schedule."""
        self.work.domain.saturate()
        free = self.work.free_items()
        if not len(free):
            self.incumbent.offer(self.work, self.work.domain.state == ON)
        return free

    def finish(self, node: Node, free: Indices, seconds: float | None = None) -> list[Node] | None:
        """Score all of the node's schedules at once, if that takes about `seconds` or less, or else is worth it."""
        work, incumbent = self.work, self.incumbent
        if seconds is None:
            seconds = min(worth_enumerating(node.bound, incumbent.cutoff, self.options), MAX_SECONDS)
        plan = Enumeration.of_all(work, free)
        if plan.seconds > seconds:
            return None
        ties = incumbent.tolerance * node.bound
        listing = plan.run(work, work.domain.state == ON, incumbent.cutoff, self.options.expired, ties)
        if listing is None or listing.overflowed:
            return None
        return self.children(node, listing)

    def children(self, node: Node, listing: Listing, elsewhere: float = 0) -> list[Node]:
        """Chain a node for each listed choice. `elsewhere` bounds the steps that the listing does not count."""
        return Node.chain(np.maximum(listing.bounds + elsewhere, node.bound), listing.states(self.work.domain.state))

    def split(self, node: Node, item: int) -> list[Node]:
        """Branch on the quietest free twin of an item. If it is off, so are the others."""
        state, (family, place) = self.work.domain.state, self.work.instance.twins
        members = np.flatnonzero((family == family[item]) & (state == FREE))
        on, off = state.copy(), state.copy()
        on[members[place[members].argmin()]] = ON
        off[members] = OFF
        return [node._replace(state=on), node._replace(state=off)]

    def split_by_all_on(self, node: Node, free: Indices) -> list[Node]:
        """Bound by every free item on, which no reading can better. It is weak, but survives any conditioning."""
        tolerance = self.incumbent.tolerance
        bound = max(node.bound, self.work.cost(self.work.domain.state != OFF, tolerance) * (1 - tolerance))
        if bound >= self.incumbent.cutoff and self.incumbent.x is not None:
            return []
        return self.split(node._replace(bound=min(bound, 1e308)), free[0])
